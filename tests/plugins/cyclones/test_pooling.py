"""A pool of hurricane years is screened on the winds that its years are stored with."""

import numpy as np
import pytest

import catmod
from catmod.engine.runner.engine import Engine, Job

FLORIDA = {"lon": [-84, -79], "lat": [24.5, 30], "step": 0.25}


def stored_and_screened(root, out, years, dependence=None, **options):
    simulator = {"use": "cyclones", "grid": FLORIDA, "years": 1, **options}
    tables = {"model": root / "event_sets/models/gulf_hurricane", "simulator": simulator}
    recipe = catmod.Recipe.load(tables | ({"dependence": dependence} if dependence else {}))
    first = catmod.run(recipe, out, workers=1)
    engine = Engine(Job(recipe.simulator, recipe.metrics, False), first.model, first.setting)

    def peaks(events):
        peak = np.zeros(len(first.sites))
        for event in events:
            peak[event.site] = np.maximum(peak[event.site], event.values[0])
        return peak

    return (
        np.array([peaks(draw(np.random.default_rng(year))) for year in range(years)])
        for draw in (engine.simulation.year, engine.simulation.damaging)
    )


@pytest.mark.parametrize(
    "options", [{}, {"climate_change": {"intensity": 1.1}}], ids=["as fitted", "changed"]
)
def test_damaging_winds_are_the_stored_ones(root, tmp_path, options):
    stored, screened = stored_and_screened(root, tmp_path, 25, **options)
    # Left out are median winds under 25.7 m/s, which five residuals of a tenth take to 39.
    severe = stored > 39
    assert severe.sum() > 100
    np.testing.assert_allclose(screened[severe], stored[severe], rtol=1e-5)
    assert (screened <= stored * (1 + 1e-5)).all()
    assert (screened > 0).sum() < (stored > 0).sum() / 2


def test_residuals_that_a_year_draws_together_are_left_out(root, tmp_path):
    gaussian = {"use": "gaussian", "range_km": [100, 100], "smoothness": 1, "nugget": 1}
    stored, screened = stored_and_screened(root, tmp_path, 25, gaussian)
    residual = (stored / np.maximum(screened, 1) - 1)[screened > 45]
    assert residual.std() == pytest.approx(0.1, abs=3.5 * 0.1 / np.sqrt(2 * residual.size))
