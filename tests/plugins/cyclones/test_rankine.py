"""Wind field `radii`: the vortex, its fit to reported radii, the sizes of storms, and roughness."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catmod_cyclones import complete_tracks, gradient_wind, read_tracks
from catmod_cyclones.tracks.formats import RADII
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import motion_ms
from catmod_cyclones.wind.rankine import RankineVortex, motion_asymmetry
from catmod_cyclones.wind.size import ATLANTIC, SizeModel, deficit_hpa
from catmod_cyclones.wind.surface import Exposure, best_track_factor, land_share
from catmod_cyclones.wind.swath import Swaths
from tests.plugins.cyclones import synthetic
from tests.plugins.cyclones.synthetic import KM, storm
from tests.plugins.variogram.synthetic import grid, points

THRESHOLDS = np.array([34, 50, 64]) * 1852 / 3600


def shaped(track, decay=0.9, taper=0.0, east=0.0, north=0.0):
    profile = np.outer([decay, taper, east, north, 1], np.ones(track.hours.size))
    return replace(track, profile=profile)


def completed(table, folder):
    table.to_csv(folder / "tracks.csv", index=False)
    return complete_tracks(read_tracks(folder / "tracks.csv"))


def stalled(lat=20.0, **columns):
    """A table of one storm that stands still in the open Pacific for a day."""
    times = pd.date_range("2001-09-01", periods=5, freq="6h")
    return pd.DataFrame({"storm": "a", "time": times, "lon": -140, "lat": lat, **columns})


def marine_wind(tracks, km, bearing_degrees=45.0):
    vortex = RankineVortex.of(TrackRecord.of(tracks)[0])
    bearing = np.radians(bearing_degrees)
    return 0.9 * vortex.wind(np.reshape(km, (-1, 1)), np.sin(bearing), np.cos(bearing))[:, 2]


def test_the_profile_is_a_power_law_that_steepens_below_gale_force():
    still = shaped(storm((-140, -140), (20, 20), wind=60, rmax_km=25), decay=0.5 * np.log(9))
    km = np.array([12.5, 25, 100, 225, 900])
    wind = 0.9 * RankineVortex.of(still).snapshot(3, (-140, 20), np.full(5, -140), 20 + km / KM)
    assert wind == pytest.approx([60 * np.exp(-0.25), 60, 30, 20, 10**2 / 17.4], rel=1e-4)


@pytest.mark.parametrize(
    ("lon", "lat", "rmax_km"),
    [((-143, -137), (19, 21), 12), ((177, 183), (-23, -26), 30), ((-140, -140.2), (20, 20), 80)],
    ids=["small and fast", "southern, on the date line", "large and stalled"],
)
def test_the_swath_is_the_formula_at_every_moment(lon, lat, rmax_km):
    """Against the plain formula every two minutes, so that beads would show."""
    track = shaped(storm(lon, lat, hours=14, rmax_km=rmax_km), taper=0.3, east=0.1, north=-0.05)
    rng = np.random.default_rng(0)
    sites = points(np.mean(lon) + rng.normal(0, 1, 150), np.mean(lat) + rng.normal(0, 0.8, 150))
    fine = track.at(np.linspace(0, 14, 421))
    vortex, centres = RankineVortex.of(fine), enumerate(zip(fine.lon, fine.lat, strict=True))
    expected = np.max([vortex.snapshot(i, c, sites.lon, sites.lat) for i, c in centres], axis=0)
    np.testing.assert_allclose(Swaths(sites, "radii").peak(track), expected, rtol=0.015)


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_the_peak_is_the_tracks_wind_on_the_strong_side(hemisphere):
    lat = 22.0 * hemisphere
    sites = grid((-120, -120), (lat - 1, lat + 1), 0.002)
    peak = 0.9 * Swaths(sites, "radii").peak(shaped(storm((-115, -125), (lat, lat))))
    assert peak.max() == pytest.approx(50, rel=0.005)
    assert (sites.lat[peak.argmax()] - lat) * KM * hemisphere == pytest.approx(30, abs=2)
    speed = 10 * KM * np.cos(np.radians(22)) / 48 / 3.6
    weak_side = peak[np.abs(sites.lat - (lat - hemisphere * 100 / KM)).argmin()]
    strong_side = peak[np.abs(sites.lat - (lat + hemisphere * 100 / KM)).argmin()]
    assert np.log(strong_side / weak_side) == pytest.approx(2 * 0.55 * speed / 50, abs=0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(10, 85), st.floats(8, 150), st.floats(-5, 5), st.floats(5, 40))
def test_a_sites_peak_depends_on_neither_the_other_sites_nor_the_cut(wind, rmax_km, rise, least):
    sites = grid((-146, -134), (15, 25), 0.25)
    track = storm((-135, -145), (20, 20 + rise), wind=wind, rmax_km=rmax_km)
    whole, quick = Swaths(sites, "radii").peak(track), Swaths(sites, "radii").peak(track, least)
    quick = 0 * whole if quick is None else quick
    np.testing.assert_array_equal(quick[whole > least], whole[whole > least])
    assert (quick <= whole).all() and 0.9 * whole.max() <= wind * 1.001
    some = np.arange(0, len(sites), 37)
    np.testing.assert_allclose(Swaths(sites.take(some), "radii").peak(track), whole[some], 1e-5)


@pytest.mark.parametrize("power", [0.35, 0.7])
@pytest.mark.integration
def test_a_known_vortex_is_recovered_from_its_radii(tmp_path, power):
    """Reported radii are the farthest reach, which is the mean over 0.85."""
    radii = 30 * (55 / THRESHOLDS) ** (1 / power)
    reports = dict(zip(RADII, np.repeat(radii, 4) / 0.85, strict=True))
    tracks = ATLANTIC.complete(completed(stalled(wind_ms=55, rmax_km=30, **reports), tmp_path))
    around = np.mean([marine_wind(tracks, radii, side) for side in (45, 135, 225, 315)], axis=0)
    assert around == pytest.approx(THRESHOLDS, rel=0.08)  # the scatter of real reports
    assert (tracks["rmax_km"] == 30).all() and (tracks["profile_known"] == 1).all()


@pytest.mark.parametrize("lat", [20, -20])
def test_the_wide_quadrant_is_the_windy_one(tmp_path, lat):
    reports = dict(zip(RADII, np.outer([250, 120, 60], [0.7, 1, 1.4, 1]).ravel(), strict=True))
    tracks = ATLANTIC.complete(completed(stalled(lat, wind_ms=50, **reports), tmp_path))
    assert marine_wind(tracks, 150, 225) > 1.15 * marine_wind(tracks, 150, 45)


def test_wide_radii_and_a_deep_pressure_each_make_a_large_storm(tmp_path):
    def fitted(**columns):
        return ATLANTIC.complete(completed(stalled(wind_ms=50, **columns), tmp_path))

    small, large = (
        fitted(**dict(zip(RADII, scale * np.repeat([200, 100, 50], 4), strict=True)))
        for scale in (0.6, 2)
    )
    assert large["rmax_km"][2] > 1.5 * small["rmax_km"][2]
    assert marine_wind(fitted(pressure_hpa=935), 200) > 1.2 * marine_wind(fitted(), 200)
    gaps = fitted(**dict.fromkeys(RADII, 0.0))
    assert marine_wind(gaps, 200) == marine_wind(fitted(), 200)


@pytest.mark.parametrize("holland_b", [1.0, 1.8])
def test_a_stated_holland_b_shapes_the_profile(tmp_path, holland_b):
    table = stalled(pressure_hpa=943, rmax_km=35, holland_b=holland_b)
    km, shape = np.array([70, 140]), {"rmax_km": 35, "holland_b": holland_b, "lat": 20}
    expected = 0.9 * gradient_wind(km, 0, deficit_hpa=70, translation_ms=0, **shape)
    tracks = ATLANTIC.complete(completed(table, tmp_path))
    around = np.mean([marine_wind(tracks, km, side) for side in (45, 135, 225, 315)], axis=0)
    assert around == pytest.approx(expected, rel=0.16)  # a Rankine vortex has the sharper peak


def test_a_basin_of_large_storms_teaches_the_generator(tmp_path):
    table = synthetic.track_record()
    assert SizeModel.fit(completed(table, tmp_path)).storms == 0
    radii = 80 * (table[["wind_ms"]].to_numpy() / THRESHOLDS) ** 2
    table[list(RADII)] = np.repeat(np.where(radii > 80, radii, 0), 4, axis=1) / 0.85
    sizes = SizeModel.fit(completed(table.assign(rmax_km=80.0), tmp_path))
    assert sizes.storms == table["storm"].nunique()
    line, rng = storm((-139, -140), (20, 20), wind=40, hours=6), np.random.default_rng(0)
    drawn = [sizes.storm(0, line.hours, line.lon, line.lat, line.wind, rng) for _ in range(101)]
    assert np.median([each.rmax_km[2] for each in drawn]) == pytest.approx(80, rel=0.05)
    at_200_km = [0.9 * RankineVortex.of(each).wind(200.0, 0, 0)[2] for each in drawn]
    assert np.median(at_200_km) < 40 * (80 / 200) ** 0.5 * 1.05
    assert np.median(at_200_km) > 40 * (80 / 200) ** 0.5 * 0.85  # less the motion's share


def test_synthetic_sizes_are_those_of_perturbed_real_storms(tmp_path):
    """With no pressures or radii, the two differ only by sampling error."""
    tracks = completed(stalled(wind_ms=45), tmp_path)
    sizes, rng, count = SizeModel.fit(tracks), np.random.default_rng(0), 500
    real = TrackRecord.of(sizes.complete(tracks))[0]
    course = real.hours, real.lon, real.lat, real.wind
    samples = [
        np.log([(each.rmax_km[2], each.profile[0, 2]) for each in storms])
        for storms in (
            [sizes.perturbed(real, rng) for _ in range(count)],
            [sizes.storm(0, *course, rng) for _ in range(count)],
        )
    ]
    sd = samples[0].std(axis=0)
    assert (np.abs(np.diff(np.mean(samples, axis=1), axis=0)) < 3 * sd * (2 / count) ** 0.5).all()
    assert samples[1].std(axis=0) == pytest.approx(sd, rel=3 / count**0.5)
    assert sizes.resized(real, 1).rmax_km[2] > sizes.resized(real, 0).rmax_km[2]


def test_the_compiled_loops_are_the_plain_formulas():
    """On a southern storm that strengthens and speeds up, at uneven times."""
    hours = np.array([0.0, 1, 2.5, 6, 7, 12])
    lon, lat, wind = -140 + hours**2 / 50, -20 - hours / 5, 12 + 5 * hours
    shift = np.random.default_rng(0).normal(0, 0.1, (5, 6))
    usual = ATLANTIC.model_copy(update={"_synthetic": (ATLANTIC._synthetic[0], np.zeros((5, 5)))})
    track = usual.storm(0, hours, lon, lat, wind, np.random.default_rng(0), shift)
    np.testing.assert_allclose(ATLANTIC.anomaly(track), shift)
    decay, taper, *extra, _ = track.profile
    side = motion_asymmetry(*motion_ms(hours, lon, lat), wind, lat) + extra
    plain = RankineVortex.shaped(wind / 0.9, track.rmax_km, decay, taper, side)
    for name, series in vars(RankineVortex.of(track)).items():
        np.testing.assert_allclose(series, getattr(plain, name))


def test_a_storm_that_is_made_stronger_tightens_and_keeps_its_anomaly():
    weak = shaped(storm((-139, -140), (20, 21), wind=25, hours=2, rmax_km=80), taper=0.2)
    strong = ATLANTIC.adapted(replace(weak, wind=2 * weak.wind), weak)
    assert (strong.rmax_km < 50).all()
    np.testing.assert_allclose(ATLANTIC.anomaly(strong), ATLANTIC.anomaly(weak), atol=1e-9)


def test_the_quick_deficit_is_the_vortexs():
    track = storm((-88, -90), (27, 33), hours=20)
    found = [deficit_hpa(track, index) for index in range(21)]
    assert found == pytest.approx(track.vortex.deficit_hpa)


def test_skipping_the_open_sea_misses_no_land():
    lon, lat = np.random.default_rng(0).uniform([-200, -75], [380, 75], (100_000, 2)).T
    inland = np.maximum(2 * land_share(lon, lat, 100) - 1, 0)
    np.testing.assert_allclose(best_track_factor(lon, lat), 0.9 * (1 - 0.15 * inland))


def test_roughness_gives_the_usual_ratios_to_the_sea():
    """The ratios are worked by hand from the documented formula. The gust factors are the
    WMO's for an hour's peaks: 1.30 / 1.11 at sea and 1.75 / 1.28 inland."""
    exposure = Exposure(np.array([0.002, 0.03, 0.03]), np.array([0.002, 0.03, 0.5]))
    assert exposure.land_to_sea == pytest.approx([1, 0.87, 0.73], abs=0.005)
    assert exposure.gust_factor[[0, 2]] == pytest.approx([1.30 / 1.11, 1.75 / 1.28], abs=0.03)
    gulf, plains, forest = Exposure.at(
        np.array([-90, -101.5, -87.5]), np.array([26, 36, 31.7])
    ).land_to_sea
    assert gulf == pytest.approx(1) and forest < 0.75 < 0.8 < plains < 0.88
