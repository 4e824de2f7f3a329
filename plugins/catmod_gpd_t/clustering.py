"""The season's share w of the variance, from how much seasons' exceedance counts differ.

Cut each season into events. Independent events would leave their counts uncorrelated, and the
variance of a season's total would be the sum of theirs. w is chosen so that the model's
covariance between events makes up the difference that is observed, gaps and all. That matches
the spread of annual totals, on which an aggregate loss depends.
"""

from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field, StrictBool

from catmod import Array, Probabilities, warn

Shares = tuple[tuple[float, float], ...]
"""(event length in days, w). Shorter events leave more of the weather's persistence to w."""
Clustering = StrictBool | Annotated[float, Field(ge=0, le=0.9)]
"""The option: true to fit w, false for none, or w itself."""

USUAL_EVENT_DAYS = 3
_EVENT_DAYS = (1, 2, 3, 4, 5, 7, 10, 15)
_MOST_SITES = 1000
_FEWEST_SEASONS = 5
_LARGEST_SHARE = 0.6
_TERMS = 30


def constant_share(share: float) -> Shares:
    return ((USUAL_EVENT_DAYS, float(share)),)


def share_for(shares: Shares, event_days: float) -> float:
    return float(np.interp(event_days, *np.transpose(shares)))


def season_shares(
    data: Probabilities,
    correlation_of: Callable[[Array], Array],
    nu: float | None,
    *,
    event_days: Sequence[int] = _EVENT_DAYS,
    profile: Array | None = None,
) -> Shares:
    """Estimate w. `correlation_of` gives the same-step correlation matrix of some sites.

    `profile` holds, for each row of the record, the fraction of w that applies then.
    """
    observations = data.observations
    sites = np.sort(np.random.default_rng(0).permutation(len(observations.sites))[:_MOST_SITES])
    correlation = correlation_of(sites)
    np.fill_diagonal(correlation, 1)
    exceedance, rate = data.exceedance[0][:, sites], data.rate[0][:, sites]
    present, above = np.isfinite(exceedance), exceedance < rate
    seasons = np.unique(observations.year[present.any(axis=1)]).size
    if seasons < _FEWEST_SEASONS:
        warn(
            f"{seasons} season(s) cannot show how storms cluster, so events are independent and "
            "annual totals may vary too little. Add data, or give `clustering` in [dependence]."
        )
        return constant_share(0)
    expected = np.where(present, rate, 0)
    expected *= above.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    surplus = (above - expected).sum(axis=1)
    mean_rate = above.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    coefficients, exposure = _hermite(mean_rate, nu), present
    if profile is not None:
        # This is exact for the first term of the series, which holds about nine tenths of it.
        exposure = np.sqrt(profile[:, None]) * present * _density(expected) / _density(mean_rate)

    def squares(group: Array) -> tuple[float, Array]:
        """Over groups of rows: the sum of squared surpluses, and of products of sites' counts."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        counts = np.add.reduceat(exposure, starts, dtype=float)
        # The rates were fitted to these same data, which uses up one group's worth of variance.
        sizes = counts.sum(axis=1)
        lost = min((sizes**2).sum() / max(sizes.sum() ** 2, 1e-300), 0.5)
        return (np.add.reduceat(surplus, starts) ** 2).sum() / (1 - lost), counts.T @ counts

    total, all_products = squares(observations.year)
    day = observations.step // observations.hazard.season.steps_per_day
    shares = []
    for days in event_days:
        within, products = squares(observations.year * 366 + day // days)
        terms, weight = [0.0], all_products - products
        for coefficient in coefficients:
            weight = weight * correlation
            terms.append(coefficient @ weight @ coefficient)
        grid = np.linspace(0, _LARGEST_SHARE, 601)
        between = np.polynomial.polynomial.polyval(grid, terms)
        share = np.interp(total - within, between, grid) if between[-1] > 0 else 0.0
        shares.append((float(days), float(share)))
    if min(share for _, share in shares) >= _LARGEST_SHARE:
        warn(
            f"Seasons differ more than clustering can explain (w is held at {_LARGEST_SHARE}). "
            "Look for a trend or a change of instruments in the observations."
        )
    return tuple(shares)


def _density(rate: Array) -> Array:
    """The normal density, but for a constant, at the level that is exceeded at this rate."""
    return np.exp(-(scipy.special.ndtri(rate.clip(1e-9, 1 - 1e-9)) ** 2) / 2)


def _hermite(rate: Array, nu: float | None) -> Array:
    """a_n for each site, such that the exceedances of two sites in different events have the
    covariance Σ a_n a'_n rⁿ when their Gaussian parts have correlation r (Mehler's formula)."""
    rate = rate.clip(1e-9, 1 - 1e-9)
    level = -scipy.special.stdtrit(nu, rate) if nu else -scipy.special.ndtri(rate)
    score, weight = np.polynomial.hermite_e.hermegauss(61)
    weight = weight / weight.sum()
    # Each event has its own χ², so the coefficients are averaged over it.
    root = (
        np.sqrt(scipy.special.chdtri(nu, scipy.special.ndtr(score).clip(max=1 - 1e-16)) / nu)
        if nu
        else np.ones(61)
    )
    x = np.outer(level, root)
    before, current = np.zeros_like(x), np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    coefficients = []
    for n in range(1, _TERMS + 1):
        coefficients.append(current @ weight / np.sqrt(n))
        before, current = current, (x * current - np.sqrt(n - 1) * before) / np.sqrt(n)
    return np.array(coefficients)
