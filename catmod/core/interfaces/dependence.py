"""How sites, time steps and variables move together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from catmod.core.data.hazard import Hazard, Season
from catmod.core.data.probabilities import Probabilities
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.component import Fitted, ModelPart
from catmod.core.interfaces.marginal import Distribution, Margins
from catmod.core.interfaces.preview import Preview
from catmod.core.interfaces.tags import FromTags, get_tags

EventSampler: TypeAlias = Callable[[np.random.Generator, Array], Array]


class FieldSampler(ABC):
    """Draws latent fields at particular sites."""

    latent: Distribution
    """The exact distribution of the latent values. Any error here is an error in the tail."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        """One year: for each window of steps, a field with shape (variable, step, site).

        Windows are in order of their start, and none is longer than the sampler was made for.
        Each is an event of its own, unless the dependence is `continuous`: then windows that
        touch are pieces of one field. The result depends on `rng` and `windows` alone. The
        caller is done with each array before it asks for the next, so a buffer may be reused.
        """

    def draw_at(
        self, rng: np.random.Generator, windows: Sequence[range], sites: Array | None
    ) -> Iterator[Array]:
        """As `draw`, when only a few sites are wanted. Override it if that can save time.

        Args:
            rng: The year's generator.
            windows: The steps of each event.
            sites: The indices of the sites that are wanted, or None for all.

        Returns:
            Fields of all the sites. Those that are wanted have the values of `draw`, and the others
            have any finite values.
        """
        return self.draw(rng, windows)

    def preview(self, windows: Sequence[range]) -> Preview | None:
        """A coarse view of what `draw` gives for these windows, on the latent scale, if there is a
        cheap one. It has an event for every window of every year, in order."""
        return None

    def by_event(self) -> EventSampler | None:
        """What draws an event of one step by itself, if this sampler's events are independent.

        It is optional, and lets a simulator draw only the sites that a storm reaches.

        Returns:
            A function of the event's own generator and the indices of some sites, which gives a
            standard normal value for each, the same whichever others are asked for; or None.
        """
        return None


@dataclass(frozen=True, eq=False)
class LatentBounds:
    """What stations observed in one window, on the latent scale, with shape (step, station).

    Each value lies from `lower` to `upper`. They are equal for an exact value, and -inf and inf in
    a gap. `error_sd` is the standard deviation of an error that a station makes at all its steps
    alike, as where its own distribution is uncertain.
    """

    lower: Array
    upper: Array
    error_sd: Array


class ConditionalSampler(ABC):
    """Draws latent fields of one variable at particular sites, given what stations observed."""

    latent: Distribution
    """The distribution of the latent values before any is observed."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, window: range, observed: LatentBounds, members: int
    ) -> Iterator[Array]:
        """Draw equally likely fields of one window of steps.

        Args:
            rng: The generator to draw from.
            window: The steps, which may run on past the season's last.
            observed: What the stations observed in them.
            members: The number of fields. More members begin with the same fields.

        Returns:
            Latent fields with shape (step, site). A site that is one of the stations, by
            `Sites.index_in`, has that station's value.
        """


class FittedDependence(Fitted, ABC):
    """A fitted dependence, which can be simulated at the observed sites or at new ones."""

    @abstractmethod
    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        """Prepare to draw latent fields.

        Args:
            sites: Where to draw them.
            season: The months and the time step that are modelled.
            steps: The length of the longest window that will be asked for.

        Returns:
            The sampler.
        """

    def conditional_sampler(
        self, sites: Sites, stations: Sites, season: Season, steps: int
    ) -> ConditionalSampler:
        """Prepare to draw latent fields that agree with what stations observed.

        It is optional, and `catmod reconstruct` needs it. For a Gaussian or Student-t field,
        `catmod.toolkit.kriging.KrigingSampler` does the work.

        Args:
            sites: Where to draw them.
            stations: Where the observations were made.
            season: The months and the time step that are modelled.
            steps: The length of the longest window that will be asked for.

        Returns:
            The sampler.
        """
        raise CatmodError("This dependence cannot be conditioned on observations.")

    @property
    def independent_steps(self) -> bool:
        """Whether this fit has no dependence in time, though others of its component have."""
        return False

    def steps_per_storm(self, margins: Margins, levels: Array) -> Array | None:
        """How long storms last, which a marginal that is held to storm peaks must know.

        It is optional. Without it, storms are taken to shorten with the level as those of a
        Gaussian field do.

        Args:
            margins: The marginal at some sites.
            levels: Values of its first variable, with shape (site, level).

        Returns:
            The mean number of steps that a storm which passes each level spends above it, or None.
        """
        return None

    def with_nugget(self, nugget: float) -> Self:
        """This model with another nugget, and the same underlying field for the same seed."""
        raise CatmodError("This dependence has no nugget to set. Remove `nugget` from [simulator].")


class Dependence(ModelPart, ABC):
    """The options of a copula in space and time, and how to fit it.

    A subclass sets `name` and `fitted`, declares its options as fields, and implements `fit`.
    """

    kind = "dependence"
    fitted: ClassVar[type[FittedDependence]]
    """The class that `fit` returns, by which a stored model is opened."""
    continuous: ClassVar[Any] = FromTags("continuous")

    @classmethod
    def always_continuous(cls) -> bool:
        """Whether the tag `continuous` is true before any fit."""
        return get_tags(cls).continuous is True

    @abstractmethod
    def fit(self, data: Probabilities) -> FittedDependence:
        """Fit the copula.

        Args:
            data: The observations, which a marginal has turned into exceedance probabilities.

        Returns:
            An immutable record of the class `fitted`, which can be stored.
        """

    def given(self, hazard: Hazard) -> FittedDependence:
        """The model of `hazard` that these options state outright, where nothing was observed."""
        raise CatmodError(f"Dependence '{self.name}' must be fitted. Add an [observations] table.")

    def refit(self, fitted: Any, data: Probabilities) -> FittedDependence:
        """Fit to a resample of the data behind `fitted`, which may serve as a starting point."""
        return self.fit(data)
