"""The dependence over several countries: the figures of docs/evidence/europe.md.

Name the studies to run, such as `cells tails`; by default, all of them.
"""

import os
import sys
import time
import warnings
from functools import cache
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import catmod
from catmod.engine.placement import simulation_sites
from catmod.inputs.recipe import Recipe
from catmod.toolkit.geometry import Projection, great_circle_km
from catmod_gpd_t.elliptical import StudentT
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.pairwise_likelihood import CellTable, PairLikelihood, TailClasses
from tests.benchmarks.measuring import EVENT_SETS
from tests.plugins.gpd_t import test_geography as synthetic

DATA = Path(os.environ.get("CATMOD_SHARED", EVENT_SETS.parents[1] / "shared")) / "data"
NETWORKS = {"IE": "ireland", "NL": "netherlands", "NL ": "netherlands_coast", "DE": "germany"}
NETWORKS |= {"FR": "france"}
RECIPE, YEARS, CELL_YEARS = EVENT_SETS / "europe_annual.toml", 10_000, 500


@cache
def winters():
    """October to March of 1981 to 2014 in four countries, as exceedance probabilities."""
    networks = [
        {
            "name": name,
            "path": DATA / f"{name}_gust/observations.csv.gz",
            "sites": DATA / f"{name}_gust/stations.csv",
            "units": "0.1 m/s" if name == "netherlands" else "m/s",
        }
        for name in NETWORKS.values()
    ]
    period = {"months": [10, 11, 12, 1, 2, 3], "start": "1981-10-01", "end": "2014-03-31"}
    observations = catmod.read_observations(networks, exclude=["spike"], **period)
    return observations, Gpd(covariates=["elevation"]).fit(observations)


def country_of(sites):
    codes = {name: code.strip() for code, name in NETWORKS.items()}
    return np.array([codes[name] for name in sites.network])


def cell_masks(sites):
    country, names = country_of(sites), ["IE", "NL", "DE", "FR"]
    km = great_circle_km(sites.lon[:, None], sites.lat[:, None], sites.lon, sites.lat)
    np.fill_diagonal(km, -1)
    masks = {
        f"{name}, {low} to {high} km": np.outer(*[country == name] * 2) & (km >= low) & (km < high)
        for name in names
        for low, high in pairwise([0, 100, 300, 700])
    }
    for one, other in combinations(names, 2):
        mask = np.outer(country == one, country == other)
        masks[f"{one} with {other}"] = mask | mask.T
    return masks


def simulated_chances(process, observations, rates):
    """For each rate: the chance that the second of two sites exceeds when the first does."""
    season, sites = observations.hazard.season, observations.sites
    sampler, rng = process.sampler(sites, season, 1), np.random.default_rng(0)
    windows = [range(day, day + 1) for day in range(season.steps_per_year)]
    levels = [sampler.latent.level(np.array(rate), 0, np.zeros(())) for rate in rates]
    joint = np.zeros((len(rates), len(sites), len(sites)))
    for _ in range(CELL_YEARS):
        fields = np.array([field[0, 0].copy() for field in sampler.draw(rng, windows)])
        for total, level in zip(joint, levels, strict=True):
            total += (above := (fields > level).astype(np.float32)).T @ above
    return [each / np.diag(each)[:, None] for each in joint]


def compared(process, observations, rates=(0.015, 0.003)):
    """Simulated over observed in each cell, starred if outside the band of resampled seasons."""
    values, columns = observations.values[0], {}
    present = np.isfinite(values) & (np.isfinite(values).sum(axis=0) > 500)
    seasons = [observations.year == year for year in range(observations.years)]
    picks = np.random.default_rng(0).integers(len(seasons), size=(2000, len(seasons)))
    for rate, model in zip(rates, simulated_chances(process, observations, rates), strict=True):
        above = ((values > np.nanquantile(values, 1 - rate, axis=0)) & present).astype(np.float32)
        joint, seen = (np.array([above[s].T @ x[s] for s in seasons]) for x in (above, present))
        column = {}
        for name, mask in cell_masks(observations.sites).items():
            both, first = joint[:, mask].sum(axis=1), seen[:, mask].sum(axis=1)
            band = np.nanquantile(both[picks].sum(1) / first[picks].sum(1), [0.025, 0.975])
            ours = np.average(model[mask], weights=seen[:, mask].sum(axis=0))
            star = "" if band[0] <= ours <= band[1] else "*"
            column[name] = f"{ours * first.sum() / both.sum():.2f}{star}"
        columns[f"{100 - 100 * rate:g}%"] = column | {
            "outside": "".join(column.values()).count("*")
        }
    return pd.DataFrame(columns)


def cells():
    """In the fitted seasons; then in the odd or even ones, for a fit to the others."""
    observations, marginal = winters()
    data, tables = marginal.probabilities(observations), {}
    kinds = {"stationary": StudentT(stationary=True), "default": StudentT()}
    for name, dependence in kinds.items():
        start, process = time.process_time(), dependence.fit(data)
        middle, _ = time.process_time(), dependence.refit(process, data)
        print(f"{name}: fit {middle - start:.1f} s, refit {time.process_time() - middle:.1f} s CPU")
        print(process.summary())
        tables[name] = compared(process, observations)
    print(pd.concat(tables, axis=1).to_string())
    halves = [observations.of_years(np.arange(first, observations.years, 2)) for first in (0, 1)]
    for fitted, unseen in (halves, halves[::-1]):
        classes = TailClasses(marginal.probabilities(unseen), Projection.around(unseen.sites))
        likelihood = PairLikelihood(classes, pairs := classes.pairs())
        for name, dependence in kinds.items():
            process = dependence.fit(marginal.probabilities(fitted))
            places = process.places(classes.points)
            correlation = process.between(places[pairs.first], places[pairs.second])
            score = likelihood(correlation, process.degrees_of_freedom)
            outside = compared(process, unseen, [0.015]).loc["outside"].item()
            print(f"Held-out half, {name}: log-likelihood {score:.1f}, {outside} cells outside")


def tails(folds=6):
    """Would a local χ² earn its place? Near pairs would share one, and so be Student-t.

    Each band of distance gets its own ν and its own shift of the fitted correlations, which is more
    freedom than such a model has. The gain is over a shift alone, on held-out seasons.
    """
    observations, marginal = winters()
    data = marginal.probabilities(observations)
    process = StudentT(**synthetic.STILL).fit(data)
    classes = TailClasses(data, process.projection)
    pairs, places = classes.pairs(folds=folds), process.places(classes.points)
    fisher_z = np.arctanh(process.between(places[pairs.first], places[pairs.second]))
    km, nus = np.hypot(pairs.east, pairs.north), [None, 100, 30, 15, 8, 5]
    tables = [CellTable(classes, nu) for nu in nus]
    for low, high in pairwise([0, 50, 100, 300, 700, 3000]):
        band = (km >= low) & (km < high)
        scores = pairs.weight * np.array(
            [
                [
                    np.einsum(
                        "pfc,pc->f",
                        pairs.folds[band],
                        np.log(table(np.tanh(fisher_z[band] + shift)).clip(min=1e-15)),
                    )
                    for shift in np.linspace(-0.3, 0.1, 41)
                ]
                for table in tables
            ]
        )
        t, normal = (x.reshape(-1, folds) for x in (scores, scores[0]))
        t, normal = (x[(x.sum(1, keepdims=True) - x).argmax(0), range(folds)] for x in (t, normal))
        best, gains = nus[scores.sum(axis=2).max(axis=1).argmax()], t - normal
        error = gains.std(ddof=1) * np.sqrt(folds)
        print(f"{low} to {high} km: ν {best}, gain {gains.sum():.2f} ± {error:.2f}")


def recovery():
    """How often synthetic records are fitted as varying, and the error of their correlations."""
    for varied, records in ((False, 30), (True, 10)):
        truth = synthetic.true_correlation(synthetic.POINTS, varied)
        root, rows = np.linalg.cholesky(truth), []
        for seed in range(records):
            rng = np.random.default_rng(100 + seed)
            latent = rng.standard_normal((33, 90, len(root)))
            for day in range(1, 90):  # weather persists, and seasons differ
                latent[:, day] = 0.5 * latent[:, day - 1] + np.sqrt(0.75) * latent[:, day]
            latent = np.sqrt(0.9) * latent + np.sqrt(0.1) * rng.standard_normal((33, 1, len(root)))
            chances = special.ndtr(-latent @ root.T)
            ours, flat = (synthetic.fitted(chances, stationary=x) for x in (False, True))
            errors = [synthetic.rms(synthetic.error(x, truth)) for x in (ours, flat)]
            rows.append([ours.geography is not None, ours.short_share > 0, *errors])
        names = ["varying", "short range", "error", "error if stationary"]
        print(
            "Varied" if varied else "Stationary", pd.DataFrame(rows, columns=names).mean().to_dict()
        )


def speed(years=30):
    """An event of `europe_annual` over one of its process made stationary, in turns."""
    model, recipe = catmod.Model.load(EVENT_SETS / "models/europe_annual"), Recipe.load(RECIPE)
    flat = model.dependence.model_copy(update={"geography": None, "short_share": 0.0})
    sites, season = simulation_sites(recipe.simulator, None, []), model.hazard.season
    windows = [range(day, day + 3) for day in range(0, 363, 3)]
    samplers = [each.sampler(sites, season, 3) for each in (model.dependence, flat)]
    seconds = np.zeros((years + 1, 2))
    for year, which in np.ndindex(seconds.shape):
        start = time.process_time()
        for _ in samplers[which].draw(np.random.default_rng(year), windows):
            pass
        seconds[year, which] = time.process_time() - start
    ours, theirs = seconds[1:].mean(axis=0) / len(windows) * 1e3
    print(f"{len(sites):,} cells, latent field alone: {ours:.2f} ms and {theirs:.2f} ms stationary")
    print(f"Ratio: {ours / theirs:.2f}")


def country_losses(years):
    """Each event's loss in each country as a share of its value, by the curve of Welker et al.

    A region's people are shared among the cells of its country that are nearest to its centre.
    Events are drawn from the model and not stored, and gusts under 25 m/s, which damage under two
    millionths of a value, are passed over. That is three times as quick as a run.
    """
    model, recipe = catmod.Model.load(EVENT_SETS / "models/europe_annual"), Recipe.load(RECIPE)
    sites = simulation_sites(recipe.simulator, model.sites, model.marginal.covariates())
    regions = pd.read_csv(DATA / "exposure/europe_nuts3.csv")
    regions = regions.assign(country=regions.country.replace("UK", "GB")).query("lat > 41")
    codes, country = np.unique(sites.labels["country"], return_inverse=True)
    people = np.zeros(len(sites))
    for number, code in enumerate(codes):
        own = regions[regions.country == code].dropna(subset="population_2018")
        index = np.flatnonzero(country == number)
        for region in own.itertuples():
            km = great_circle_km(region.lon, region.lat, sites.lon[index], sites.lat[index])
            count = max(round(region.area_km2 / sites.area_km2[index[km.argmin()]]), 1)
            share = region.population_2018 / own.population_2018.sum()
            people[index[km.argsort()[:count]]] += share / count
    curve = pd.read_csv(DATA / "vulnerability/schwierz_welker.csv")
    season, everywhere = model.hazard.season, np.arange(len(sites))
    margins, sampler = model.marginal.at(sites, season), model.dependence.sampler(sites, season, 3)
    windows = [range(365)[day : day + 3] for day in range(0, 365, 3)]
    days = np.array([np.mean(window) for window in windows])
    lowest = [margins.exceedance(np.full(len(sites), 25.0), everywhere, day) for day in days]
    lowest = sampler.latent.level(np.clip(lowest, 1e-12, 1), everywhere, 0).astype(np.float32)
    loss = np.zeros((years, len(windows), codes.size))
    for year, rng in enumerate(np.random.default_rng(1).spawn(years)):
        rows = []
        for event, field in enumerate(sampler.draw(rng, windows)):
            site = np.flatnonzero((peak := field[0].max(axis=0)) > lowest[event])
            rows.append((np.full(site.size, event), site, peak[site]))
        event, site, peak = map(np.concatenate, zip(*rows, strict=True))
        gust = margins.level(sampler.latent.exceedance(peak, site, days[event]), site, days[event])
        damage = np.interp(gust, curve.gust_ms, curve.mdr_welker) * people[site]
        np.add.at(loss[year], (event, country[site]), damage)
    year = pd.Index(np.repeat(np.arange(years) + 1, len(windows)), name="year")
    population = regions.groupby("country").population_2018.sum()[codes]
    return pd.DataFrame(loss.reshape(year.size, -1), year, codes), population


def solvency(years=YEARS):
    loss, people = country_losses(years)
    named = loss.columns.str.replace("GB", "UK")
    factor = pd.read_csv(DATA / "solvency2/specified_loss.csv", index_col=0).windstorm[named].values
    stated = pd.read_csv(DATA / "solvency2/country_correlations.csv", index_col=0).loc[named, named]
    loss["all"] = loss @ people / people.sum()
    worst = loss.groupby("year").max().reindex(range(1, years + 1), fill_value=0)
    picks = np.random.default_rng(0).integers(years, size=(1000, years))
    band = np.quantile(
        [np.quantile(worst.values[pick], 0.995, axis=0) for pick in picks], [0.025, 0.975], axis=0
    )
    level, share = worst.quantile(0.995), (people / people.sum()).values
    formula = np.sqrt(share * factor @ stated.values @ (share * factor))
    table = {"1-in-200": level, "from": band[0], "to": band[1]}
    table = 100 * pd.DataFrame(table | {"Solvency II": [*factor, formula]})
    print(
        f"{years:,} years, in % of value\n",
        table.assign(ratio=table["1-in-200"] / table["Solvency II"]).round(4),
    )
    parts = share * level.values[:-1]
    print(f"Ours by its correlations: {100 * np.sqrt(parts @ stated.values @ parts):.4f}")
    ours, theirs = level["all"] / parts.sum(), formula / (share @ factor)
    print(f"Together over the sum of the countries: {ours:.2f}, and by the formula {theirs:.2f}")
    rows = []
    for (i, one), (j, other) in combinations(enumerate(loss.columns[:-1]), 2):
        both = (loss[one] / level[one] + loss[other] / level[other]).groupby("year").max()
        implied = both.reindex(worst.index, fill_value=0).quantile(0.995) ** 2 / 2 - 1
        rows.append(
            [one, other, worst[one].corr(worst[other], "spearman"), implied, stated.iloc[i, j]]
        )
    pairs = pd.DataFrame(rows, columns=["one", "other", "rank", "at 1-in-200", "Solvency II"])
    print(
        pairs.round(2).to_string(), pairs.groupby("Solvency II").mean(numeric_only=True), sep="\n"
    )


def main(arguments):
    if not DATA.is_dir():
        print("Skipped: the real data are not distributed; CATMOD_SHARED names their folder.")
        return
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    studies = {each.__name__: each for each in (cells, tails, recovery, speed, solvency)}
    with threadpool_limits(1), np.errstate(invalid="ignore"):
        for name in arguments or studies:
            studies[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
