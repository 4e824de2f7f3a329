"""Annual maxima: of a region in an event set, and the GEV fitted to those of a record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gamma

from catmod import Array, CatmodError, EventSet, Observations, Sites
from catmod.toolkit.return_periods import ranked_periods

Names = str | Sequence[str] | None

_LEAST_COVERAGE = 0.7
_FEWEST_MAXIMA = 10


def pick(sites: Sites, at: Names) -> Array:
    """The indices of the sites with these names, or of all."""
    if at is None:
        return np.arange(len(sites))
    index = {name: i for i, name in enumerate(sites.name.tolist())}
    names = [str(name) for name in np.atleast_1d(at)]
    if not names or any(name not in index for name in names):
        known = ", ".join(sites.name[:8]) + (", ..." if len(sites) > 8 else "")
        unknown = next((name for name in names if name not in index), "")
        raise CatmodError(f"There is no site named '{unknown}'. The names are: {known}.")
    return np.array([index[name] for name in names])


def regional_maxima(event_set: str | Path | EventSet, at: Names = None) -> pd.DataFrame:
    """Each simulated year's highest wind anywhere in a region.

    Args:
        event_set: The set, or its folder.
        at: The names of the region's sites. By default it is all of them.

    Returns:
        A row for each `year`, from the highest `wind` down. The k-th highest of n years has the
        `return_period` n / k. The wind is NaN in a year when no site rose above its threshold.
    """
    event_set = EventSet(event_set)
    inside = np.zeros(len(event_set.sites) + 1, dtype=bool)
    inside[pick(event_set.sites, at) + 1] = True
    events = event_set.events()
    highest = np.full(event_set.years, np.nan)
    for rows in event_set.batches():
        kept = inside[rows["site_id"].to_numpy()]
        event, wind = (
            rows[name].to_numpy()[kept] for name in ("event_id", event_set.hazard.variables[0])
        )
        starts = np.flatnonzero(np.diff(event, prepend=0))
        year = events["year"].to_numpy()[events["event_id"].searchsorted(event[starts])]
        np.fmax.at(highest, year - 1, np.maximum.reduceat(wind, starts))
    order = np.argsort(-highest, kind="stable")
    periods = ranked_periods(event_set.years)
    return pd.DataFrame({"year": order + 1, "wind": highest[order], "return_period": periods})


def annual_maxima(observations: Observations, site: int) -> Array:
    """A site's highest value in each season that is at least 70% complete."""
    series = pd.Series(observations.values[0, :, site]).groupby(observations.year)
    enough = series.count() >= _LEAST_COVERAGE * observations.hazard.season.steps_per_year
    return series.max()[enough].to_numpy(float)


def gev_levels(maxima: Array, periods: Array) -> Array:
    """Return levels of a GEV fitted by L-moments; NaN for fewer than ten maxima."""
    from scipy.optimize import brentq

    size = maxima.size
    if size < _FEWEST_MAXIMA or np.ptp(maxima) == 0:
        return np.full(len(periods), np.nan)
    ordered, rank = np.sort(maxima), np.arange(size)
    b0, b1 = ordered.mean(), (ordered * rank).mean() / (size - 1)
    b2 = (ordered * rank * (rank - 1)).mean() / ((size - 1) * (size - 2))
    ratio = np.clip((3 * b2 - b0) / (2 * b1 - b0), 1.01, 1.99)
    shape = brentq(lambda x: np.expm1(x * np.log(3)) / np.expm1(x * np.log(2)) - ratio, -8.0, 0.999)
    scale = (2 * b1 - b0) / (gamma(1 - shape) * np.expm1(shape * np.log(2)))
    return b0 + scale * ((-np.log1p(-1 / periods)) ** -shape - gamma(1 - shape))
