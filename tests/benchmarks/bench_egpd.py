"""`egpd` against `gpd` on real gusts, in seasons and at stations that the fit did not see.

Levels are each station's observed 98th percentile, plus 0, 2 or 4 of its mean excesses over the
90th. Loss is the cube of the gust's relative excess over the 98th (Klawa and Ulbrich 2003).
Name records to run only those: `python -m tests.benchmarks.bench_egpd ireland`.
"""

import sys
import warnings
from datetime import date

import numpy as np
import pandas as pd

import catmod
from catmod_gpd_t.egpd import Egpd
from catmod_gpd_t.gpd import Gpd
from tests.benchmarks.bench_germany_loss import DATA

FOLDS = 4
WINTERS = {"months": [12, 1, 2], "start": date(1981, 12, 1)}
YEARS = {"start": date(1981, 1, 1), "end": date(2013, 12, 31), "exclude": ["spike"]}
RECORDS = {
    "germany": ("germany_gust", {**WINTERS, "end": date(2014, 2, 28)}),
    "ireland": ("ireland_gust", {**WINTERS, "end": date(2025, 2, 28)}),
    "germany_annual": ("germany_gust", YEARS),
}
DEFAULTS = {"gpd": (Gpd, {}), "egpd": (Egpd, {})}
OTHERS = {
    **{f"gpd, quantile {x}": (Gpd, {"quantile": x}) for x in (0.95, 0.99)},
    **{f"egpd, censor {x}": (Egpd, {"censor": x}) for x in (0.5, 0.9)},
    **{f"power, censor {x}": (Egpd, {"censor": x, "transform": "power"}) for x in (0, 0.75)},
}
CHANCES = np.geomspace(0.9, 1e-9, 400)


def read(name):
    folder, options = DATA / RECORDS[name][0], RECORDS[name][1]
    files = folder / "observations.csv.gz", folder / "stations.csv"
    return catmod.read_observations(files[0], sites=files[1], units="m/s", **options)


def damage(gust, usual):
    return np.maximum(gust / usual - 1, 0) ** 3


def by_day(margins, levels):
    """The chances of exceeding the levels, and then the expected damage: (day, figure, site)."""
    site, rows = np.arange(levels.shape[1]), []
    for day in np.arange(5, 375, 10) if margins.seasonal else [np.array(0)]:
        loss = damage(margins.level(CHANCES[:, None], site, day), levels[0])
        rows.append([*margins.exceedance(levels, site, day), -np.trapezoid(loss, CHANCES, axis=0)])
    return np.array(rows)


def predicted(margins, observations, levels):
    """The figures of `by_day` on the steps that were observed: (time, figure, site)."""
    table = by_day(margins, levels)[observations.day.astype(int) // 10 * margins.seasonal]
    return table * np.isfinite(observations.values[0])[:, None]


def compare(record, marginal, levels):
    values, season = record.values[0], record.hazard.season
    seen = np.stack([*(values > levels[:, None]), np.nan_to_num(damage(values, levels[0]))], axis=1)
    expected = np.empty(seen.shape)
    for fold in range(FOLDS):
        held = record.year % FOLDS == fold
        fitted = marginal.fit(record.of_years(np.unique(record.year[~held])))
        margins = fitted.as_recorded().at(record.sites, season)
        expected[held] = predicted(margins, record, levels)[held]
    totals = seen.sum(axis=(0, 2))
    ratios = expected.sum(axis=(0, 2)) / totals
    rest = pd.DataFrame(seen.sum(axis=2) - expected.sum(axis=2) / ratios).groupby(record.year).sum()
    fitted = marginal.fit(record)
    level = fitted.at(record.sites, season).season_level(1 / (200 * season.steps_per_year))
    row = dict(zip(["98th", "+2", "+4", "loss"], ratios, strict=True))
    row |= {"shape": fitted.summary()["shape"], "200 years": np.median(level)}
    return row, level, totals, np.sqrt((rest**2).sum()).to_numpy() / totals


def left_out(record, marginal):
    """The root mean square error of the level of one step in 200, at stations not fitted."""
    fold, season, errors = np.arange(len(record.sites)) % FOLDS, record.hazard.season, []
    for out in (fold == each for each in range(FOLDS)):
        margins = marginal.fit(record.at_sites(~out)).at(record.sites.take(out), season)
        errors += [
            *margins.season_level(0.005) - np.nanquantile(record.values[0][:, out], 0.995, 0)
        ]
    return np.sqrt(np.mean(np.square(errors)))


def main():
    if not DATA.is_dir():
        print("The real data are absent; CATMOD_SHARED names their folder")
        return
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    for name in sys.argv[1:] or RECORDS:
        record, annual = read(name), name.endswith("annual")
        record = record.at_sites(np.isfinite(record.values[0]).any(axis=0))
        values = record.values[0]
        usual, high = np.nanquantile(values, [0.98, 0.9], axis=0)
        excess = np.nanmean(np.where(values > high, values - high, np.nan), axis=0)
        levels, rows, at_200 = usual + np.outer([0, 2, 4], excess), {}, {}
        for label, (kind, options) in (DEFAULTS if annual else DEFAULTS | OTHERS).items():
            marginal = kind(covariates="auto", seasonal=annual, body=True, **options)
            rows[label], at_200[label], totals, errors = compare(record, marginal, levels)
            if label in DEFAULTS and not annual:
                rows[label]["left out"] = left_out(record, marginal)
        print(f"\n{name}: predicted over observed, in held-out seasons")
        print(pd.DataFrame(rows).T.round(3).to_string(na_rep=""))
        print(f"Observed: {totals.round(1)}, with relative errors {errors.round(2)}")
        ratio = np.quantile(at_200["egpd"] / at_200["gpd"], [0, 0.5, 1])
        print(f"200-year levels, egpd over gpd (least, median, most): {ratio.round(3)}", flush=True)


if __name__ == "__main__":
    main()
