import numpy as np
import pytest
from scipy import stats

from catmod import CatmodError, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod_gpd_t.max_stable import MaxStable
from tests.plugins.gpd_t.simulated import WINTER, censored, draw_years, exceedance, stations


@pytest.mark.integration
def test_margins_are_frechet_and_extremal_coefficients_match_the_closed_form():
    distance, radius, draws = np.array([0, 50, 200, 500, 900.0]), 400, 8000
    sites = Sites(name=list("abcde"), lon=distance / KM_PER_DEGREE, lat=np.zeros(5))
    model = MaxStable(range_km=300, smoothness=0.5, nugget=0.1, radius_km=radius).given(WINTER)
    fields = draw_years(model, sites, 1, steps=1, events=draws)[0][0, :, 0]
    for site in (0, 3):
        assert stats.kstest(1 / fields[:, site], "expon").pvalue > 0.001
    d = np.minimum(distance[1:], 2 * radius)
    lens = 2 * radius**2 * np.arccos(d / (2 * radius)) - d / 2 * np.sqrt(4 * radius**2 - d**2)
    c = 0.9 * np.exp(-distance[1:] / 300)
    coefficient = 2 - lens / (np.pi * radius**2) * (1 - np.sqrt((1 - c) / 2))
    for level in (3.0, 20.0):
        wanted = np.exp(-coefficient / level)
        got = (np.maximum(fields[:, :1], fields[:, 1:]) < level).mean(axis=0)
        assert (np.abs(got - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / draws)).all()


def test_recovers_known_parameters():
    """Tolerances are four standard deviations over eight other seeds."""
    sites = stations(12)
    truth = MaxStable(
        range_km=(300, 200), smoothness=0.8, nugget=0.1, radius_km=500, persistence=0.3
    )
    fields, latent = draw_years(truth.given(WINTER), sites, 100, steps=90, events=1, seed=100)
    fit = MaxStable().fit(censored(sites, exceedance(latent, fields[:, 0]), 0.15))
    assert fit.range_km[0] == pytest.approx(300, abs=4 * 41)
    assert fit.range_km[1] == pytest.approx(200, abs=4 * 26)
    assert fit.angle_deg == pytest.approx(0, abs=4 * 1.7)
    assert fit.smoothness == pytest.approx(0.8, abs=4 * 0.12)
    assert fit.nugget == pytest.approx(0.1, abs=4 * 0.012)
    assert fit.radius_km == pytest.approx(500, abs=4 * 10.4)
    assert fit.persistence == pytest.approx(0.3, abs=4 * 0.008)


def test_tiny_storms_over_a_wide_region_are_refused():
    model = MaxStable(range_km=5, smoothness=1, nugget=0, radius_km=5).given(WINTER)
    with pytest.raises(CatmodError, match="smaller region"):
        model.sampler(stations(10), WINTER.season, 3)
