"""What a pool of 20 times the years costs, and how much it reduces the 1-in-200's spread.

Each seed's pool is dealt into its 20 catalogues, each of which a run would keep with the same
chance. The spread of their losses is the error of the choice, and the pool's own error is added to
it. Plain runs are random years of the same pool. The choice sees neither the portfolios nor the
curves.
"""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod.losses.portfolio import PortfolioLoss
from catmod.runner.engine import Engine, Job
from catmod.runner.pooling import in_two_bytes
from catmod.runner.selection import Balance, deal
from catmod.toolkit.neighbours import nearest
from tests.benchmarks.measuring import EVENT_SETS, measure

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
MULTIPLE, PERIOD, INSURERS = 20, 200, 10
# The shares of years that are simulated, by each figure: the rest cannot reach a 1-in-200.
SHARE_BY_A_LIKE_FIGURE, SHARE_BY_ITS_OWN_LOSS = 0.015, 0.008
STATES = ["Texas", "Louisiana", "Alabama", "Florida", "South Carolina", "North Carolina"]
_FORKED = []


def portfolios(people, regions):
    """The nation, insurers whose shares of it vary by half from place to place, and regions."""
    shares = np.random.default_rng(7).lognormal(0, 0.5, (INSURERS, len(people)))
    return np.column_stack([people, *(people * each for each in [*shares, *regions])])


def germany():
    """Population by postcode, in all and by first digit, with the curve of Welker et al. (2021)."""
    places = pd.read_csv(DATA / "exposure/germany_postcodes.csv", dtype={"plz": str})
    curve = pd.read_csv(DATA / "vulnerability/schwierz_welker.csv")
    regions = [places.plz.str[0] == digit for digit in "0123456789"]
    values = portfolios(places.einwohner, regions)
    return places.lon, places.lat, values, lambda v: np.interp(v, curve.gust_ms, curve.mdr_welker)


def united_states():
    """Population by county, in all and in six states, with the curve of Emanuel (2011)."""
    places = pd.read_csv(DATA / "exposure/us_counties.csv")
    regions = [places.state_name == state for state in STATES]
    values = portfolios(places.population, regions)

    def curve(wind):
        cube = (np.maximum(wind - 25.7, 0) / (74.7 - 25.7)) ** 3
        return cube / (1 + cube)

    return places.longitude, places.latitude, values, curve


def annual_losses(engine, pool, portfolio, years):
    """With shape (year of the pool, occurrence or aggregate, portfolio); 0 but in `years`."""
    lon, lat, values, curve = portfolio
    site, km = nearest(engine.setting.sites, lon, lat)
    at_sites = np.zeros((len(engine.setting.sites), values.shape[1]))
    np.add.at(at_sites, site[km < 20], values[km < 20])
    annual = np.zeros((pool, 2, values.shape[1]))
    for year in years:
        for _, _, event in engine.events(range(year + 1, year + 2)):
            if event.site.size:
                peak = np.zeros(len(at_sites), np.float32)
                np.maximum.at(peak, event.site, event.values[0])
                hit = np.flatnonzero(peak)
                loss = curve(peak[hit]) @ at_sites[hit]
                annual[year] = np.maximum(annual[year, 0], loss), annual[year, 1] + loss
    return annual


def spread(name, years, seeds, portfolio, curve=None):
    found = {}
    for seed in range(1, seeds + 1):
        for choice, figures in one_pool(name, years, seed, portfolio, curve).items():
            found.setdefault(choice, []).append(figures)
            report(f"{name}, {years:,} years, {seed} seeds, {choice}", np.array(found[choice]))


def one_pool(name, years, seed, portfolio, curve):
    """With the name of its `curve`, the nation and the regions are also screened as metrics. That
    shows which years to simulate, and the nation's serves for a second choice that sees it."""
    recipe = catmod.Recipe.load(EVENT_SETS / f"{name}.toml").with_run(None, seed, None)
    pool = MULTIPLE * years
    lon, lat, values, _ = portfolio
    named = [
        PortfolioLoss(
            column=f"loss_{k}",
            exposure=pd.DataFrame({"lon": lon, "lat": lat, "value": values[:, k]}),
            vulnerability=curve,
            max_distance_km=20,
        )
        for k in ([0, *range(1 + INSURERS, values.shape[1])] if curve else [])
    ]
    with tempfile.TemporaryDirectory() as out:
        first = catmod.run(recipe, out, years=1, workers=1)
        job = Job(recipe.simulator, (*recipe.metrics, *named), False)
        engine = Engine(job, first.model, first.setting)
    weights, made_up = engine.balance
    starts, own = (
        np.arange(1, pool + 1, 100),
        np.arange(-2 * len(named), 0) + weights.size - made_up,
    )
    figures = np.concatenate(on_all_cores(partial(screened, engine), starts))
    telling = (figures[:, own] if named else figures).astype(np.float32)
    shares = np.full(telling.shape[1], SHARE_BY_ITS_OWN_LOSS if named else SHARE_BY_A_LIKE_FIGURE)
    shares[:2] = SHARE_BY_A_LIKE_FIGURE  # the nation's also stands for the uneven portfolios
    severe = [x > np.quantile(x, 1 - share) for x, share in zip(telling.T, shares, strict=True)]
    severe = np.flatnonzero(np.any(severe, axis=0))
    annual = sum(on_all_cores(partial(annual_losses, engine, pool, portfolio), severe))

    def without(hidden):
        balance = Balance(np.delete(weights, hidden), made_up)
        return variances(deal(np.delete(figures, hidden, axis=1), balance, years).T, annual)

    return {"unseen": without(own)} | ({"nation as a metric": without(own[2:])} if named else {})


def screened(engine, starts):
    years = (range(start, start + 100) for start in starts.tolist())
    return np.concatenate([in_two_bytes(engine.screen(each)) for each in years])


def on_all_cores(function, items):
    """The function of each core's share of the items, in processes that are forked with it."""
    with ProcessPoolExecutor(None, get_context("fork"), _FORKED.append, (function,)) as workers:
        return list(workers.map(_forked, np.array_split(items, os.cpu_count())))


def _forked(share):
    return _FORKED[0](share)


def variances(catalogues, annual):
    """Of the log of the 1-in-200, plain and pooled, and the pooled one's mean error."""

    def level(rows):
        return np.log(np.sort(annual[rows], axis=0)[-(len(rows) // PERIOD)])

    rng, (pool, years) = np.random.default_rng(1), (len(annual), catalogues.shape[1])
    plain = np.var([level(rng.integers(pool, size=years)) for _ in range(400)], axis=0)
    pooled = np.array([level(rows) for rows in catalogues])
    return (
        plain,
        pooled.var(axis=0) + plain / MULTIPLE,
        pooled.mean(axis=0) - level(np.arange(pool)),
    )


def report(title, seeds):
    plain, pooled, bias = seeds.mean(axis=0)
    plain_sd, pooled_sd, ratio = np.sqrt([plain, pooled, pooled / plain])
    for row, curve in enumerate(("occurrence", "aggregate")):
        insurers, regions = ratio[row, 1 : 1 + INSURERS], ratio[row, 1 + INSURERS :]
        print(
            f"{title}, {curve}: the national spread is {plain_sd[row, 0]:.1%} plain and "
            f"{pooled_sd[row, 0]:.1%} pooled, a ratio of {ratio[row, 0]:.2f}. Uneven national "
            f"portfolios have {insurers.mean():.2f} on average. The regions have "
            f"{regions.mean():.2f} on average and at most {regions.max():.2f}. The mean is "
            f"{bias[row, 0]:+.1%} from the whole pool's.",
            flush=True,
        )


def cost(name, years):
    recipe = EVENT_SETS / f"{name}.toml"
    measure("run", recipe, "--years", 1, "--pool", 2)  # compiles the kernels
    plain = measure("run", recipe, "--years", years)
    pooled = measure("run", recipe, "--years", years, "--pool", MULTIPLE * years)
    print(f"{name}, {years:,} years, plain: {plain}")
    print(f"Pooled: {pooled}; {pooled.wall_s / plain.wall_s:.2f} times as long")


def main(part="all", seeds="1"):
    """`part` may be `cost`, `germany` or `us`. They take about 5 minutes, and 10 and 15 a seed."""
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    if part in ("all", "cost"):
        for name in ("europe_benchmark", "germany_annual", "us_hurricane"):
            cost(name, 1000)
    if part != "cost" and not DATA.is_dir():
        sys.exit("The spreads need the real portfolios: CATMOD_SHARED names their folder.")
    if part in ("all", "germany"):
        spread("germany_annual", 10_000, int(seeds), germany())
    if part in ("all", "us"):
        spread("us_hurricane", 10_000, int(seeds), united_states(), "emanuel")


if __name__ == "__main__":
    main(*sys.argv[1:])
