"""The readers on files as published, checked against pandas and xarray."""

import numpy as np
import pandas as pd
import pytest

from catmod import CatmodError, CatmodWarning, read_observations, read_sites, screen

KNOT = 1852 / 3600
pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


def tidy(shared, folder, units):
    folder = shared / "data" / folder
    return read_observations(
        folder / "observations.csv.gz", sites=folder / "stations.csv", units=units
    )


@pytest.fixture(scope="module")
def germany(shared):
    return tidy(shared, "germany_gust", "m/s")


def test_germany_has_four_spikes_and_no_winter_storm_is_among_them(germany):
    flags = screen(germany)
    assert np.isfinite(germany.values).sum() == 1_136_879
    assert flags.flag.tolist() == ["spike"] * 4
    assert flags.loc[flags.value.idxmax(), ["station", "value"]].tolist() == ["10791", 70.9]
    assert not flags.time.dt.month.isin([12, 1, 2, 3]).any()  # Vivian, Wiebke, Lothar, Kyrill


def test_frances_false_spike_of_two_days_is_found(shared):
    spikes = screen(tidy(shared, "france_gust", "m/s")).query("flag == 'spike'")
    own = spikes[spikes.station == "07020"].time.astype(str).tolist()
    assert (len(spikes), len(own)) == (12, 8) and {"2014-01-23", "2014-01-24"} <= set(own)


def test_east_german_stations_reported_only_gusts_from_12_ms_until_1972(shared):
    folder = shared / "data/germany_gust"
    keys = {"sites": folder / "stations.csv", "units": "m/s", "start": "1967-01-01"}
    with pytest.warns(CatmodWarning, match="reported only when strong"):
        seen = read_observations(folder / "observations.csv.gz", end="1972-12-31", **keys)
    schwerin = seen.at_sites(seen.sites.name == "10162")
    assert np.isfinite(schwerin.values).mean() > 0.99 and schwerin.censored.mean() > 0.5
    assert (schwerin.values[0][schwerin.censored] == 12).all()


@pytest.mark.parametrize("folder", ["germany_gust", "france_gust"])
def test_gusts_cut_off_at_14_ms_keep_their_rates_of_exceedance(shared, tmp_path, folder):
    """The exceedances are all there, so a rate is right if the count of working days is."""
    rows = pd.read_csv(shared / "data" / folder / "observations.csv.gz", dtype={"station": str})
    rows = rows[rows.date >= "1991"]
    rows[rows.value >= 14].to_csv(tmp_path / "strong.csv", index=False)
    sites = shared / "data" / folder / "stations.csv"
    seen = read_observations(tmp_path / "strong.csv", sites=sites, units="m/s")
    ratio = rows.groupby("station").size()[seen.sites.name] / np.isfinite(seen.values[0]).sum(0)
    assert ratio.median() == pytest.approx(1, abs=0.01)
    assert ratio.between(0.85, 1.15).all()


def test_spikes_planted_among_the_german_gusts_are_found(germany):
    """Three times the 98th percentile, on days that are not stormy anywhere."""
    planted = germany.at_sites(np.ones(len(germany.sites), dtype=bool))
    values = planted.values[0]
    high = np.nanquantile(values, 0.98, axis=0)
    quiet = ~(values > 1.4 * high).any(axis=1)
    days = np.flatnonzero(quiet[:-2] & quiet[1:-1] & quiet[2:])[-7000::20] + 1
    sites = np.random.default_rng(1).integers(len(high), size=days.size)
    values[days, sites] = 3 * high[sites]
    flags = screen(planted)
    expected = set(zip(planted.sites.name[sites], planted.times[days], strict=True))
    assert expected <= set(zip(flags.station, flags.time.to_numpy(), strict=True))


@pytest.mark.parametrize(
    ("folder", "units", "factor"),
    [
        ("netherlands_gust", "0.1 m/s", 0.1),
        ("ireland_wind", "knots", KNOT),
        ("colorado_rain", "mm", 1),
    ],
)
@pytest.mark.filterwarnings("error::catmod.CatmodWarning")
def test_other_networks_read_as_in_pandas_with_nothing_flagged(shared, folder, units, factor):
    observations = tidy(shared, folder, units)
    rows = pd.read_csv(shared / "data" / folder / "observations.csv.gz", dtype={"station": str})
    expected = rows.pivot(index="date", columns="station", values="value").reindex(
        index=observations.times.astype("datetime64[D]").astype(str),
        columns=observations.sites.name,
    )
    np.testing.assert_allclose(observations.values[0], expected * factor)


def test_tenths_taken_for_whole_units_get_a_warning(shared):
    with pytest.warns(CatmodWarning, match="implausible in its stated units"):
        tidy(shared, "netherlands_gust", "m/s")


@pytest.mark.parametrize(
    ("name", "header_starts", "column", "code", "factor"),
    [
        ("produkt_klima_tag_19630101_20210505_00430.txt", "STATIONS_ID", "FX", -999, 1),
        ("etmgeg_392.txt", "# STN", "FXX", np.nan, 0.1),
        ("FX_STAID000162.txt", " SOUID", "FX", -9999, 0.1),
        ("72429793812.csv", '"STATION', "GUST", 999.9, KNOT),
        ("dly532.csv", "date,", "hg", np.nan, KNOT),
    ],
)
def test_agency_files(shared, tmp_path, name, header_starts, column, code, factor):
    path = shared / "data/agency_files" / name
    (sites := tmp_path / "sites.csv").write_text("station,lon,lat\n392,6.2,51.5\n162,5.2,52.1\n")
    observations = read_observations(
        path, sites=sites if factor == 0.1 else None, keep_suspect=True
    )
    lines = path.read_text().splitlines()
    header = next(i for i, line in enumerate(lines) if line.startswith(header_starts))
    separator = ";" if ";" in lines[header] else ","
    expected = pd.read_csv(path, sep=separator, skiprows=header, skipinitialspace=True)[column]
    calm = False if observations.censored is None else observations.censored
    values = np.where(calm, np.nan, observations.values).ravel()
    assert observations.hazard.variables == (column,)
    np.testing.assert_allclose(
        values[np.isfinite(values)], expected[expected != code].dropna() * factor
    )


def test_dwds_list_of_stations(shared):
    sites = read_sites(shared / "data/agency_files/KL_Tageswerte_Beschreibung_Stationen.txt")
    tegel = sites.take(sites.name == "00430")
    assert len(sites) == 1350
    assert (tegel.lon, tegel.lat, tegel.covariates) == ([13.3088], [52.5644], {"elevation": [36]})


@pytest.mark.parametrize(
    ("files", "variable", "sites", "step_hours"),
    [
        ("celtic_sea_era5/201[89]_*.nc", "wind_speed", 6, 1),
        ("celtic_sea_era5/1979_*.nc", "swh", 2, 1),
        ("pacific_waves/*.nc", "swh", 538, 6),
        ("caribbean_waves/*.nc", "mwp", 6, 6),
        ("north_sea_waves/CMEMS*.nc", "VHM0", 715, 3),
        ("north_sea_waves/ERA5*.nc", "swh", None, 1),
    ],
)
def test_netcdf_reads_as_in_xarray(shared, files, variable, sites, step_hours):
    import xarray as xr

    observations = read_observations(shared / "data" / files, variables=[variable])
    parts = [xr.load_dataset(path) for path in (shared / "data").glob(files)]
    time = "valid_time" if "valid_time" in parts[0] else "time"
    fields = [np.hypot(p.u10, p.v10) if variable == "wind_speed" else p[variable] for p in parts]
    field = xr.concat(fields, time).sortby(time)
    lon = observations.sites.lon % 360 if field.longitude.max() > 180 else observations.sites.lon
    expected = field.sel(
        longitude=xr.DataArray(lon), latitude=xr.DataArray(observations.sites.lat), method="nearest"
    )
    assert len(observations.sites) == (sites or field.notnull().any(time).sum())
    assert observations.hazard.season.step_hours == step_hours
    np.testing.assert_array_equal(observations.times, field[time])
    np.testing.assert_allclose(observations.values[0], expected, rtol=1e-6)
    assert screen(observations).empty


def test_footprints_of_single_storms_are_not_taken_for_a_series(shared):
    with pytest.raises(CatmodError, match="days apart"):
        read_observations(shared / "data/storm_footprints/*crop*.nc")
