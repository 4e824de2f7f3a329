import numpy as np

import catmod
from catmod.engine.runner.engine import Engine, Job
from tests.plugins.cyclones.synthetic import recipe, track_record


def test_without_residuals_the_preview_is_the_footprint_at_its_sites(tmp_path):
    track_record(years=12).to_csv(tmp_path / "tracks.csv", index=False)
    stated = catmod.Recipe.load(recipe(tmp_path / "tracks.csv", sd=0.0, years=6))
    events = catmod.run(stated, tmp_path / "events", workers=1)
    engine = Engine(Job(stated.simulator, stated.metrics, False), events.model, events.setting)
    figures = engine.screen(range(1, 7))
    worst_ssi = figures[:, -6 - engine.screener().balance.portfolios]
    assert events.annual().any()
    # Each cell's share of a metric is interpolated between a few multiples of the threshold.
    np.testing.assert_allclose(worst_ssi, events.annual(), rtol=0.15, atol=0.5)
