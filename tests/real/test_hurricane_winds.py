"""The wind fields against reported radii, measured winds and normalised losses.

The benchmarks `hurricane_winds` and `hurricane_losses` print the manual's figures, but for the
radii, which `pytest -s -m ""` prints here.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.toolkit.terrain import is_land
from catmod_cyclones import complete_tracks, read_tracks
from catmod_cyclones.catalogue.climate import history
from catmod_cyclones.tracks.formats import KNOT_MS, RADII
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.wind.radii import MEAN_TO_FARTHEST
from catmod_cyclones.wind.rankine import RankineVortex
from catmod_cyclones.wind.size import ATLANTIC, SizeModel, _Fixes
from tests.real import hurricane_losses as us
from tests.real import hurricane_peaks as peaks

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


def test_gusts_on_land_are_near_aras(shared, hurdat):
    record = history(read_tracks(hurdat), 2013, 2017, "poisson").record
    table = peaks.ara(shared).query("measured > 30")[::5]
    now = peaks.modelled(table, record)
    plain = peaks.modelled(table, record, peak_excess=0, terrain="landscape")
    assert peaks.rms(now["error"]) < 3.5 < peaks.rms(plain["error"])
    assert (now["gust"] > 60).sum() <= (now["measured"] > 60).sum() < (plain["gust"] > 60).sum()


@pytest.mark.slow
def test_typhoons_are_wide_enough_for_hong_kong(shared):
    tracks = read_tracks(shared / peaks.JTWC, basin="WP", wind_units="kt")
    record = history(tracks, 1988, 2023, "poisson").record
    rows = peaks.modelled(peaks.hong_kong(shared, tracks), record, terrain="landscape")
    for _, ring in rows.groupby(rows["km"] > 150):
        storms = ring.groupby("storm")["error"].mean()
        assert abs(storms.mean()) < 3 * storms.sem()


@pytest.mark.slow
def test_only_tokyos_winds_bring_the_warning(shared):
    def learn(name):
        path = shared / f"data/world_tracks/pacific_{name}_1980_2024.csv.gz"
        with warnings.catch_warnings(record=True, action="always") as said:
            history(read_tracks(path, basin="WP", wind_units="kt"), 2010, 2019, "poisson")
        return any("not interchangeable" in str(each.message) for each in said)

    assert learn("wmo") and not learn("jtwc")


@pytest.mark.slow
def test_hazus_gives_the_recorded_losses(root, shared, hurdat, tmp_path):
    table = us.counties(shared)
    model = root / "event_sets/models/gulf_hurricane"
    record = us.recipe(model, table, tracks=hurdat, last_year=2017)
    past = catmod.historical(record, tmp_path, members=20)
    losses = catmod.loss_tables(past, table, "hazus", by="fips", workers=1)
    counties = us.by_county(table, losses)
    assert 10 < losses.average < 17
    assert us.within_three(us.by_storm(shared, past, losses)) >= 0.65
    assert counties["aal"].corr(counties["fema"], method="spearman") > 0.8
