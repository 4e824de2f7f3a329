"""FixedParameters parameters against closed forms, and the options' checks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genpareto

import catmod
from catmod import CatmodError, Hazard
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.gpd.level_kernel import _tail_levels, tail_levels
from catmod_gpd_t.gpd.margins import Cycle, SiteTails
from tests import toys
from tests.plugins.gpd_t.gpd.synthetic import WINTER, stations

HAZARD = Hazard(variables=("gust",), units=("m/s",), season=WINTER)
SITE, DAY = np.arange(3), np.array([0.0])
STATED = {"threshold": 22, "rate": 0.02, "scale": 3, "shape": -0.1}


def stated(**changes):
    return Gpd(**{**STATED, **changes}).given(HAZARD).at(stations(3), WINTER)


@given(
    shape=st.one_of(st.floats(-0.5, 0.5), st.sampled_from([0.0, 1e-14, -1e-9])),
    rarity=st.floats(0.01, 20),
)
def test_levels_and_exceedances_are_scipys(shape, rarity):
    margins, probability = stated(shape=shape), np.full(3, 0.02 * np.exp(-rarity))
    expected = genpareto.isf(np.exp(-rarity), shape if abs(shape) > 1e-100 else 0, 22, 3)
    level = margins.level(probability, SITE, DAY)
    assert level == pytest.approx(expected, rel=1e-9)
    assert margins.exceedance(level, SITE, DAY) == pytest.approx(probability, rel=1e-6)


def test_the_tail_alone_is_censored_at_the_threshold_and_ends_at_its_endpoint():
    margins = stated()
    assert not margins.whole
    assert margins.exceedance(np.array([5.0, 22, 60]), SITE, DAY) == pytest.approx([0.02, 0.02, 0])
    assert margins.level(np.array([0.9, 0.02, 0]), SITE, DAY) == pytest.approx([22, 22, 52])


def test_a_single_value_gives_one_result_a_site():
    assert stated().level(np.array(1e-3), SITE, DAY).shape == (3,)
    assert stated().exceedance(np.array(30.0), SITE, DAY).shape == (3,)


def test_a_catalogue_from_stated_parameters_has_their_rate_and_mean_excess(tmp_path):
    recipe = {
        "hazard": {"variables": ["gust"], "units": "m/s", "months": [12, 1, 2]},
        "marginal": {"use": "gpd", **STATED},
        "dependence": {"use": "toy-common", "share": 0.0},
        "simulator": {
            "use": "windows",
            "years": 50,
            "grid": {"lon": [8, 10], "lat": [50, 52], "step": 0.25},
        },
    }
    toys.register()
    catmod.run(recipe, tmp_path / "set", workers=1)
    gust = pd.read_parquet(tmp_path / "set" / "footprints")["gust"]
    expected = 0.02 * 50 * 90 * len(pd.read_parquet(tmp_path / "set" / "sites.parquet"))
    # Independent rows: four standard errors of a Poisson count, and of a mean with sd 2.5.
    assert len(gust) == pytest.approx(expected, abs=4 * expected**0.5)
    assert gust.mean() == pytest.approx(22 + 3 / 1.1, abs=4 * 2.5 / expected**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 0.9, "threshold": 20}, "not both"),
        ({"threshold": 20, "scale": 3}, "give all of"),
        ({**STATED, "body": True}, "`body` needs a fit"),
        ({"shape_limits": (0.2, 0.1)}, "a lower and a higher"),
        ({"covariates": ("a", "a")}, "once"),
        ({"trend_level": 2020}, "needs a `trend`"),
        ({"quantile": 98}, "less than 1"),
    ],
)
def test_contradictory_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Gpd(**options)


def test_without_observations_all_four_parameters_are_needed():
    with pytest.raises(CatmodError, match="needs `threshold`, `rate`, `scale` and `shape`"):
        Gpd(threshold=22).given(HAZARD)


def test_the_resolved_recipe_names_the_default_quantile():
    assert Gpd().table()["quantile"] == 0.98
    assert "quantile" not in Gpd(threshold=20).table()


@given(st.floats(-0.9, 0.9).map(lambda shape: round(shape, 9)))
def test_a_long_list_of_seasonal_rows_has_scipys_levels(shape):
    rng = np.random.default_rng(0)
    threshold, scale = rng.uniform(2, 20, (2, 30))
    cycle = Cycle(rng.normal(size=(365, 3)), *rng.normal(0, 0.3, (2, 30, 3)))
    tails = SiteTails(threshold, np.full(30, 0.02), scale, np.full(30, shape), cycle)
    site, day = rng.integers(30, size=600), rng.integers(-5, 400, 600)  # some days wrap round
    chance, terms = 10 ** rng.uniform(-12, -1, 600), cycle.terms[day % 365]
    rate = 0.02 * np.exp((cycle.rate_slopes[site] * terms).sum(axis=1))
    scale = scale[site] * np.exp((cycle.scale_slopes[site] * terms).sum(axis=1))
    wanted = genpareto.isf(np.minimum(chance / rate, 1), shape, threshold[site], scale)
    np.testing.assert_allclose(tails.row_levels(chance, site, day), wanted, rtol=1e-9)
    plain, quick = np.tile(np.log(chance), (2, 4, 1))
    for levels, work in ((_tail_levels, plain), (tail_levels.__wrapped__, quick)):
        levels(site, day, tails._table, cycle.terms, np.log(0.03), work)
    np.testing.assert_array_equal(plain[0], quick[0])  # or rows would depend on the workers
