"""What a pool of 20 times the years costs, and how much it reduces the 1-in-200's spread.

The portfolios and the curve are synthetic, and the choice of years sees neither. `POOL_YEARS` and
`POOL_SEEDS` set the size: the defaults take about two hours on two cores.
"""

import os
import tempfile
import warnings

import numpy as np

import catmod
from catmod.toolkit.geometry import great_circle_km
from catmod.toolkit.neighbours import spread_out
from tests.benchmarks.measuring import EVENT_SETS, measure

YEARS, SEEDS = int(os.environ.get("POOL_YEARS", 4000)), int(os.environ.get("POOL_SEEDS", 20))
MULTIPLE, PERIOD, REGIONS = 20, 200, 10


def portfolios(sites):
    """Uneven values, (site, portfolio): over the whole domain, then in discs of a fifth of it."""
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 1, len(sites))
    columns = [values]
    for centre in rng.choice(spread_out(sites, 100), REGIONS, replace=False):
        km = great_circle_km(sites.lon, sites.lat, sites.lon[centre], sites.lat[centre])
        columns.append(values * (km < np.quantile(km, 0.2)))
    return np.column_stack(columns)


def event_losses(event, threshold, values):
    """By a curve that is steeper than the choice's cube, and that saturates."""
    peak = np.zeros(threshold.size, np.float32)
    np.maximum.at(peak, event.site, event.values[0])
    site = np.flatnonzero(peak > threshold)
    excess = ((peak[site] - threshold[site]) / 40) ** 3.5
    return excess / (1 + excess) @ values[site]


def levels(recipe, seed, pool):
    """The 1-in-200 loss, with shape (occurrence or aggregate, portfolio)."""
    with tempfile.TemporaryDirectory() as out:
        events = catmod.run(recipe, out, years=YEARS, seed=seed, pool=pool)
        values, annual = portfolios(events.sites), np.zeros((YEARS, 2, 1 + REGIONS))
        for _, year, event in events.iter_events():
            if event.site.size:
                loss = event_losses(event, events.setting.threshold, values)
                annual[year - 1] = np.maximum(annual[year - 1, 0], loss), annual[year - 1, 1] + loss
    return np.sort(annual, axis=0)[-(YEARS // PERIOD)]


def spread(name):
    recipe = EVENT_SETS / f"{name}.toml"
    plain = np.log([levels(recipe, 1000 + seed, None) for seed in range(SEEDS)])
    pooled = np.log([levels(recipe, seed, MULTIPLE * YEARS) for seed in range(SEEDS)])
    (plain_sd, pooled_sd), bias = (x.std(axis=0, ddof=1) for x in (plain, pooled)), pooled - plain
    for row, curve in enumerate(("occurrence", "aggregate")):
        error = np.hypot(plain_sd[row, 0], pooled_sd[row, 0]) / np.sqrt(SEEDS)
        print(
            f"{name}, {curve}, {SEEDS} seeds of {YEARS:,} years: the whole domain's spread is "
            f"{plain_sd[row, 0]:.1%} plain and {pooled_sd[row, 0]:.1%} pooled; the regions' "
            f"{plain_sd[row, 1:].mean():.1%} and {pooled_sd[row, 1:].mean():.1%}; the means differ "
            f"by {bias[:, row, 0].mean():+.1%} (standard error {error:.1%})"
        )


def cost(name, years):
    recipe = EVENT_SETS / f"{name}.toml"
    measure("run", recipe, "--years", 1, "--pool", 2)  # compiles the kernels
    plain = measure("run", recipe, "--years", years)
    pooled = measure("run", recipe, "--years", years, "--pool", MULTIPLE * years)
    print(f"{name}, {years:,} years, plain: {plain}")
    print(f"Pooled: {pooled}; {pooled.wall_s / plain.wall_s:.2f} times as long")


def main():
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    for name in ("europe_benchmark", "germany_annual", "us_hurricane"):
        cost(name, 1000)
    for name in ("germany_annual", "us_hurricane"):
        spread(name)


if __name__ == "__main__":
    main()
