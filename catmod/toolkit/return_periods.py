"""The one rule that ranks years: the k-th worst of n years has the return period n / k.

Oasis ranks them so too. Between two ranks, a level runs in a straight line with the period.
"""

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array

__all__ = ["ranked_periods", "return_level"]


def ranked_periods(count: int, years: float | None = None) -> Array:
    """The return periods of the largest values of a record.

    Args:
        count: How many values, from the largest down.
        years: The record's length. By default there is one value for each year.

    Returns:
        The periods in years, the longest first.
    """
    return (count if years is None else years) / np.arange(1, count + 1)


def return_level(annual: ArrayLike, periods: ArrayLike, years: int | None = None) -> Array:
    """The level that a yearly figure reaches once in so many years.

    Args:
        annual: The figure in each year, in any order along the first axis.
        periods: One return period or several, in years, from 1 to the record's length.
        years: That length, if `annual` holds only the worst years.

    Returns:
        The levels, with the shape of `periods` and then any further axes of `annual`. A level is
        not finite if a year that it rests on is not.
    """
    worst = np.sort(np.asarray(annual, dtype=float), axis=0)[::-1]
    rank = np.clip((years or len(worst)) / np.asarray(periods, dtype=float), 1, len(worst))
    rarer, commoner = np.floor(rank + 1e-9).astype(int), np.ceil(rank - 1e-9).astype(int)
    weight = (commoner > rarer) * (commoner - rank) * rarer / rank
    weight = np.reshape(weight, np.shape(weight) + (1,) * (worst.ndim - 1))
    with np.errstate(invalid="ignore"):
        return worst[commoner - 1] + weight * (worst[rarer - 1] - worst[commoner - 1])
