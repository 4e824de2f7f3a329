"""How sites, time steps and variables move together."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from catmod.data.hazard import Hazard, Season
from catmod.data.probabilities import Probabilities
from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodError
from catmod.interfaces.component import Fitted, ModelPart
from catmod.interfaces.marginal import Distribution
from catmod.interfaces.preview import Preview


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

    def preview(self, windows: Sequence[range]) -> Preview | None:
        """A coarse view of what `draw` gives for these windows, on the latent scale, if there is a
        cheap one. It has an event for every window of every year, in order."""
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
        """So many equally likely fields of one window of steps, each with shape (step, site).

        The window may run on past the season's last step. A site that is one of the stations, by
        `Sites.index_in`, has that station's value. More members begin with the same fields.
        """


class FittedDependence(Fitted, ABC):
    """A fitted dependence, which can be simulated at the observed sites or at new ones."""

    @abstractmethod
    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        """Prepare to draw windows of up to `steps` steps at `sites`."""

    def conditional_sampler(
        self, sites: Sites, stations: Sites, season: Season, steps: int
    ) -> ConditionalSampler:
        """Prepare to draw windows of up to `steps` steps at `sites`, given values at `stations`.

        It is optional, and `catmod reconstruct` needs it. For a Gaussian or Student-t field,
        `catmod.toolkit.kriging.KrigingSampler` does the work.
        """
        raise CatmodError("This dependence cannot be conditioned on observations.")

    @property
    def independent_steps(self) -> bool:
        """Whether this fit has no dependence in time, though its component is `continuous`."""
        return False

    def with_nugget(self, nugget: float) -> Self:
        """This model with another nugget, and the same underlying field for the same seed."""
        raise CatmodError("This dependence has no nugget to set. Remove `nugget` from [simulator].")


class Dependence(ModelPart, ABC):
    """The options of a dependence model, and how to fit it."""

    kind = "dependence"
    fitted: ClassVar[type[FittedDependence]]
    """The class that `fit` returns, by which a stored model is opened."""
    continuous: ClassVar[bool] = False
    """Whether its fields run on unbroken from one window to the next."""

    @classmethod
    def always_continuous(cls) -> bool:
        """Whether every fit of it is continuous, so that a recipe can be judged before fitting."""
        return cls.continuous and cls.fitted.independent_steps is FittedDependence.independent_steps

    @abstractmethod
    def fit(self, data: Probabilities) -> FittedDependence:
        """Fit to observations that a marginal has turned into probabilities."""

    def given(self, hazard: Hazard) -> FittedDependence:
        """The model that these options state outright, for a recipe with no observations."""
        raise CatmodError(f"Dependence '{self.name}' must be fitted. Add an [observations] table.")

    def refit(self, fitted: Any, data: Probabilities) -> FittedDependence:
        """Fit to a resample of the data behind `fitted`, which may serve as a starting point."""
        return self.fit(data)
