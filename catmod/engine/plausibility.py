"""Gross misses that show without simulating, of which `fit` and `run` warn."""

from typing import Any

import numpy as np
from scipy.special import pdtrc

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import log, unwarned, warn
from catmod.core.interfaces.marginal import FittedMarginal, Margins

_PERIOD = 200
_MOST_SITES, _MOST_MAXIMA = 200, 12
_LEVEL = 0.01  # the most chance that one rule warns of a right model
_STANDARD_ERRORS = 2.5
_ADVICE = "Try another marginal or other options, and run `catmod validate`."


def warn_of_gross_misses(marginal: FittedMarginal, observations: Observations) -> None:
    """Warn if the record passes the 200-year level by more than chance explains, or if a typical
    year would beat a site's record. Among many sites, some records do pass it by chance."""
    index = np.flatnonzero(np.isfinite(observations.values[0]).any(axis=0))
    index = np.sort(np.random.default_rng(0).permutation(index)[:_MOST_SITES])
    observations = observations.at_sites(index)
    with unwarned():
        margins = marginal.as_recorded().at(observations.sites, observations.hazard.season)
    values, steps = observations.values[0], margins.season.steps_per_year
    years = np.isfinite(values).sum(axis=0) / steps
    maxima = np.nan_to_num(observations.published_maxima, nan=-np.inf)
    half = np.array([_spacing(column[np.isfinite(column)]) / 2 for column in values.T])
    _too_light(margins, maxima - half, years, observations)
    _too_heavy(margins, maxima, half, years, observations)


def recall_verdicts(verdicts: dict[str, Any]) -> None:
    """Say which checks a stored model failed, or was doubted on, when it was fitted."""
    checks = verdicts.get("checks", ())
    if failed := [check["name"] for check in checks if check["verdict"] == "fail"]:
        warn(f"The stored model failed these checks when it was fitted: {', '.join(failed)}.")
    if doubted := [check["name"] for check in checks if check["doubtful"]]:
        log.info("Doubtful when the stored model was fitted: %s", ", ".join(doubted))


def _spacing(values: Array) -> float:
    """The usual gap between distinct values: the rounding step, or next to nothing."""
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if 0 < gaps.size < values.size / 2 else 0.0


def _a_year(margins: Margins, value: Array) -> Array:
    """The steps a year on which each site is above its value."""
    above = np.maximum(value, margins.threshold)
    return margins.season_exceedance(above) * margins.season.steps_per_year


def _too_light(margins: Margins, maxima: Array, years: Array, observations: Observations) -> None:
    order = np.argsort(-maxima, axis=0)[:_MOST_MAXIMA]
    rate = np.array([_a_year(margins, row) for row in np.take_along_axis(maxima, order, axis=0)])
    beyond = (rate < 1 / _PERIOD) & (np.take_along_axis(maxima, order, 0) > margins.threshold)
    count, by_season = beyond.sum(axis=0), np.bincount(order[beyond])
    often = np.where(count > 0, pdtrc(np.maximum(count - 1, 0), years / _PERIOD), 1)
    chance = np.minimum(often * years.size / 2, np.where(count > 0, rate[0] * years.sum(), 1))
    surplus = count.sum() - years.sum() / _PERIOD  # sites share storms, so seasons give its error
    if chance.min() > _LEVEL and surplus <= _STANDARD_ERRORS * np.sqrt(by_season @ by_season):
        return
    site = int(np.lexsort((rate[0], chance))[0])
    level = margins.season_level(1 / (_PERIOD * margins.season.steps_per_year))[site]
    record = np.nanmax(observations.published_maxima[:, site])
    warn(
        f"The tail looks too light. The {_PERIOD}-year level at site {margins.sites.name[site]} is "
        f"{level:.3g} {observations.hazard.units[0]}, which its record passed in {count[site]} of "
        f"{years[site]:.0f} years, reaching {record:.3g}. "
        f"Over all sites it was passed {count.sum():,} time(s), where "
        f"{years.sum() / _PERIOD:.2g} is expected. {_ADVICE}"
    )


def _too_heavy(
    margins: Margins, maxima: Array, half: Array, years: Array, observations: Observations
) -> None:
    record, typical = maxima.max(axis=0), np.nanmedian(observations.published_maxima, axis=0)
    # A year that passes a level does so on several steps, and on fewer the higher the level.
    steps = (observations.values[0] >= typical).sum(axis=0)
    cluster = max(steps.sum() / (maxima >= typical).sum(), 1)
    yearly = 1 - np.exp(-_a_year(margins, record + half) / cluster)
    above = (yearly > 0.5) & ((1 - yearly) ** years * years.size <= _LEVEL)
    if above.any():
        site = int(np.where(above, yearly, 0).argmax())
        warn(
            f"The tail looks too heavy. At {above.sum():,} of {above.size:,} site(s), a typical "
            f"simulated year beats the whole record, such as {record[site]:.3g} "
            f"{observations.hazard.units[0]} in {years[site]:.0f} years at site "
            f"{margins.sites.name[site]}. {_ADVICE}"
        )
