"""The covariates of a fit: those that are named, or those that predict left-out stations best."""

import re
from functools import cache
from itertools import combinations

import numpy as np

from catmod import Array, CatmodError, Observations, Sites, log, warn
from catmod.toolkit.covariates import BUILT_IN, Terrain, in_metres
from catmod_gpd_t.gpd.basis import FEWEST_FOR_A_SLOPE
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.options import GpdOptions
from catmod_gpd_t.gpd.threshold import SiteQuantiles
from catmod_gpd_t.gpd.time_terms import Blocks

_MOST_SITES, _MOST_COVARIATES = 300, 6
_FOR_A_MAP, _FOR_A_COLUMN = (0.03, 1.5), (0.1, 2.0)
"""What a change of covariates must gain: a share of the error, and a number of standard errors.
A table's columns need more, since they must then be given wherever the model is simulated."""
_BOOKKEEPING = re.compile(
    r"(^|[\W_])(id|no|nr|n|num|number|code|wmo|usaf|wban|count|first|last|start|end|year|years|date)"
    r"($|[\W_\d])"
)
"""Names of columns that describe a record and not a place. Long records are often the windier."""


def domain_for(
    options: GpdOptions, observations: Observations, spread: Array, quantile: Array
) -> Domain:
    """The domain with the options' covariates.

    `spread` is the first variable, unrounded, and `quantile` that of each station's threshold.
    """
    sites, named = observations.sites, options.covariates
    rasters = options.rasters or {}
    # A column of the table keeps its meaning, even where it has the name of a built-in covariate.
    derived = {*(set(BUILT_IN) - set(sites.covariates)), *rasters}
    if named != "auto" and not derived & set(named):
        return Domain.around(sites, named)
    terrain = Terrain.read(rasters, sites, options.raster_units)
    derived.add("elevation")
    stated = sites.covariates.get("elevation")
    if stated is not None and not in_metres(sites.lon, sites.lat, stated):
        fault = "[marginal] covariates: the stations' elevations are far from the built-in map's"
        if named != "auto" and "relative_height" in derived & set(named):
            raise CatmodError(f"{fault}. Give them in metres, or remove 'relative_height'.")
        warn(f"{fault}, so 'relative_height' is left out. If they are not in metres, convert them.")
        derived -= {"elevation", "relative_height"}
    wanted = [
        name for name in terrain.names if name in derived and (named == "auto" or name in named)
    ]
    sites = terrain.described(sites, wanted)
    if named == "auto":
        named = _stepwise(sites, derived, spread, observations, quantile)
    domain = Domain.around(sites, named, derived)
    return domain.model_copy(update={"terrain": terrain.giving(domain.derived)})


def _stepwise(
    sites: Sites, derived: set[str], values: Array, observations: Observations, quantile: Array
) -> tuple[str, ...]:
    """Stepwise selection, by the error of a quantile's surface at each station when it is left out.

    It starts from the built-in covariates, since a few dozen stations can seldom prove them one by
    one. It adds others that clearly help, drops any that clearly harm, and drops the built-in
    ones if together they do harm.
    """
    sample = np.sort(np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES])
    quantiles = SiteQuantiles.of(values[:, sample], quantile[sample], Blocks.of(observations))
    sites, scored = sites.take(sample), quantiles.estimates.information > 0
    if scored.sum() <= FEWEST_FOR_A_SLOPE:
        log.info("%d station(s) are too few to choose covariates by, so none is used", scored.sum())
        return ()

    @cache
    def squared_errors(names: tuple[str, ...]) -> Array:
        design, own = Domain.around(sites, names, derived).design(), quantiles.estimates
        errors = quantiles.smoothing(design).left_out_errors(design, own.value, own.information)
        return errors[scored] ** 2

    def error(names: tuple[str, ...]) -> float:
        return float(np.sqrt(squared_errors(names).mean()))

    def beats_chosen(names: tuple[str, ...], share: float, standard_errors: float) -> bool:
        gains = squared_errors(chosen) - squared_errors(names)
        clear = gains.mean() > standard_errors * gains.std(ddof=1) / np.sqrt(gains.size)
        return bool(clear) and error(names) < (1 - share) * error(chosen)

    def admitted(name: str) -> bool:
        return beats_chosen((*chosen, name), *(_FOR_A_MAP if name in derived else _FOR_A_COLUMN))

    candidates = [
        name
        for name, column in sites.covariates.items()
        if _varies(column) and (name in derived or not _BOOKKEEPING.search(name))
    ]
    chosen = first = tuple(name for name in BUILT_IN if name in candidates and name in derived)
    while len(chosen) < _MOST_COVARIATES and (
        larger := [(*chosen, name) for name in candidates if name not in chosen and admitted(name)]
    ):
        chosen = min(larger, key=error)
    while chosen:
        smaller = combinations(chosen, len(chosen) - 1)
        if not (better := [names for names in smaller if beats_chosen(names, *_FOR_A_MAP)]):
            break
        chosen = min(better, key=error)
    others = tuple(name for name in chosen if name not in first)
    if beats_chosen(others, 0, 1):
        chosen = others
    log.info(
        "Covariates chosen: %s. The threshold's error at left-out stations is %.2g %s, and %.2g "
        "from position alone",
        ", ".join(chosen) or "none",
        error(chosen),
        observations.hazard.units[0],
        error(()),
    )
    return chosen


def _varies(column: Array) -> bool:
    return column.dtype.kind in "fiu" and bool(np.isfinite(column).all() and np.ptp(column) > 0)
