"""A pooled run keeps years of equal weight, without bias and with less error than a plain one."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod import CatmodError, EventSet
from catmod.eventset.pool import Pool
from catmod.runner import trial_portfolios
from catmod.runner.engine import Engine, Job
from catmod.runner.screening import Screen
from catmod.runner.selection import deal, select
from catmod.toolkit.neighbours import nearest
from tests import toys

STORMS = {
    "hazard": {"units": "m/s", "months": [1]},
    "marginal": {"use": "gpd", "threshold": 22, "rate": 0.02, "scale": 3, "shape": -0.1},
    "dependence": {
        "use": "student-t",
        "degrees_of_freedom": 12,
        "range_km": [600, 400],
        "smoothness": 1.0,
        "nugget": 0.1,
        "velocity_km_day": [500, 0],
        "velocity_sd_km_day": 200,
        "clustering": 0.1,
    },
    "simulator": {"use": "windows", "grid": {"lon": [6, 14], "lat": [48, 54], "step": 0.2}},
}


def run(out, years=10, pool=40, **options):
    return catmod.run(toys.recipe(days=30), out, years=years, pool=pool, workers=1, **options)


def regional_figures(rng, years):
    """The total loss of six places twice, those of overlapping regions of two places, and an
    unseen portfolio in one region, with other weights, another curve and some noise."""
    regions = np.exp(rng.normal(size=(years, 1)) + 0.7 * rng.normal(size=(years, 6)))
    total = regions.sum(axis=1, keepdims=True)
    unseen = regions[:, :2] ** 1.2 @ [1, 0.8] * np.exp(0.05 * rng.normal(size=years))
    return np.hstack([total, total, regions + np.roll(regions, 1, axis=1)]).astype(
        np.float32
    ), unseen


def test_every_year_is_dealt_once_so_that_each_has_the_same_chance():
    figures, _ = regional_figures(np.random.default_rng(1), 600)
    figures[::3] = 0  # years without a storm
    catalogues = deal(figures, np.ones(8), 50)
    assert catalogues.shape == (50, 12) and sorted(catalogues.ravel()) == list(range(600))
    rng = np.random.default_rng(2)
    picked = [select(figures[:24], np.ones(8), 6, rng) for _ in range(400)]
    counts = np.bincount(np.concatenate(picked), minlength=24)
    assert np.abs(counts - 100).max() < 4 * np.sqrt(400 * 0.25 * 0.75)


def test_balance_helps_a_region_that_strata_alone_do_not():
    figures, unseen = regional_figures(np.random.default_rng(3), 40_000)
    above = unseen > np.quantile(unseen, 0.99)
    balanced, stratified = (
        above[deal(figures, weights, 2000)].sum(axis=0).var(ddof=1)
        for weights in (np.ones(8), np.r_[1, 1, np.zeros(6)])
    )
    # A plain run's count has a variance of 20. Variances of 20 catalogues differ by chance by
    # under a factor of 3 (F test, 1%).
    assert balanced < stratified / 3 and balanced < 20 / 5


def test_the_stated_error_of_a_pooled_set_is_the_true_one():
    rng, means, stated = np.random.default_rng(4), [], []
    for _ in range(200):
        severity = rng.normal(size=1000)
        annual = severity + 0.5 * rng.normal(size=1000)
        strata = np.argsort(-severity).reshape(100, 10)
        pool = Pool.of(1000, strata[np.arange(100), rng.integers(10, size=100)])
        kept = annual[pool.year - 1]
        means.append(kept.mean())
        stated.append(kept.var() / 100 * pool.variance_ratio(kept))
    assert np.var(means) / np.mean(stated) == pytest.approx(1, abs=3 * np.sqrt(2 / 200))


def test_a_plain_runs_sampling_error_is_that_of_a_known_tail(tmp_path, monkeypatch):
    events, rng = run(tmp_path, 2, None), np.random.default_rng(5)
    monkeypatch.setattr(EventSet, "years", 20_000)
    monkeypatch.setattr(EventSet, "annual", lambda *_: rng.pareto(2, 20_000) + 1)
    errors = [events.sampling_error() for _ in range(30)]
    assert np.mean(errors) == pytest.approx(0.5 / np.sqrt(100), abs=4 * np.std(errors) / 30**0.5)


def test_kept_years_are_the_pools_own_where_there_is_no_preview(tmp_path):
    pooled, plain = run(tmp_path / "pooled", pool=45), run(tmp_path / "plain", 40, None)
    chosen = pd.read_parquet(tmp_path / "pooled/pool.parquet")
    assert pooled.years == 10 and pooled.manifest.recipe["simulator"]["pool"] == 45
    assert sorted(chosen.stratum) == list(range(1, 11)) and pooled.pool.size == 40
    np.testing.assert_array_equal(pooled.annual(), plain.annual()[chosen.pool_year - 1])
    assert chosen.pool_year[chosen.stratum == 1].item() in np.argsort(plain.annual())[-6:] + 1


def test_a_pooled_set_is_mended_and_never_extended(tmp_path):
    rows = run(tmp_path).footprints()
    next(tmp_path.glob("footprints/*")).unlink()
    assert run(tmp_path).footprints().equals(rows)
    for years, pool in [(20, 40), (20, 80), (10, 40), (20, None)]:
        with pytest.raises(CatmodError, match="A pooled set cannot be extended"):
            run(tmp_path, years, pool)
    with pytest.raises(CatmodError, match="from 2 to 1,000 times"):
        run(tmp_path / "small", 10, 15)
    assert run(tmp_path, 3, None, overwrite=True).pool is None
    assert not (tmp_path / "pool.parquet").exists()


def test_a_run_stopped_while_screening_resumes_to_the_same_rows(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Engine, "screen", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        run(tmp_path / "stopped")
    assert run(tmp_path / "stopped").footprints().equals(run(tmp_path / "whole").footprints())


def test_the_preview_shows_the_fields_that_are_drawn_in_full(tmp_path):
    recipe = catmod.Recipe.load(STORMS)
    events = catmod.run(recipe, tmp_path, years=200, workers=1)
    engine = Engine(Job(recipe.simulator, recipe.metrics, False), events.model, events.setting)
    assert engine.simulation.preview() is not None
    figures, _ = engine.screen(range(1, 201))
    stormy = events.annual() > np.quantile(events.annual(), 0.8)
    seen, true = figures[stormy, -5], events.annual(how="sum")[stormy]  # the total SSI
    assert np.corrcoef(np.log(seen), np.log(true))[0, 1] > 0.95
    assert 0.7 < np.median(seen / true) < 1.1  # it has each site's peak, and SSI every step
    assert Screen(engine.simulation, engine.stage, ()).weights.size == figures.shape[1] - 6


@pytest.mark.integration
def test_two_workers_choose_the_years_that_one_does(tmp_path):
    one, two = (
        catmod.run(STORMS, tmp_path / str(workers), years=110, pool=2200, workers=workers)
        for workers in (1, 2)
    )
    assert one.footprints().equals(two.footprints())


def test_cells_are_compact_and_equal_and_value_lies_in_towns(monkeypatch):
    monkeypatch.setattr(trial_portfolios, "_MOST_CELLS", 100)
    lon, lat = np.meshgrid(np.arange(-97, -93.05, 0.1), np.arange(29.5, 33.45, 0.1))
    sites = catmod.Sites(name=np.arange(1600).astype(str), lon=lon.ravel(), lat=lat.ravel())
    cell, shown = trial_portfolios.compact_cells(sites)
    assert (np.bincount(cell) == 16).all() and (cell[shown] == np.arange(100)).all()
    apart = np.hypot(sites.lon - sites.lon[shown][cell], sites.lat - sites.lat[shown][cell])
    assert np.median(apart) < 0.4  # the side of a square of 16 sites
    value = trial_portfolios.likely_value(sites)
    houston, forest = nearest(sites, [-95.4, -93.8], [29.8, 31.2])[0]
    assert value[houston] > 20 * value[forest] > 0
