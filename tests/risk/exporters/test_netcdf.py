import netCDF4
import numpy as np
import pytest
import xarray as xr

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.store.eventset import site_maxima
from tests import toys
from tests.risk.losses import samples


def at_sites(variable, sites):
    """A map's value at each site, found by its coordinates."""
    if "site" in variable.dims:
        assert variable["lon"].values.tolist() == sites.lon.tolist()
        return variable.values
    assert (np.diff(variable["lon"]) > 0).all()
    lon = variable["lon"].values[0] + (sites.lon - variable["lon"].values[0]) % 360
    return variable.sel(lon=xr.DataArray(lon), lat=xr.DataArray(sites.lat)).values


def levels_by_hand(events, periods):
    rows = samples.peaks(events).merge(events.events()[["event_id", "year"]])
    annual = rows.pivot_table("peak", "year", "site_id", "max").reindex(range(1, events.years + 1))
    ascending = np.sort(annual.fillna(-1e30).to_numpy(float), axis=0)
    ranked = events.years / np.arange(events.years, 0, -1)
    found = np.array([np.interp(periods, ranked, site) for site in ascending.T]).T
    return np.where(found < -1e9, np.nan, found)


@pytest.mark.parametrize("layout", samples.LAYOUTS)
def test_maps_hold_the_worst_events_and_the_return_levels(layout, tmp_path):
    events, periods = samples.event_set(tmp_path / "events", layout), [1, 4, 10, 30]
    out = catmod.export(events, "netcdf", tmp_path / "maps.nc", worst=3, return_periods=periods)
    maps, worst = xr.load_dataset(out), sorted(events.worst(3)["event_id"])
    assert maps["event"].values.tolist() == worst
    rows = events.footprints(worst).sort_values(events.hazard.variables[0])
    peaks = rows.drop_duplicates(["event_id", "site_id"], keep="last")
    for name in events.hazard.variables:
        expected = peaks.pivot(index="event_id", columns="site_id", values=name)
        expected = expected.reindex(columns=range(1, len(events.sites) + 1))
        np.testing.assert_array_equal(at_sites(maps[name], events.sites), expected)
        assert maps[name].count() == len(peaks)
    found = at_sites(maps["return_level"], events.sites)
    np.testing.assert_allclose(found, levels_by_hand(events, periods), rtol=1e-6)
    assert np.isnan(found[0]).all() and np.isfinite(found[1:]).all()


def test_levels_are_exact_when_memory_is_short(tmp_path, monkeypatch):
    events = catmod.run(toys.recipe(years=250, days=30), tmp_path / "events", workers=1)
    monkeypatch.setattr(site_maxima, "_MOST_VALUES", 500)
    found = site_maxima.site_return_levels(events, [20, 200])
    np.testing.assert_allclose(found, levels_by_hand(events, [20, 200]), rtol=1e-6)


def test_events_can_be_chosen_and_the_file_follows_cf(tmp_path):
    events = samples.event_set(tmp_path / "events")
    with pytest.warns(CatmodWarning, match="30 years are left out"):
        out = catmod.export(events, "netcdf", tmp_path / "a.nc", events=[5, 1], return_periods=[50])
    maps = xr.load_dataset(out)
    assert (maps["event"].values.tolist(), maps["event_year"].values.tolist()) == ([1, 5], [1, 2])
    assert "return_level" not in maps
    assert (maps.attrs["Conventions"], maps["gust"].attrs["units"]) == ("CF-1.8", "m s-1")
    assert maps["lon_bounds"].values[0].tolist() == [7.75, 8.25]
    with netCDF4.Dataset(out, "r+") as file:
        variables = file.variables.values()
        types = {each.dtype for each in variables} | {
            each.crc32.dtype for each in variables if "crc32" in each.ncattrs()
        }
        assert types <= {str, *map(np.dtype, ["i4", "f4", "f8"])}  # CF-1.8 has no int64 or uint32
        file["gust"][0, 0, 0] = 99
    with pytest.raises(CatmodError, match="'gust' is not as it was written"):
        catmod.export(events, "netcdf", out, check=True)
    with pytest.raises(CatmodError, match="has no event 3"):
        catmod.export(events, "netcdf", tmp_path / "b.nc", events=[1, 3])
