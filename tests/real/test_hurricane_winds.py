"""The wind fields against reported radii, Isaac's H*Wind, buoy 42040 and normalised losses.

`pytest -s -m "" tests/real/test_hurricane_winds.py` prints the figures of docs/hurricane-winds.md.
"""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.toolkit.terrain import is_land
from catmod_cyclones import complete_tracks, read_tracks
from catmod_cyclones.tracks.formats import KNOT_MS, RADII
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.wind.radii import MEAN_TO_FARTHEST
from catmod_cyclones.wind.rankine import RankineVortex
from catmod_cyclones.wind.size import ATLANTIC, SizeModel, _Fixes

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.fixture(scope="module")
def hurdat(shared):
    return shared / "data/tracks/hurdat2-1851-2024-reassembled.txt"


@pytest.fixture(scope="module")
def extended(shared):
    return shared / "data/tracks/ebtrk_atlc_1988_2015.txt"


def years(path, first, last):
    tracks = read_tracks(path)
    return complete_tracks(tracks[tracks["storm"].str[4:].astype(int).between(first, last)])


def history(hurdat, out, sites, marginal, **simulator):
    sites.to_csv(out.with_suffix(".csv"), index=False)
    simulator |= {"use": "cyclones", "tracks": str(hurdat), "sites": str(out.with_suffix(".csv"))}
    recipe = {"hazard": {"variables": ["wind"], "units": "m/s"}, "simulator": simulator}
    return catmod.historical(recipe | {"marginal": {"use": "wind-residual", **marginal}}, out)


def test_the_radii_field_is_nearer_to_isaacs_hwind(shared, extended):
    options = {"use": "hwind", "tracks": extended, "points": 2000}
    isaac = catmod.read_observations(shared / "data/isaac_hwind/AL092012_*", **options)
    rms = {}
    for field in ("rankine_wind", "gradient_wind"):
        error = 0.9 * isaac.extras[field] - isaac.values[0]
        rms[field] = np.sqrt(np.nanmean(error**2))
        print(f"\n{field}: bias {np.nanmean(error):+.1f} m/s, rms {rms[field]:.1f} m/s")
    assert rms["rankine_wind"] < 0.9 * rms["gradient_wind"]


@pytest.mark.slow
def test_the_built_in_sizes_are_those_of_the_atlantic(hurdat, extended, monkeypatch):
    """The fit finds them from a law whose storms are half as large again, and vary less."""
    tracks = pd.concat([years(extended, 2001, 2015), years(hurdat, 2016, 2024)], ignore_index=True)
    sd = np.sqrt(np.diag(ATLANTIC.covariance))
    wrong = ATLANTIC.mean + np.outer([1, 0, 0, 0, 0], sd * [0.75, -0.75, 0, 0.75, -0.75])
    narrow = ATLANTIC.covariance * np.outer(*2 * [[0.7, 0.7, 1, 0.7, 0.7]])
    start = ATLANTIC.model_copy(update={"mean": wrong, "covariance": narrow})
    monkeypatch.setattr("catmod_cyclones.wind.size.ATLANTIC", start)
    found = SizeModel.fit(tracks, rounds=8)
    # The terms in the wind trade off against each other, so the means are compared at the fixes.
    fixes = _Fixes(tracks)
    miss = fixes.terms[fixes.reports.rows] @ (found.mean - ATLANTIC.mean) / sd
    assert np.sqrt(np.mean(miss**2, axis=0)).max() < 0.75 / 5  # a fifth of the start's error
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx(sd, rel=0.05)


@pytest.mark.slow
def test_sizes_learnt_to_2014_give_the_radii_of_later_hurricanes(hurdat):
    sizes, rng = SizeModel.fit(years(hurdat, 2004, 2014)), np.random.default_rng(0)
    tracks = sizes.complete(years(hurdat, 2015, 2024))
    real = list(TrackRecord.of(tracks).storms())
    synthetic = [sizes.storm(0, s.hours, s.lon, s.lat, s.wind, rng) for s in real]
    chosen = (tracks["wind_ms"] > 38) & (tracks["r64_ne_km"] > 0)
    chosen = (chosen & ~is_land(tracks["lon"], tracks["lat"])).to_numpy()
    km, bearing = np.geomspace(5, 1000, 200)[:, None, None], np.radians([[45], [135], [225], [315]])
    reported = MEAN_TO_FARTHEST * tracks[list(RADII)].to_numpy()[chosen].reshape(-1, 3, 4)
    found = {"reported": reported.mean(axis=2).T}
    for name, storms in {"real": real, "synthetic": synthetic}.items():
        series = np.hstack([list(vars(RankineVortex.of(storm)).values()) for storm in storms])
        wind = 0.9 * RankineVortex(*series[:, chosen]).wind(km, np.sin(bearing), np.cos(bearing))
        reach = [((wind >= knots * KNOT_MS) * km).max(axis=0) for knots in (34, 50, 64)]
        found[name] = np.mean(reach, axis=1)
    quantiles = {name: np.quantile(radii, [0.1, 0.5, 0.9], axis=1) for name, radii in found.items()}
    print(
        f"\n{chosen.sum()} fixes", *(f"{k}: {v.T.round()}" for k, v in quantiles.items()), sep="\n"
    )
    assert quantiles["real"][1] == pytest.approx(quantiles["reported"][1], rel=0.1)
    # About 60 storms, whose ln radius scatters by 0.45, fix each median to 7%.
    assert quantiles["synthetic"][1] == pytest.approx(quantiles["reported"][1], rel=0.2)


@pytest.mark.slow
def test_gusts_at_buoy_42040(shared, hurdat, tmp_path):
    """In every storm that either field takes to gale force there, if the buoy lasted through it."""
    files, heights = shared / "data/gulf_buoy_42040/*.gz", {1995: 5, 2010: 10}
    options = {"use": "ndbc", "variables": ["gst"], "anemometer_height_m": heights}
    buoy = catmod.read_observations(files, position=(-88.2, 29.2), **options)
    measured = pd.Series(buoy.values[0, :, 0], buoy.times).dropna()
    site = pd.DataFrame({"station": ["42040"], "lon": [-88.2], "lat": [29.2]})
    period = {"first_year": 1995, "last_year": 2017, "averaging_seconds": 3, "threshold_wind": 1}
    table = {}
    for field in ("radii", "georgiou"):
        past = history(hurdat, tmp_path / field, site, {"wind_field": field}, **period)
        table[field] = past.footprints().merge(past.events()).set_index("source")["wind"]
    table = pd.DataFrame(table).fillna(0).query("radii > 21 or georgiou > 21")
    fixes = read_tracks(hurdat).assign(km=lambda t: np.hypot(t["lon"] + 88.2, t["lat"] - 29.2))
    closest = fixes.sort_values("km").drop_duplicates("storm").set_index("storm").loc[table.index]
    half = pd.Timedelta(hours=18)
    around = [measured[time - half : time + half] for time in closest["time"]]
    table = table.assign(name=closest["name"], measured=[each.max() for each in around])
    table = table[[len(each) >= 30 for each in around]]
    error = table[["radii", "georgiou"]].sub(table["measured"], axis=0)
    rms = np.sqrt((error**2).mean())
    print(f"\n{table.round(1)}\nbias\n{error.mean().round(1)}\nrms\n{rms.round(1)}")
    assert rms["radii"] < rms["georgiou"]


STATES = {"FL": "Florida", "TX": "Texas", "LA": "Louisiana", "NC": "North Carolina"}
STATES |= {"NY": "New York", "SC": "South Carolina", "MS": "Mississippi", "AL": "Alabama"}
DOLLARS_A_HEAD = 200_000
MATCHING_CURVE = "emanuel:v_half=51"


@pytest.mark.slow
def test_losses_rank_storms_as_the_normalised_ones_do(shared, hurdat, tmp_path):
    counties = pd.read_csv(shared / "data/exposure/us_counties.csv", dtype={"fips": str})
    counties = counties.query("-107 < longitude < -66 and latitude > 24")
    counties = counties.rename(columns={"longitude": "lon", "latitude": "lat", "fips": "station"})
    value = counties["population"] * DOLLARS_A_HEAD / 1e9
    exposure = tmp_path / "exposure.csv"
    counties[["lon", "lat", "state_name"]].assign(value=value).to_csv(exposure, index=False)
    sites = counties[["station", "lon", "lat"]]
    local = history(hurdat, tmp_path / "local", sites, {}, last_year=2017)
    marine = history(hurdat, tmp_path / "marine", sites, {"land_factor": 0.9}, last_year=2017)
    runs = {"local": (local, "emanuel"), "matched": (local, MATCHING_CURVE)}
    runs["marine"] = marine, "emanuel:v_half=86"
    tables = {
        name: catmod.loss_tables(events, exposure, curve, by="state_name", workers=1)
        for name, (events, curve) in runs.items()
    }

    events = local.events()
    named, number = events["name"] != events["source"], events["source"].str[2:4].str.lstrip("0")
    events["key"] = events["source"].str[4:] + "_" + events["name"].where(named, number)
    for name, table in tables.items():
        losses = table.events.set_index("event_id")["loss"]
        events[name] = events["event_id"].map(losses).fillna(0)
    past = pd.read_csv(shared / "data/industry_losses/us_hurricanes_weinkle_2018.csv")
    past["normalised"] = past["Normalized PL 2018"] / 1e9
    past["key"] = past["Storm ID"].replace("1964_Isabel", "1964_Isbell")
    storms = past.merge(events, on="key")[["key", "Storm Name", "normalised", *runs]]
    assert len(storms) == len(past.dropna(subset="Year"))
    ranks = storms[list(runs)].corrwith(storms["normalised"], method="spearman")
    print(f"\n{len(storms)} storms\n{storms.nlargest(12, 'normalised').round(1)}\n{ranks.round(2)}")
    print("AAL", past["normalised"].sum() / local.years, *(t.average for t in tables.values()))
    for code, state in STATES.items():
        alone, among = past["State"] == code, past["State"].str.contains(code, na=False)
        bounds = [past["normalised"][each].sum() / local.years for each in (alone, among)]
        modelled = [t.groups.set_index("state_name").loc[state, "aal"] for t in tables.values()]
        print(state, np.round(bounds, 2), np.round(modelled, 2))
    assert (ranks > 0.6).all()
    # The curve was chosen to match the total, so only the share of each half can disagree.
    early = storms["key"] < "1959"
    shares = [storms[name][early].sum() / storms[name].sum() for name in ("matched", "normalised")]
    assert shares[0] == pytest.approx(shares[1], abs=0.15)
