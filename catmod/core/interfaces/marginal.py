"""The distribution at each site and time of year."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.climate import ClimateIndices, Response
from catmod.core.data.hazard import Hazard, Season
from catmod.core.data.observations import Observations
from catmod.core.data.probabilities import Probabilities
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import Fitted, ModelPart

_DAYS_SAMPLED = 73  # one day in five of a whole year


class Distribution(ABC):
    """Values to exceedance probabilities and back, element by element.

    `site` holds indices of sites and `day` days of the year (0 is 1 January 00:00). Both
    broadcast against the first argument, and the result must broadcast to their joint shape.
    """

    seasonal: bool = False
    """Whether `day` matters."""

    @abstractmethod
    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        """The probability that one step's value is above a level.

        Args:
            value: The level, in the variable's units.
            site: The index of its site.
            day: Its day of the year.
            variable: The index of the variable.

        Returns:
            The probability, from 0 to 1.
        """

    @abstractmethod
    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        """The inverse of `exceedance`.

        Args:
            probability: The chance that one step's value is higher.
            site: The index of its site.
            day: Its day of the year.
            variable: The index of the variable.

        Returns:
            The level, in the variable's units.
        """


class Margins(Distribution):
    """A fitted marginal at particular sites. A subclass implements `exceedance` and `level`.

    Args:
        sites: The sites, to which the argument `site` of the methods refers.
        season: The months and the time step that are modelled.
        quantile: The share of steps that lie below the default `threshold`.
    """

    whole: bool = True
    """Whether values below the threshold are modelled. If not, `exceedance` gives the rate of
    the threshold for them, and `level` gives the threshold for any larger probability."""

    def __init__(self, sites: Sites, season: Season, quantile: float = 0.98) -> None:
        self.sites = sites
        self.season = season
        self.quantile = quantile

    @cached_property
    def threshold(self) -> Array:
        """One threshold a site for the first variable; by default its quantile over the season."""
        return self.season_level(1 - self.quantile)

    def parameters(self) -> dict[str, Array]:
        """Parameters worth mapping, one value a site.

        A model of wind may give `gust_factor`, the three-second gust over the one-minute mean, and
        `open_terrain_factor`, the gust over open terrain divided by the modelled gust. Losses
        then convert the wind for a curve site by site.
        """
        return {}

    def under(self, conditions: Mapping[str, float]) -> "Margins":
        """These margins in a year with some conditions. A marginal that has any implements it.

        Args:
            conditions: The year's value of each name in the model's `Tags.conditions`.

        Returns:
            Margins at the same sites, with the same `threshold`.
        """
        return self

    def joint_levels(self, probability: Array, site: Array, day: Array) -> Array:
        """As `level`, for all the variables at once.

        Override it, and `FittedMarginal.probabilities`, where the later variables' distributions
        are conditional on the first.

        Args:
            probability: The chances of a higher value, with shape (variable, ...).
            site: The index of each one's site.
            day: Its day of the year.

        Returns:
            The values, in the shape of `probability`.
        """
        return np.stack([self.level(p, site, day, i) for i, p in enumerate(probability)])

    def prediction_sd(self, value: Array, site: Array, variable: int = 0) -> Array:
        """The error of a predicted level that comes of having no station at its site.

        Args:
            value: The predicted level, in the variable's units.
            site: The index of its site.
            variable: The index of the variable.

        Returns:
            The standard deviation of the true level, in the same units. It is 0 at observed sites.
        """
        return np.zeros(np.broadcast_shapes(np.shape(value), np.shape(site)))

    def season_exceedance(self, value: ArrayLike, variable: int = 0) -> Array:
        """The probability that a step exceeds a level, averaged over the season.

        Args:
            value: One level for all sites, or one for each, in the variable's units.
            variable: The index of the variable.

        Returns:
            One probability for each site.
        """
        site = np.arange(len(self.sites))
        value = np.broadcast_to(np.asarray(value, dtype=float), site.shape)
        days = self._sample_days()
        total = sum((self.exceedance(value, site, day, variable) for day in days), 0.0 * site)
        return total / len(days)

    def season_level(self, probability: float, variable: int = 0) -> Array:
        """The level that is exceeded on a given share of the season's steps.

        Args:
            probability: That share.
            variable: The index of the variable.

        Returns:
            One level for each site, in the variable's units.

        Example:
            ```python
            margins.season_level(1 / (50 * margins.season.steps_per_year))  # one step in 50 years
            ```
        """
        site = np.arange(len(self.sites))
        wanted = np.full(site.shape, probability)
        low, high = np.full(site.shape, np.inf), np.full(site.shape, -np.inf)
        for day in self._sample_days():
            level = self.level(wanted, site, day, variable)
            low, high = np.minimum(low, level), np.maximum(high, level)
        for _ in range(24 if self.seasonal else 0):
            middle = (low + high) / 2
            too_low = self.season_exceedance(middle, variable) > probability
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return (low + high) / 2

    def _sample_days(self) -> list[Array]:
        days = self.season.days
        count = min(days.size, _DAYS_SAMPLED) if self.seasonal else 1
        return [np.asarray(days[int((i + 0.5) * days.size / count)]) for i in range(count)]


class FittedMarginal(Fitted, ABC):
    """A fitted marginal, which can be evaluated at the observed sites or at new ones."""

    every_step: ClassVar[bool] = True  # as the tag of that name

    @abstractmethod
    def at(self, sites: Sites, season: Season) -> Margins:
        """Evaluate the marginal at some sites.

        It must warn of, or refuse, sites that the fit cannot speak for.

        Args:
            sites: Observed sites or new ones, with the `covariates` that the fit needs.
            season: The months and the time step that are modelled.

        Returns:
            The margins at those sites.
        """

    def covariates(self) -> tuple[str, ...]:
        """The covariates that `at` needs the sites to have."""
        return ()

    def optional_covariates(self) -> tuple[str, ...]:
        """Those that `at` uses where the sites have them, such as a stated elevation."""
        return ()

    def calibrated(self, dependence: Any) -> Self:
        """This marginal, adjusted to the fitted `dependence` that it is to be simulated with.

        Yearly maxima depend on how exceedances cluster in time, as well as on the margin. A
        marginal that is held to storm peaks allows for that here, by the dependence's
        `steps_per_storm`; most need not. It is called on the marginal as it was fitted.
        """
        return self

    def as_recorded(self) -> Self:
        """This marginal with each observed site in the climate of its own record.

        The checks judge that record by it. Override it if the margins are for other years.
        """
        return self

    def probabilities(self, observations: Observations) -> Probabilities:
        """The observations as exceedance probabilities. Override it if margins have a trend."""
        margins = self.at(observations.sites, observations.hazard.season)
        values = observations.values
        site, day = np.arange(len(observations.sites)), observations.day[:, None]
        exceedance = np.stack([margins.exceedance(v, site, day, i) for i, v in enumerate(values)])
        rate = margins.exceedance(margins.threshold, site, day)
        exceedance[np.isnan(values)] = np.nan
        return Probabilities(
            observations, exceedance, np.broadcast_to(rate, values.shape), margins.whole
        )

    def _shared_probabilities(self, observations: Observations) -> Probabilities:
        """`probabilities`, which are not worked out again while any caller still holds them."""
        for data, marginal in _IN_USE.items():
            if marginal is self and data.observations is observations:
                return data
        _IN_USE[data := self.probabilities(observations)] = self
        return data


_IN_USE: WeakKeyDictionary[Probabilities, FittedMarginal] = WeakKeyDictionary()


class Marginal(ModelPart, ABC):
    """The options of a marginal model, which is the distribution at each site, and how to fit it.

    A subclass sets `name` and `fitted`, declares its options as fields, and implements `fit`.
    """

    kind = "marginal"
    fitted: ClassVar[type[FittedMarginal]]
    """The class that `fit` returns, by which a stored model is opened."""

    @abstractmethod
    def fit(self, observations: Observations) -> FittedMarginal:
        """Fit the distribution at every site.

        Args:
            observations: The record, whose `values` have shape (variable, time, site) and NaN in
                gaps.

        Returns:
            An immutable record of the class `fitted`, which can be stored.
        """

    def accepts_censored(self) -> bool:
        """The tag `censored`."""
        return self.__catmod_tags__().censored

    def given(self, hazard: Hazard) -> FittedMarginal:
        """The model of `hazard` that these options state outright, where nothing was observed."""
        raise CatmodError(f"Marginal '{self.name}' must be fitted. Add an [observations] table.")

    def respond(self, fitted: Any, observations: Observations, indices: ClimateIndices) -> Response:
        """Fit the response to climate indices. A marginal without this method refuses them.

        For most, `toolkit.climate.fit_response(fitted.probabilities(observations), indices)` is all
        that it takes.

        Args:
            fitted: What `fit` gave.
            observations: The record that it was fitted to.
            indices: The indices of the recipe's [climate] table.

        Returns:
            The response, which catmod stores and applies.
        """
        raise CatmodError(
            f"[climate]: marginal '{self.name}' has no `respond` method, so it cannot say how its "
            "values depend on an index. Remove the table, or use another marginal."
        )

    def refit(self, fitted: Any, observations: Observations) -> FittedMarginal:
        """Fit again for the bootstrap. A model of the tail must keep its threshold.

        Args:
            fitted: The fit to the whole record.
            observations: Seasons of that record, drawn with replacement.

        Returns:
            The fit to those seasons.
        """
        return self.fit(observations)
