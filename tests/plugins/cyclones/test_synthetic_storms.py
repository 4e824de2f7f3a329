"""Perturbed storms, and their yearly counts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from catmod import CatmodWarning
from catmod.toolkit.geometry import EARTH_RADIUS_KM, great_circle_km, unit_vectors
from catmod.toolkit.terrain import is_land
from catmod_cyclones.catalogue.counts import Counts, season_year
from catmod_cyclones.tracks.perturbation import Perturbation, moved
from tests.plugins.cyclones.synthetic import storm


def landfalling():
    """Due north into western Louisiana, decaying inland as Kaplan and DeMaria have it."""
    track = storm((-93.5, -93.5), (24, 33), wind=60, hours=50)
    inland = np.maximum(track.hours - track.hours[track.landfalls[0]], 0)
    return replace(track, wind=13.75 + 46.25 * np.exp(-0.095 * inland))


def test_a_storm_meets_the_toolkits_land():
    track = storm((-100, -60), (15, 40), hours=400)  # in steps of 0.1° and 1/16°, on cell edges
    ashore = is_land(track.lon, track.lat)
    assert (track.over_land == ashore).all()
    assert track.landfalls.tolist() == np.flatnonzero(np.diff(ashore * 1) > 0).tolist() != []
    np.testing.assert_allclose(
        track.centres_km, EARTH_RADIUS_KM * unit_vectors(track.lon, track.lat)
    )


def test_no_perturbation_is_the_storm_itself():
    track = landfalling()
    same = Perturbation(position_km=0, heading_degrees=0, size=0, intensity=0)
    for result in (same.apply(track, np.random.default_rng(0)), moved(track, 30, np.zeros(2), 0)):
        for name in ("lon", "lat", "wind", "rmax_km"):
            np.testing.assert_allclose(getattr(result, name), getattr(track, name), atol=1e-6)


@pytest.mark.parametrize("north_km", [-250, -100, 150])
def test_a_moved_storm_decays_where_it_now_meets_land(north_km):
    track = landfalling()
    shifted = moved(track, track.climax, np.array([0.0, north_km]), 0)
    for lat, tolerance in ((29.0, 0.03), (32.0, 0.1)):
        expected = np.interp(lat, track.lat, track.wind)
        assert np.interp(lat, shifted.lat, shifted.wind) == pytest.approx(expected, rel=tolerance)


def test_a_track_that_ended_ashore_does_not_vanish_at_sea():
    track = landfalling().until(36)
    shifted = moved(track, track.climax, np.array([0.0, -200.0]), 0)
    assert track.over_land[-1] and shifted.over_land[-1] and shifted.hours[-1] > track.hours[-1]


def test_moves_are_rigid_across_the_date_line():
    track = storm((175, 185), (-25, -25))
    turned = moved(track, 24, np.array([30.0, 40.0]), 10)
    assert great_circle_km(180, -25, turned.lon[24], turned.lat[24]) == pytest.approx(50, rel=1e-3)
    assert turned.lat[-1] < turned.lat[0] - 1 and (np.diff(turned.lon) > 0).all()
    lengths = [great_circle_km(t.lon[0], t.lat[0], t.lon[-1], t.lat[-1]) for t in (track, turned)]
    assert lengths[0] == pytest.approx(lengths[1])


def test_perturbations_have_their_spread_and_stay_physical():
    rng, track = np.random.default_rng(1), storm((-135, -145), (20, 20), hours=6)
    storms = [Perturbation().apply(track, rng) for _ in range(400)]
    changes = [
        [(s.lat[0] - 20) * 111.2, s.wind[0] / 50 - 1, np.log(s.rmax_km[0] / 30)] for s in storms
    ]
    # Cutting at 2.5 leaves 0.955 of the spread, which 400 draws give to 3.5%.
    assert np.std(changes, axis=0) == pytest.approx(0.955 * np.array([50, 0.06, 0.15]), rel=0.11)
    monster, wild = replace(track, wind=track.wind + 40), Perturbation(intensity=0.3, size=1)
    for each in (wild.apply(monster, rng) for _ in range(50)):
        assert each.wind.max() <= 97 and each.vortex.deficit_hpa.max() <= 145.001
        assert 8 <= each.rmax_km.min() <= each.rmax_km.max() <= 250


def test_a_moved_storm_comes_ashore_as_strong_as_it_did():
    """It deepens right up to the coast, so a track that met land sooner would be weaker."""
    track = landfalling()
    ashore = track.landfalls[0]
    track = replace(track, wind=track.wind * np.minimum(0.5 + 0.5 * track.hours / ashore, 1))
    shift = np.array([0.0, 120.0])
    kept, lost = (moved(track, ashore, shift, 0, keep) for keep in (True, False))
    assert kept.landfalls[0] < ashore - 3
    assert kept.wind[kept.landfalls[0]] == pytest.approx(60)
    assert lost.wind[lost.landfalls[0]] < 55


def test_counts_recover_a_negative_binomial():
    rng = np.random.default_rng(3)
    counts = Counts.fit(rng.negative_binomial(5, 5 / 15, 2000), "auto", 1, 1)
    # Standard errors: sqrt(30 / 2000) for the mean, and 30 * sqrt(3.2 / 2000) / 100 for α.
    assert counts.mean == pytest.approx(10, abs=0.4)
    assert counts.dispersion == pytest.approx(0.2, abs=0.04)
    draws = np.array([counts.draw(rng) for _ in range(20_000)])
    variance = counts.mean * (1 + counts.dispersion * counts.mean)
    assert draws.var() == pytest.approx(variance, rel=4 * np.sqrt(3.2 / 20_000))
    size = 1 / counts.dispersion
    assert counts.most == stats.nbinom.isf(1e-12, size, size / (size + counts.mean)) + 1
    poisson = counts.model_copy(update={"dispersion": 0.0})
    assert poisson.most == stats.poisson.isf(1e-12, counts.mean) + 1


def test_counts_are_poisson_unless_they_vary_more():
    assert Counts.fit(np.tile([1, 4, 6, 2, 7, 4], 5), "auto", 1, 1).dispersion == 0
    assert Counts.fit(np.tile([0, 20], 9), "poisson", 1, 1).dispersion == 0
    with pytest.warns(CatmodWarning, match="Poisson"):
        Counts.fit(np.full(9, 3), "negative-binomial", 1, 1)


def test_southern_years_run_from_july():
    starts = np.array(["2000-06-30", "2000-07-01", "2001-02-01"], "datetime64[s]")
    assert season_year(starts, 7).tolist() == [2000, 2001, 2001]
    assert season_year(starts, 1).tolist() == [2000, 2000, 2001]
