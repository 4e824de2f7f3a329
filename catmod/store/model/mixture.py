"""The marginal of a blend: each exceedance probability is the weighted mean of its members'."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from catmod.core.data.hazard import Season
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.interfaces.marginal import FittedMarginal, Margins

_HALVINGS = 30


class Mixture(FittedMarginal):
    """It is made from a blend's members when they are opened, and is never stored."""

    members: tuple[FittedMarginal, ...]
    weights: tuple[float, ...]

    def at(self, sites: Sites, season: Season) -> Margins:
        return MixedMargins([each.at(sites, season) for each in self.members], self.weights)

    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for each in self.members for x in each.covariates()))

    def optional_covariates(self) -> tuple[str, ...]:
        named = (x for each in self.members for x in each.optional_covariates())
        return tuple(x for x in dict.fromkeys(named) if x not in self.covariates())


class MixedMargins(Margins):
    """The threshold is the highest among members that model only a tail, so that every member
    gives all the values above it."""

    def __init__(self, members: Sequence[Margins], weights: Sequence[float]) -> None:
        super().__init__(members[0].sites, members[0].season)
        self._members, self._weights = members, weights
        self.seasonal = any(each.seasonal for each in members)
        self.whole = all(each.whole for each in members)

    @cached_property
    def threshold(self) -> Array:
        if self.whole:
            return self._mean([each.threshold for each in self._members])
        return np.max([each.threshold for each in self._members if not each.whole], axis=0)

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._mean([each.exceedance(value, site, day, variable) for each in self._members])

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        own = [each.level(probability, site, day, variable) for each in self._members]
        return _between(own, lambda x: self.exceedance(x, site, day, variable) > probability)

    def season_level(self, probability: float, variable: int = 0) -> Array:
        own = [each.season_level(probability, variable) for each in self._members]
        return _between(own, lambda x: self.season_exceedance(x, variable) > probability)

    def parameters(self) -> dict[str, Array]:
        """The weighted mean of those that every member has."""
        own = [each.parameters() for each in self._members]
        shared = (name for name in own[0] if all(name in each for each in own))
        return {name: self._mean([each[name] for each in own]) for name in shared}

    def prediction_sd(self, value: Array, site: Array, variable: int = 0) -> Array:
        return self._mean([each.prediction_sd(value, site, variable) for each in self._members])

    def _mean(self, values: Sequence[Array]) -> Array:
        return np.asarray(sum(w * each for w, each in zip(self._weights, values, strict=True)))


def _between(levels: Sequence[Array], too_low: Callable[[Array], Array]) -> Array:
    """The blend's level, which lies between its members' `levels`."""
    ends = np.broadcast_arrays(*levels)
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rise = too_low(middle)
        low, high = np.where(rise, middle, low), np.where(rise, high, middle)
    return (low + high) / 2
