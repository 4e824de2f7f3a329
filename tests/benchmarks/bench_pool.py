"""What a pool of 20 times the years costs, and how much it reduces the 1-in-200's spread.

One pool is dealt into its 20 catalogues, each of which a run would keep with the same chance. The
spread of their losses is the error of the choice, and the pool's own error is added to it. Plain
runs are random years of the same pool. The choice sees neither the portfolios nor the curves.
"""

import multiprocessing
import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import catmod
from catmod.losses.portfolio import PortfolioLoss
from catmod.runner.engine import Engine, Job
from catmod.runner.selection import deal
from catmod.toolkit.neighbours import nearest
from tests.benchmarks.measuring import EVENT_SETS, measure

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
MULTIPLE, PERIOD, INSURERS = 20, 200, 10
SIMULATED_SHARE = 0.015  # of years, by each figure: the rest cannot reach a 1-in-200
STATES = ["Texas", "Louisiana", "Alabama", "Florida", "South Carolina", "North Carolina"]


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


def spread(name, years, portfolio, curve=None):
    """With the name of its `curve`, the nation and the regions are also screened as metrics. That
    shows which years to simulate, and the nation's serves for a second choice that sees it."""
    recipe, pool = catmod.Recipe.load(EVENT_SETS / f"{name}.toml"), MULTIPLE * years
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
    weights = engine.screen(range(1, 2))[1]
    starts, seen = np.arange(1, pool + 1, 100), weights.size - 2 * len(named)
    figures = np.concatenate(on_all_cores(partial(screened, engine), starts))
    telling = figures[:, seen:] if named else figures
    severe = np.flatnonzero(
        (telling > np.quantile(telling, 1 - SIMULATED_SHARE, axis=0)).any(axis=1)
    )
    annual = sum(on_all_cores(partial(annual_losses, engine, pool, portfolio), severe))
    report(f"{name}, {years:,} years", deal(figures[:, :seen], weights[:seen], years).T, annual)
    if named:
        dealt = deal(figures[:, : seen + 2], weights[: seen + 2], years)
        report("With the nation as a metric", dealt.T, annual)


def screened(engine, starts):
    return np.concatenate(
        [engine.screen(range(start, start + 100))[0] for start in starts.tolist()]
    )


def on_all_cores(function, items):
    """The function of each core's share of the items, in processes that are forked with it."""
    context = multiprocessing.get_context("fork")
    queues = []
    for share in np.array_split(items, os.cpu_count()):
        queues.append(queue := context.SimpleQueue())
        context.Process(target=lambda q=queue, s=share: q.put(function(s)), daemon=True).start()
    return [queue.get() for queue in queues]


def report(title, catalogues, annual):
    def level(rows):
        return np.log(np.sort(annual[rows], axis=0)[-(len(rows) // PERIOD)])

    rng, (pool, years) = np.random.default_rng(1), (len(annual), catalogues.shape[1])
    plain_sd = np.std([level(rng.integers(pool, size=years)) for _ in range(400)], axis=0)
    pooled = np.array([level(rows) for rows in catalogues])
    pooled_sd = np.sqrt(pooled.var(axis=0) + plain_sd**2 / MULTIPLE)
    ratio, bias = pooled_sd / plain_sd, pooled.mean(axis=0) - level(np.arange(pool))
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


def main(part="all"):
    """`part` may be `cost`, `germany` or `us`, which take about 5, 10 and 15 minutes."""
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    if part in ("all", "cost"):
        for name in ("europe_benchmark", "germany_annual", "us_hurricane"):
            cost(name, 1000)
    if part != "cost" and not DATA.is_dir():
        sys.exit("The spreads need the real portfolios: CATMOD_SHARED names their folder.")
    if part in ("all", "germany"):
        spread("germany_annual", 10_000, germany())
    if part in ("all", "us"):
        spread("us_hurricane", 10_000, united_states(), "emanuel")


if __name__ == "__main__":
    main(*sys.argv[1:])
