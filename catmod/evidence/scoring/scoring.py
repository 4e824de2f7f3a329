"""`catmod.score`: recipes side by side, by cross-validation over whole seasons."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, CatmodWarning, on_disk, warn
from catmod.core.interfaces.simulator import Setting
from catmod.core.progress import bar
from catmod.core.registry import installed
from catmod.engine.fitting import single_threaded
from catmod.engine.metrics.cubic import cubic_excess
from catmod.evidence.scoring.brier import stacking_weights
from catmod.evidence.scoring.candidates import Candidate, candidate
from catmod.evidence.scoring.parts import PARTS, Damage, Judge
from catmod.evidence.scoring.past import Past
from catmod.inputs.recipe.parsing import Parser
from catmod.risk.exporters.atomic_output import atomic_output
from catmod.risk.losses.portfolio import PortfolioLoss, Valuation
from catmod.toolkit.neighbours import nearest, spread_out

_FEWEST_SEASONS, _REGIONS = 5, 4
_STANDARD_ERRORS = 2


def score(
    recipes: Sequence[Any] | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    exposure: "TableLike | None" = None,
    vulnerability: "TableLike | None" = None,
    folds: int = 5,
    years: int = 400,
    seed: int = 1,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Score recipes on seasons that their fits did not see.

    The seasons are dealt into folds. For each fold, every recipe is fitted to the other seasons and
    simulated at the observed sites. For hurricanes, the years of the tracks are held out.

    Args:
        recipes: Recipes of the same observations, as TOML files, dicts, stored models or event
            sets. A dict of them gives each a name.
        out: A TOML file to write, as a recipe that blends them by their weights.
        exposure: An OED location table, or a table of lon, lat (in degrees) and value, by whose
            loss events are measured. Without it, they are measured by their severity index.
        vulnerability: That portfolio's curves, or the name of a published curve.
        folds: The number of folds.
        years: How many years to simulate from each fit.
        seed: The seed of those years, which is the same for every recipe.
        overwrite: Whether to replace `out`.
        progress: Whether to show a progress bar. By default it is shown in a notebook.

    Returns:
        A row for each `recipe`, in the order given. It has the `score`, which is better when lower;
        its `difference` from the best and the `standard_error` of that; whether the record shows it
        to be `worse` than the best, by two standard errors; and its stacking `weight`. The score is
        the sum of the columns `sites`, `events`, `regions` and `season`. Scores compare only within
        one table. A recipe with [climate] is told each held-out season's indices. For an index such
        as `nao`, `gain_from_nao` is how much lower that makes the score, and
        `error_of_gain_from_nao` the standard error of the gain.

    Example:
        ```python
        catmod.score(["student_t.toml", "empirical.toml"], "blend.toml")
        ```
    """
    if folds < 2 or years < 50 or seed < 0:
        raise CatmodError("score: give 2 or more --folds, 50 or more --years, and a --seed from 0.")
    if (exposure is None) != (vulnerability is None):
        raise CatmodError("Give --exposure and --vulnerability together, or neither.")
    named = _named(recipes)
    candidates = [candidate(given, name) for name, given in named.items()]
    if len({type(each) for each in candidates}) > 1:
        raise CatmodError("score: some recipes have tracks and some have not. Score them apart.")
    if out is not None:
        _check_destination(on_disk(out), candidates, overwrite)
    past = candidates[0].past(candidates)
    if (seasons := past.seasons).size < _FEWEST_SEASONS:
        raise CatmodError(
            f"score: {seasons.size} season(s) are too few to hold some out; {_FEWEST_SEASONS} are "
            "needed. Add data."
        )
    damage, regions, products = _damage(past, exposure, vulnerability), _regions(past.sites), []
    folds = min(folds, seasons.size)
    plain: list[tuple[int, str | None]] = [(i, None) for i in range(len(candidates))]
    blinded = [(i, name) for i, x in enumerate(candidates) if x.indices for name in x.indices.names]
    with (
        single_threaded(),
        warnings.catch_warnings(record=True) as caught,
        bar("Fits", 0, folds * len(candidates), progress) as advance,
    ):
        warnings.simplefilter("always", CatmodWarning)
        for fold in range(folds):
            held_out, forecasters = seasons[fold::folds], []
            for each in candidates:
                seen = np.setdiff1d(seasons, held_out)
                forecasters.append(each.forecaster(past, seen, years, seed * folds + fold))
                advance(1)
            judge = None
            for season in held_out:
                if judge is None or blinded:
                    forecasts = [forecasters[i](season, name) for i, name in [*plain, *blinded]]
                    judge = Judge(forecasts, past.floor, damage, regions)
                products.append(judge(past.peaks[season]))
    if texts := [str(each.message) for each in caught if each.category is CatmodWarning]:
        warn(f"The fits gave {len(texts)} warning(s). The first: {texts[0]}")
    table = _table(list(named), np.array(products)[..., : len(plain), : len(plain)])
    totals = np.diagonal(np.array(products), axis1=2, axis2=3).sum(axis=1)
    for column, (row, name) in enumerate(blinded, start=len(plain)):
        gain = totals[:, column] - totals[:, row]
        table.loc[row, f"gain_from_{name}"] = gain.mean()
        table.loc[row, f"error_of_gain_from_{name}"] = gain.std(ddof=1) / np.sqrt(gain.size)
    if out is not None:
        with atomic_output(str(out), None, overwrite) as scratch:
            scratch.write_text(_blend(on_disk(out), candidates, table), encoding="utf-8")
    return table


def _named(recipes: Any) -> dict[str, Any]:
    if isinstance(recipes, Mapping) and not {"marginal", "model"} & set(recipes):
        named = {str(name): recipe for name, recipe in recipes.items()}
    else:
        listed = list(recipes) if isinstance(recipes, list | tuple) else [recipes]
        names = [str(x) if isinstance(x, str | Path) else "recipe" for x in listed]
        repeated = [name for name, count in Counter(names).items() if count > 1]
        named = {
            f"{name} {place}" if name in repeated else name: recipe
            for place, (name, recipe) in enumerate(zip(names, listed, strict=True), start=1)
        }
    if not named:
        raise CatmodError("score: name at least one recipe.")
    return named


def _damage(past: Past, exposure: Any, vulnerability: Any) -> Damage:
    floor = past.floor
    if exposure is None:
        unit = np.where(floor > 0, floor, 1)
        return lambda site, peak: cubic_excess(peak - (floor - unit)[site], unit[site])
    files = {"exposure": exposure, "vulnerability": vulnerability}
    options = Parser("score", Path.cwd(), installed()).options(PortfolioLoss, files, "")
    return Valuation(options, Setting(past.hazard, past.sites, floor, floor)).site_losses


def _regions(sites: Sites) -> Array:
    """The networks, or else a few compact parts of the domain."""
    label = sites.network
    if label is None or np.unique(label).size < 2:
        label = nearest(sites.take(spread_out(sites, _REGIONS)), sites.lon, sites.lat)[0]
    return np.asarray(label[:, None] == np.unique(label))


def _table(names: list[str], products: Array) -> pd.DataFrame:
    """From the `errors_product` of each season and part."""
    parts = np.diagonal(products, axis1=2, axis2=3)
    seasons = parts.sum(axis=1)
    excess = seasons - seasons[:, [seasons.mean(axis=0).argmin()]]
    error = excess.std(axis=0, ddof=1) / np.sqrt(len(excess))
    return pd.DataFrame(
        {
            "recipe": names,
            "score": seasons.mean(axis=0),
            "difference": excess.mean(axis=0),
            "standard_error": error,
            "worse": excess.mean(axis=0) > _STANDARD_ERRORS * error,
            "weight": stacking_weights(products.sum(axis=1)),
            **dict(zip(PARTS, parts.mean(axis=0), strict=True)),
        }
    )


def _check_destination(out: Path, candidates: Sequence[Candidate], overwrite: bool) -> None:
    if any(each.path is None for each in candidates):
        raise CatmodError("score: a blend's recipe names files. Give the recipes as files.")
    if any(each.path and each.path.resolve() == out.resolve() for each in candidates):
        raise CatmodError(f"{out} is one of the recipes. Choose another --out.")
    if out.exists() and not overwrite:
        raise CatmodError(f"{out} already exists. Choose another --out, or add --overwrite.")


def _blend(out: Path, candidates: Sequence[Candidate], table: pd.DataFrame) -> str:
    """The recipe of the blend, with weights in whole hundredths that add up to 1."""
    hundredths = np.diff(np.rint(100 * np.cumsum(table["weight"])), prepend=0)
    lines = ["# The weights are from `catmod score`. The [simulator] is the first member's."]
    figures = table[["score", "difference", "standard_error", *PARTS]].to_dict("records")
    for each, share, own in zip(candidates, hundredths, figures, strict=True):
        if each.path:
            path = Path(os.path.relpath(each.path.resolve(), out.resolve().parent)).as_posix()
            name = json.dumps(path, ensure_ascii=False)
            lines += ["", "[[blend]]", f"model = {name}", f"weight = {share / 100:g}"]
            pairs = (f"{key} = {value:.4f}" for key, value in own.items() if np.isfinite(value))
            lines += [f"scores = {{ {', '.join(pairs)} }}"]
    return "\n".join(lines) + "\n"
