"""What a pool of 20 times the years costs, and how much it reduces the 1-in-200's spread.

Each seed's pool is dealt into its 20 catalogues, each of which a run would keep with the same
chance. The spread of their losses is the error of the choice, and the pool's own error is added to
it. Plain runs are random years of the same pool. The choice sees neither the portfolios nor the
curves.

With fewer than 20 seeds, more pools are drawn at random from the years of them all, until there are
20. Those overlap, so the same years are also cut into 20 smaller pools, which are independent.
"""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import catmod
from catmod.engine.pooling import pooled_run as pooling
from catmod.engine.pooling.selection import Balance, View, deal
from catmod.engine.runner.engine import Engine, Job
from catmod.toolkit.neighbours import nearest
from tests.benchmarks.bench_speed import HEADLINE
from tests.benchmarks.measuring import EVENT_SETS, measure

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
YEARS, MULTIPLE, PERIOD, INSURERS = 10_000, 20, 200, 10
FEWEST_POOLS = 20
# The shares of years that are simulated, by each figure: the rest cannot reach a 1-in-200.
SHARE_BY_A_LIKE_FIGURE, SHARE_BY_ITS_OWN_LOSS = 0.015, 0.009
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


def event_losses(sites, portfolio):
    """A function that gives an event's loss to each portfolio."""
    lon, lat, values, curve = portfolio
    site, km = nearest(sites, lon, lat)
    at_sites = np.zeros((len(sites), values.shape[1]))
    np.add.at(at_sites, site[km < 20], values[km < 20])
    insured = at_sites.any(axis=1)

    def losses(event):
        rows = insured[event.site]
        hit, place = np.unique(event.site[rows], return_inverse=True)
        peak = np.zeros(hit.size, np.float32)
        np.maximum.at(peak, place, event.values[0, rows])
        return curve(peak) @ at_sites[hit]

    return losses


def annual_losses(engine, losses, years):
    """With shape (year, occurrence or aggregate, portfolio)."""
    annual = []
    for year in years:
        each = [losses(event) for _, _, event in engine.events(range(year + 1, year + 2))]
        annual.append([np.max(each, axis=0), np.sum(each, axis=0)])
    return np.array(annual)


def one_pool(name, seed, portfolio, named, size=MULTIPLE * YEARS):
    """A seed's views, the columns that are the portfolios' own, and the true
    annual losses of the severe years.

    With `named`, the nation and the regions are also screened as metrics. That shows which years to
    simulate, and the nation's serves for a second choice that sees it.
    """
    recipe = catmod.Recipe.load(EVENT_SETS / f"{name}.toml").with_run(None, seed, None)
    with tempfile.TemporaryDirectory() as out:
        first = catmod.run(recipe, out, years=1, workers=1)
        model, setting = first.model, first.setting
    losses, count = event_losses(setting.sites, portfolio), portfolio[2].shape[1]
    shown = [0, *range(1 + INSURERS, count)] if named else []
    metric = SimpleNamespace(
        column_name="loss",
        prepare=lambda _: (
            lambda event: dict(zip(map(str, shown), losses(event)[shown], strict=True))
        ),
    )
    job = Job(recipe.simulator, (*recipe.metrics, *[metric] * named), False)
    engine = Engine(job, model, setting)

    def team(tasks):
        shares = on_all_cores(lambda share: [task(engine, None) for task in share], tasks)
        return chain.from_iterable(shares)

    first = pooling.screen(engine, team, np.arange(size), False, False)
    views = [first, *pooling.second_look(engine, team, first, False)]
    figures, balance, _ = first
    own = last_figures(balance, 2 * len(shown))
    telling = (figures[:, own] if named else figures).astype(np.float32)
    shares = np.full(telling.shape[1], SHARE_BY_ITS_OWN_LOSS if named else SHARE_BY_A_LIKE_FIGURE)
    shares[:2] = SHARE_BY_A_LIKE_FIGURE  # the nation's also stands for the uneven portfolios
    severe = [x > np.quantile(x, 1 - share) for x, share in zip(telling.T, shares, strict=True)]
    severe = np.flatnonzero(np.any(severe, axis=0))
    annual = np.zeros((len(figures), 2, count))
    simulate = partial(annual_losses, engine, losses)
    annual[severe] = np.concatenate(on_all_cores(simulate, severe.tolist()))
    return views, own, annual


def last_figures(balance, count):
    """The places of the last metrics' figures."""
    return np.arange(-count, 0) + balance.weights.size - balance.portfolios


def on_all_cores(function, items):
    """The function of each core's share of the items, in processes that are forked with it."""
    shares = [
        [items[i] for i in each] for each in np.array_split(range(len(items)), os.cpu_count())
    ]
    with ProcessPoolExecutor(None, get_context("fork"), _FORKED.append, (function,)) as workers:
        return list(workers.map(_forked, shares))


def _forked(share):
    return _FORKED[0](share)


def spread(name, pools):
    """`pools` lists what `one_pool` gives, for each seed."""
    _, own, _ = pools[0]
    # Below this, the years that were not simulated would be missed.
    known = SHARE_BY_ITS_OWN_LOSS if own.size else SHARE_BY_A_LIKE_FIGURE
    annual = np.concatenate([np.maximum(x, np.quantile(x, 1 - known, axis=0)) for *_, x in pools])
    views = [joined(each) for each in zip(*(views for views, *_ in pools), strict=True)]

    def dealt(years, hidden, share):
        shown = tuple(np.setdiff1d(own, hidden))
        each = ((deal([*cut(views, rows, hidden, shown)], years), rows) for rows in share)
        return [levels(catalogues.T, annual[rows]) for catalogues, rows in each]

    smaller = min(len(annual) // (MULTIPLE * FEWEST_POOLS), YEARS)
    cases = [(years, "unseen", own) for years in sorted({YEARS, smaller}, reverse=True)]
    cases += [(YEARS, "nation as a metric", own[2:])] if own.size else []
    for years, choice, hidden in cases:
        rows = rows_of_pools(len(annual), MULTIPLE * years)
        found = chain.from_iterable(on_all_cores(partial(dealt, years, hidden), rows))
        report(f"{name}, {len(rows)} pools, {years:,} years, {choice}", *zip(*found, strict=True))


def joined(views):
    """One view of the years of all the seeds."""
    figures, balance = np.concatenate([view.figures for view in views]), views[0].balance
    if views[0].rows is None:
        return View(figures, balance)
    rows = [view.rows + seed * MULTIPLE * YEARS for seed, view in enumerate(views)]
    return View(figures, balance, np.concatenate(rows))


def rows_of_pools(total, size):
    rng, apart = np.random.default_rng(2), np.arange(total - total % size).reshape(-1, size)
    return [
        *apart,
        *(np.sort(rng.permutation(total)[:size]) for _ in range(len(apart), FEWEST_POOLS)),
    ]


def cut(views, rows, hidden, own):
    """The views of a pool of some `rows` alone, without the first one's `hidden` figures."""
    (figures, (weights, portfolios, _), _), *closer = views
    shown = np.delete(np.arange(weights.size), hidden)
    yield View(figures.T[np.ix_(shown, rows)].T, Balance(weights[shown], portfolios, own))
    for figures, balance, seen in closer:
        inside = np.isin(seen, rows)
        yield View(figures[inside], balance, np.searchsorted(rows, seen[inside]))


def levels(catalogues, annual):
    """The log of the 1-in-200 of plain runs, of each catalogue, and of the whole pool."""

    def level(rows):
        return np.log(np.sort(annual[rows], axis=0)[-(len(rows) // PERIOD)])

    rng, (pool, years) = np.random.default_rng(1), (len(annual), catalogues.shape[1])
    plain = [level(rng.integers(pool, size=years)) for _ in range(400)]
    return plain, [level(rows) for rows in catalogues], level(np.arange(pool))


def report(title, plain, pooled, whole):
    plain_sd = np.var(plain, axis=1).mean(axis=0) ** 0.5
    pooled_sd = (np.var(pooled, axis=1).mean(axis=0) + plain_sd**2 / MULTIPLE) ** 0.5
    ratio, bias = pooled_sd / plain_sd, np.mean(pooled, axis=(0, 1)) - np.mean(whole, axis=0)
    plain_bias = np.mean(plain, axis=(0, 1)) - np.mean(whole, axis=0)
    direct = np.std(pooled, axis=(0, 1), ddof=1) / plain_sd
    for row, curve in enumerate(("occurrence", "aggregate")):
        insurers, regions = ratio[row, 1 : 1 + INSURERS], ratio[row, 1 + INSURERS :]
        print(
            f"{title}, {curve}: the national spread is {plain_sd[row, 0]:.1%} plain and "
            f"{pooled_sd[row, 0]:.1%} pooled, a ratio of {ratio[row, 0]:.3f}, or "
            f"{direct[row, 0]:.3f} straight from all the catalogues. Uneven national "
            f"portfolios have {insurers.mean():.2f} on average. The regions have "
            f"{regions.mean():.2f} on average and at most {regions.max():.2f}. The national "
            f"mean is {bias[row, 0]:+.1%} from the whole pools', and the plain runs' is "
            f"{plain_bias[row, 0]:+.1%}. No portfolio's is over {abs(bias[row]).max():.1%} away.",
            flush=True,
        )


def as_metric(seeds):
    """The error for the German population when it is a metric of the run, with fewer years kept."""
    (lon, lat, values, curve), (years, size), errors = germany(), HEADLINE, []
    for seed in seeds:
        nation = lon, lat, values[:, :1], curve
        (first, second), _, annual = one_pool("germany_annual", seed, nation, True, size)
        annual = np.maximum(annual, np.quantile(annual, 1 - SHARE_BY_ITS_OWN_LOSS, axis=0))
        balance = second.balance._replace(own=tuple(last_figures(second.balance, 2)))
        catalogues = deal([first, second._replace(balance=balance)], years).T
        plain, pooled, _ = (np.squeeze(x) for x in levels(catalogues, annual))
        errors.append([pooled.var(axis=0), plain.var(axis=0) * years / size])
    for name, choice, pool in zip(("OEP", "AEP"), *np.mean(errors, axis=0) ** 0.5, strict=True):
        print(
            f"{years:,} years of {size:,}, {name}: the choice errs by {choice:.2%} and the pool by "
            f"{pool:.2%}, or {np.hypot(choice, pool):.2%} in all",
            flush=True,
        )


def cost(name, years):
    recipe = EVENT_SETS / f"{name}.toml"
    measure("run", recipe, "--years", 1, "--pool", 2)  # compiles the kernels
    plain = measure("run", recipe, "--years", years)
    pooled = measure("run", recipe, "--years", years, "--pool", MULTIPLE * years)
    print(f"{name}, {years:,} years, plain: {plain}")
    print(f"Pooled: {pooled}; {pooled.wall_s / plain.wall_s:.2f} times as long")


def main(part="all", seeds="2"):
    """`part` may be `cost`, `metric`, `germany` or `us`. The first takes 5 minutes. The others take
    3 to 20 minutes a seed, and `us` 1.5 GB of memory a seed."""
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    if part in ("all", "cost"):
        for name in ("europe_benchmark", "germany_annual", "us_hurricane"):
            cost(name, 1000)
    if part != "cost" and not DATA.is_dir():
        sys.exit("The spreads need the real portfolios: CATMOD_SHARED names their folder.")
    if part in ("all", "metric"):
        as_metric(range(3, 3 + int(seeds)))  # the dealing's ladders were chosen on seeds 1 and 2
    for key, name, portfolio in [
        ("germany", "germany_annual", germany),
        ("us", "us_hurricane", united_states),
    ]:
        if part in ("all", key):
            pools = [one_pool(name, k + 1, portfolio(), key == "us") for k in range(int(seeds))]
            spread(name, pools)


if __name__ == "__main__":
    main(*sys.argv[1:])
