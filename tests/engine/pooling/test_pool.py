"""A pooled run keeps years of equal weight, without bias and with less error than a plain one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import catmod
from catmod import CatmodError, EventSet
from catmod.engine import memory
from catmod.engine.pooling import pooled_run, selection
from catmod.engine.pooling.pooled_run import in_two_bytes
from catmod.engine.pooling.screening import PreviewScreen
from catmod.engine.pooling.selection import Balance, View, deal
from catmod.engine.runner.engine import Engine, Job
from catmod.store.eventset.pool import Guide, Pool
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
    catalogues = deal([View(figures, Balance(np.ones(8)))], 50)
    assert catalogues.shape == (50, 12) and sorted(catalogues.ravel()) == list(range(600))


def test_each_catalogue_is_kept_with_the_same_chance(tmp_path):
    figures, _ = regional_figures(np.random.default_rng(1), 24)
    screen = SimpleNamespace(balance=Balance(np.ones(8)), leading=np.empty(0), metrics={})
    picked = []
    for seed in range(400):
        job = SimpleNamespace(simulator=catmod.Windows(years=6, pool=24, seed=seed))
        engine = SimpleNamespace(job=job, screener=lambda _=False: screen)
        picked.append(pooled_run.choose_years(engine, lambda _: [(0, figures)], False).year - 1)
    counts = np.bincount(np.concatenate(picked), minlength=24)
    assert np.abs(counts - 100).max() < 4 * np.sqrt(400 * 0.25 * 0.75)


@pytest.mark.integration
def test_balance_helps_a_region_that_strata_alone_do_not():
    rng, variances = np.random.default_rng(3), []
    for _ in range(5):
        figures, unseen = regional_figures(rng, 40_000)
        above = unseen > np.quantile(unseen, 0.99)
        for weights in (np.ones(8), np.r_[1, 1, np.zeros(6)]):
            catalogues = deal([View(figures, Balance(weights))], 2000)
            variances.append(above[catalogues].sum(axis=0).var(ddof=1))
    balanced, stratified = np.reshape(variances, (-1, 2)).mean(axis=0)
    # A plain run's count has a variance of 20. Variances of 100 catalogues differ by chance by
    # under a factor of 1.7 (F test, 1%).
    assert balanced < stratified / 3 and balanced < 20 / 5


@given(st.integers(1, 130), st.integers(2, 5), st.integers(0, 3), st.data())
def test_any_figures_are_dealt_whole(years, multiple, portfolios, data):
    values = st.sampled_from([-1.0, 0.0, 0.5, 2.0, 6e4])
    figures = data.draw(arrays(np.float16, (years * multiple, 2 + portfolios), elements=values))
    catalogues = deal([View(figures, Balance(np.ones(2 + portfolios), portfolios))], years)
    assert catalogues.shape == (years, multiple)
    assert sorted(catalogues.ravel()) == list(range(years * multiple))


@given(arrays(np.float32, 30, elements=st.floats(allow_nan=False, width=32)))
def test_figures_keep_their_order_in_two_bytes(figures):
    packed = in_two_bytes(np.sort(figures))
    assert packed.itemsize == 2 and np.isfinite(packed).all() and (packed[1:] >= packed[:-1]).all()


def test_losses_half_a_percent_apart_stay_apart_in_two_bytes():
    assert (np.diff(in_two_bytes(np.exp(np.arange(-35, 43, 0.005, dtype="f4")))) > 0).all()


def test_made_up_portfolios_balance_one_that_lies_in_the_same_towns():
    rng = np.random.default_rng(6)
    # A year's storm strikes a few of 40 places, and every fifth place is a town.
    centre, strength = rng.uniform(0, 40, (40_000, 1)), rng.lognormal(size=(40_000, 1))
    damage = strength * np.exp(-((np.arange(40) - centre) ** 2))
    losses = damage * np.where(np.arange(40) % 5, 1, 10) @ rng.lognormal(0, 0.3, (40, 110))
    figures = np.column_stack([damage.sum(axis=1), damage.sum(axis=1), losses[:, 10:]])
    above = losses[:, :10] > np.quantile(losses[:, :10], 0.99, axis=0)
    balanced, stratified = (
        above[deal([View(figures[:, : 2 + count], Balance(np.ones(2 + count), count))], 2000)]
        .sum(axis=0)
        .var(axis=0, ddof=1)
        .mean()
        for count in (100, 0)
    )
    assert balanced < stratified / 3 and balanced < 20 / 5  # F test on 20 catalogues, at 1%


def test_swaps_across_strata_bring_the_catalogues_closer(monkeypatch):
    """The misfit is counted here from the figures themselves, in whole groups and in three."""
    figures = np.exp(
        np.random.default_rng(7).normal(size=(20_000, 4)) @ np.random.default_rng(8).random((4, 40))
    )
    periods = 1.5 * 2 ** (np.arange(28, 57) / 6)
    above = figures[..., None] > np.quantile(figures, 1 - 1 / periods, axis=0).T

    def misfit(name, value):
        with monkeypatch.context() as patch:
            patch.setattr(selection, name, value)
            catalogues = deal([View(figures, Balance(np.ones(40), 38))], 1000)
        assert sorted(catalogues.ravel()) == list(range(20_000))
        return (above[catalogues].sum(axis=0).var(axis=0) * periods).sum()

    unswapped = misfit("_SWAPPED_PERIOD", 10**6)
    assert misfit("_SWAPPED_AT_ONCE", 500) < misfit("_SWAPPED_AT_ONCE", 200) < unswapped


@pytest.mark.integration
def test_a_second_look_at_the_worst_years_makes_up_for_a_rough_view():
    rng, variances = np.random.default_rng(9), []
    for _ in range(5):
        loss = rng.normal(size=40_000)
        rough = (loss + 0.2 * rng.normal(size=loss.size))[:, None].repeat(2, axis=1)
        worst = rng.permutation(np.argsort(-rough[:, 0])[:500])
        first = View(rough, Balance(np.ones(2)))
        second = View(loss[worst, None].repeat(10, axis=1), Balance(np.ones(10), 8), worst)
        above = loss > np.quantile(loss, 0.995)
        for views in ([first, second], [first]):
            variances.append(above[deal(views, 2000)].sum(axis=0).var(ddof=1))
    twice, once = np.reshape(variances, (-1, 2)).mean(axis=0)
    assert twice < once / 1.7  # F test on 100 catalogues, at 1%


@pytest.mark.integration
def test_the_users_own_loss_is_balanced_between_the_usual_levels():
    rng, variances = np.random.default_rng(11), []
    for _ in range(5):
        figures = rng.normal(size=(80_000, 1)) + 0.3 * rng.normal(size=(80_000, 12))
        above = figures[:, 2] > np.quantile(figures[:, 2], 0.995)
        for own in ((2,), ()):
            catalogues = deal([View(figures, Balance(np.ones(12), 8, own))], 4000)
            variances.append(above[catalogues].sum(axis=0).var(ddof=1))
    marked, unmarked = np.reshape(variances, (-1, 2)).mean(axis=0)
    assert marked < unmarked / 1.7  # F test on 100 catalogues, at 1%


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


@pytest.mark.integration
def test_the_stated_error_of_a_screened_metric_allows_for_its_balance():
    """The metric has no part in the strata, and the screening sees it with a small error."""
    rng, true, stated, unguided = np.random.default_rng(10), [], [], []
    for _ in range(8):
        figures = rng.normal(size=(80_000, 4)).astype(np.float32)
        annual = figures[:, 3] + 0.05 * rng.normal(size=80_000)
        catalogues = deal([View(figures, Balance(np.ones(4)))], 4000)
        true.append((annual > np.quantile(annual, 0.995))[catalogues].sum(axis=0).var() / 20 + 0.05)
        pool = Pool.of(80_000, catalogues[:, 0])
        unguided.append(pool.level_variance_ratio(annual[pool.year - 1], 200))
        guides = {str(k): Guide.of(figures[:, k], catalogues, pool.year - 1) for k in range(4)}
        stored = pq.read_table(pa.BufferReader(replace(pool, guides=guides).to_file()))
        pool = Pool.from_table(80_000, stored)
        stated.append(pool.level_variance_ratio(annual[pool.year - 1], 200))
    # Disagreements count twice as much as they add at most. 160 catalogues leave an error of 11%.
    assert 1 - 3 * 0.11 < np.mean(stated) / np.mean(true) < 2 + 3 * 0.11
    assert np.mean(stated) < np.mean(unguided) / 3


def test_a_pool_stored_without_guides_is_read():
    pool = Pool.from_table(6, pa.table({"year": [1, 2], "pool_year": [2, 5], "stratum": [2, 1]}))
    assert pool.year.tolist() == [2, 5] and not pool.guides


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
    rank = pd.Series(plain.annual(how="sum")).rank(ascending=False)[chosen.pool_year - 1]
    assert np.abs(chosen.screened_ssi_aep - rank.to_numpy()).max() <= 1  # two bytes may tie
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


def test_a_pool_too_large_for_memory_is_refused_before_a_set_is_replaced(tmp_path, monkeypatch):
    rows = run(tmp_path).footprints()
    monkeypatch.setattr(memory, "machine_bytes", lambda: 2e9)
    with pytest.raises(CatmodError, match=r"choosing among 50,000,000 years needs .* GB"):
        run(tmp_path, 50_000, 50_000_000, overwrite=True)
    assert EventSet(tmp_path).footprints().equals(rows)


def test_a_run_stopped_while_screening_resumes_to_the_same_rows(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Engine, "screen", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        run(tmp_path / "stopped")
    assert run(tmp_path / "stopped").footprints().equals(run(tmp_path / "whole").footprints())


@pytest.mark.integration
def test_the_preview_shows_the_fields_that_are_drawn_in_full(tmp_path):
    recipe = catmod.Recipe.load(STORMS)
    events = catmod.run(recipe, tmp_path, years=200, workers=1)
    engine = Engine(Job(recipe.simulator, recipe.metrics, False), events.model, events.setting)
    assert engine.simulation.preview() is not None
    figures = engine.screen(range(1, 201))
    stormy = events.annual() > np.quantile(events.annual(), 0.8)
    seen, true = figures[stormy, -5], events.annual(how="sum")[stormy]  # the total SSI
    assert np.corrcoef(np.log(seen), np.log(true))[0, 1] > 0.95
    assert 0.7 < np.median(seen / true) < 1.1  # it has each site's peak, and SSI every step
    assert (
        PreviewScreen(engine.simulation.preview(), engine.stage, ()).balance.weights.size
        == figures.shape[1] - 6
    )


@pytest.mark.integration
def test_the_second_look_is_at_the_worst_years_in_full_and_at_a_metrics_own(tmp_path):
    corner = {"use": "ssi", "column": "corner", "region": {"lon": [6, 7.5], "lat": [48, 49]}}
    recipe = catmod.Recipe.load(STORMS | {"metrics": [corner]})
    events = catmod.run(recipe, tmp_path, years=800, workers=1)
    engine = Engine(Job(recipe.simulator, recipe.metrics, False), events.model, events.setting)

    def team(tasks):
        return (task(engine, None) for task in reversed(tasks))

    first = pooled_run.screen(engine, team, np.arange(800), False, False)
    ((figures, balance, rows),) = pooled_run.second_look(engine, team, first, False)
    assert rows.size == 10 and balance.portfolios == 150
    assert {events.annual().argmax(), events.annual("corner").argmax()} <= set(rows)
    ssi = figures[:, engine.screener(True).metrics["ssi_oep"]].astype(float) ** 4
    np.testing.assert_allclose(ssi, events.annual()[rows], rtol=0.004)


@pytest.mark.integration
def test_only_a_portfolio_that_is_seen_in_full_counts_as_the_users_own(tmp_path):
    (tmp_path / "book.csv").write_text("lon,lat,value\n7,48.5,100\n")
    book = {"exposure": str(tmp_path / "book.csv"), "vulnerability": "klawa-ulbrich"}
    metrics = [{"use": "ssi", "column": "other"}, {"use": "portfolio-loss", **book}]
    recipe = catmod.Recipe.load(STORMS | {"metrics": metrics})
    events = catmod.run(recipe, tmp_path / "set", years=1, workers=1)
    engine = Engine(Job(recipe.simulator, recipe.metrics, False), events.model, events.setting)
    closer = engine.screener(True)
    assert closer.balance.own == tuple(
        closer.metrics[f"portfolio_loss_{x}"] for x in ("oep", "aep")
    )
    assert engine.screener().balance.own == ()


@pytest.mark.integration
def test_a_pooled_run_speaks_of_its_portfolio_once(tmp_path, caplog):
    (tmp_path / "book.csv").write_text("lon,lat,value\n7,48.5,100\n30,48.5,1\n")
    book = {"exposure": str(tmp_path / "book.csv"), "vulnerability": "klawa-ulbrich"}
    recipe = STORMS | {"metrics": [{"use": "portfolio-loss", **book}]}
    with pytest.warns(catmod.CatmodWarning) as said, caplog.at_level("INFO", "catmod"):
        catmod.run(recipe, tmp_path / "set", years=4, pool=160, workers=1)
    assert sum("outside the simulated domain" in str(each.message) for each in said) == 1
    assert caplog.text.count("Share of the value") == 1


@pytest.mark.integration
def test_two_workers_choose_the_years_that_one_does(tmp_path):
    one, two = (
        catmod.run(STORMS, tmp_path / str(workers), years=110, pool=2200, workers=workers)
        for workers in (1, 2)
    )
    assert one.footprints().equals(two.footprints())
