"""The fitted parts of a model, and what can be told from them without simulating."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from catmod.core.data.arguments import return_periods
from catmod.core.data.capabilities import Capabilities
from catmod.core.data.climate import Climate, Response
from catmod.core.data.display import Described, figure
from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Observations
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, unwarned
from catmod.core.interfaces.component import Fitted, ModelPart
from catmod.core.interfaces.dependence import Dependence, FittedDependence
from catmod.core.interfaces.marginal import FittedMarginal, Marginal
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import Tags
from catmod.core.registry import installed
from catmod.inputs.checksums import checksums
from catmod.inputs.recipe.parsing import Parser
from catmod.inputs.recipe.stored import StoredRecipe
from catmod.store.model.mixture import Mixture

_FIGURES_SHOWN = 6
BASES: dict[str, Any] = {"marginal": Marginal, "dependence": Dependence, "simulator": Simulator}


@dataclass(frozen=True, eq=False)
class Fit:
    """A marginal, a dependence and any simulator's state that were fitted together."""

    marginal: FittedMarginal
    dependence: FittedDependence
    simulator: Fitted | None = None
    response: Response | None = None


class Member(NamedTuple):
    """A model in a blend, and the share of the years that it draws."""

    name: str
    weight: float
    model: "FittedParts"


@dataclass(frozen=True, eq=False, repr=False)
class FittedParts(Described):
    """What a `Model` holds, without its stored form and its plots."""

    hazard: Hazard
    sites: Sites | None
    marginal: FittedMarginal
    dependence: FittedDependence
    recipe: dict[str, Any]
    simulator: Fitted | None = None
    replicates: tuple[Fit, ...] = ()
    inputs: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    verdicts: dict[str, Any] = field(default_factory=dict)
    uncalibrated: FittedMarginal | None = None
    blend: tuple[Member, ...] = ()
    response: Response | None = None
    scores: dict[str, float] = field(default_factory=dict)

    @classmethod
    def blended(cls, members: Sequence[Member]) -> Self:
        """The blend of some `members`, whose weights add up to 1.

        Its marginal is their mixture. Its sites, recipe and other parts are the first member's, and
        it has as many refits as the member with the fewest.
        """
        models, first = [each.model for each in members], members[0].model
        weights = tuple(each.weight for each in members)

        def mixture(fits: Sequence[Any]) -> Mixture:
            return Mixture(members=tuple(each.marginal for each in fits), weights=weights)

        refits = zip(*(each.replicates for each in models), strict=False)
        stated = {k: v for each in models for k, v in each.hazard if v is not None}
        return cls(
            hazard=first.hazard.model_copy(update=stated),
            sites=first.sites,
            marginal=mixture(models),
            dependence=first.dependence,
            simulator=first.simulator,
            recipe=first.recipe,
            replicates=tuple(replace(fits[0], marginal=mixture(fits)) for fits in refits),
            inputs={name: digest for each in models[::-1] for name, digest in each.inputs.items()},
            versions={name: version for each in models for name, version in each.versions.items()},
            warnings=tuple(dict.fromkeys(text for each in models for text in each.warnings)),
            blend=tuple(members),
        )

    @cached_property
    def options(self) -> StoredRecipe:
        """The `marginal`, `dependence` and `simulator` of `recipe`, as validated options."""
        return StoredRecipe(self.recipe, "The model's recipe")

    def tags(self, kind: str) -> Tags:
        """What a fitted part is and can do.

        Args:
            kind: "marginal", "dependence" or "simulator".

        Returns:
            Its tags. Those of a blend are its first member's.
        """
        own = self.models()[0]
        return own.options.tags(BASES[kind], getattr(own, kind))

    def models(self) -> list["FittedParts"]:
        """The members of a blend, or else this model alone."""
        return [each.model for each in self.blend] or [self]

    @property
    def climate(self) -> Climate | None:
        """The indices to which it responds, with its slopes. A blend's are its first member's."""
        own = self.models()[0]
        if own.response is not None:
            return own.response.climate
        return own.tags("simulator").climate if own.simulator else None

    def member(self, number: int) -> "FittedParts":
        """The model that draws some of a set's years.

        Args:
            number: The `member` of years.parquet. It is 0 for this model itself, and counts from 1
                among the members of a blend, or else among the refits.

        Returns:
            That model.
        """
        if not number:
            return self
        return self.blend[number - 1].model if self.blend else self.refit(number)

    def refit(self, number: int, kinds: Sequence[str] = tuple(BASES)) -> Self:
        """This model with the parts of one of its `replicates`.

        Args:
            number: Which of them, from 1.
            kinds: The parts to take from it, among "marginal", "dependence" and "simulator".

        Returns:
            The model, which has no refits of its own.
        """
        if self.blend:
            return self.blended(
                [x._replace(model=x.model.refit(number, kinds)) for x in self.blend]
            )
        fit = self.replicates[number - 1]
        parts = {kind: getattr(fit, kind) or getattr(self, kind) for kind in kinds}
        if "marginal" in kinds:
            parts["response"] = fit.response or self.response
        return replace(self, **parts, replicates=(), verdicts={})

    @cached_property
    def _observations(self) -> Observations:
        if "observations" not in self.recipe:
            raise CatmodError("This model's parameters were given, so it has no observations.")
        parser = Parser("The model's observations", Path.cwd(), installed())
        reader = parser.reader(self.recipe["observations"])
        for path, digest in checksums(reader.input_files()).items():
            if digest not in self.inputs.values():
                raise CatmodError(f"{path} has changed since the model was fitted. Restore it.")
        with unwarned():  # the fit said it
            return reader.read()

    def observations(self) -> Observations:
        """The observations that the model was fitted to, read again from their unchanged files."""
        return self._observations

    def recipes(self) -> list[dict[str, Any]]:
        """The `recipe` of each member of a blend, or else this model's alone."""
        return [each.recipe for each in self.models()]

    def part_classes(self) -> list[type[ModelPart]]:
        """The component classes of the marginal and the dependence."""
        kinds = ("marginal", "dependence")
        return [installed().get(BASES[kind], self.recipe[kind]["use"]) for kind in kinds]

    @property
    def capabilities(self) -> Capabilities:
        """What the model can do, whichever simulator runs it."""
        continuous = all(each.tags("dependence").continuous for each in self.models())
        return Capabilities(self.tags("marginal").every_step, continuous)

    def summary(self) -> pd.DataFrame:
        """The main fitted figures: part, name and value."""
        rows: list[tuple[str, str, Any]] = [("blend", x.name, x.weight) for x in self.blend]
        for label, model in [(f"{x.name}: ", x.model) for x in self.blend] or [("", self)]:
            rows += [
                (f"{label}{kind} {model.recipe[kind]['use']}", name, value)
                for kind in BASES
                if (fitted := getattr(model, kind)) is not None
                for name, value in fitted.summary().items()
            ]
            slopes = model.climate.slopes if model.climate else ()
            rows += [(f"{label}climate", f"{x.of} on {x.index}", str(x)) for x in slopes]
        return pd.DataFrame(rows, columns=["part", "name", "value"], dtype=object)

    def return_levels(
        self,
        periods: float | Sequence[float] = (50, 200),
        sites: Sites | None = None,
        band: float = 0.95,
    ) -> pd.DataFrame:
        """The value that each site exceeds on one step in so many years, on average.

        This counts steps, so where storms last several, the yearly maximum's level is lower: a
        little for daily values, and much for hourly ones. Take that from an event set.

        Args:
            periods: One return period or several, in years.
            sites: The sites, by default the observed ones.
            band: The share of the replicates' levels that the bounds hold.

        Returns:
            A row for each `name` and `return_period`, with the `level` in the hazard's units. With
            replicates, `lower` and `upper` bound their levels, widened at a site without a station
            by the error of predicting it.

        Example:
            ```python
            model.return_levels(200)
            ```
        """
        if not self.capabilities.every_step:
            raise CatmodError(
                "This model's marginal does not describe a site's values by itself. Take return "
                "levels from an event set, with its `plot_return_levels` or with "
                "`catmod export netcdf --return-periods`."
            )
        sites = self.sites if sites is None else sites
        if sites is None:
            raise CatmodError("This model has no observed sites. Pass `sites`.")
        season, periods = self.hazard.season, return_periods(periods)
        chances = [1 / (period * season.steps_per_year) for period in periods]
        best = self.marginal.at(sites, season)
        margins = chain([best], (fit.marginal.at(sites, season) for fit in self.replicates))
        levels = np.array([np.concatenate([m.season_level(p) for p in chances]) for m in margins])
        table = pd.DataFrame(
            {
                "name": np.tile(sites.name, len(periods)),
                "return_period": np.repeat(periods, len(sites)),
                "level": levels[0],
            }
        )
        if self.replicates:
            tails = [(1 - band) / 2, (1 + band) / 2]
            bounds = np.quantile(levels[1:], tails, axis=0)
            site = np.tile(np.arange(len(sites)), len(periods))
            unseen = scipy.special.ndtri(tails[1]) * best.prediction_sd(levels[0], site)
            widened = levels[0] + [[-1], [1]] * np.hypot(bounds - levels[0], unseen)
            table["lower"], table["upper"] = np.where(unseen > 0, widened, bounds)
        return table

    def _facts(self) -> dict[str, str]:
        facts = self.hazard._facts()
        if self.blend:
            facts["blend"] = ", ".join(f"{each.name} {each.weight:.3g}" for each in self.blend)
        if self.sites is not None and self.capabilities.every_step:
            facts["sites"] = str(self.sites)
        for kind in () if self.blend else BASES:
            if (fitted := getattr(self, kind)) is not None:
                figures = [f"{name} {figure(value)}" for name, value in fitted.summary().items()]
                shown = figures[:_FIGURES_SHOWN] + ["…"] * (len(figures) > _FIGURES_SHOWN)
                facts[kind] = f"{self.recipe[kind]['use']}: {', '.join(shown)}".rstrip(": ")
        if self.climate:
            facts["climate"] = ", ".join(self.climate.names)
        if self.replicates:
            facts["replicates"] = f"{len(self.replicates)} bootstrap refits"
        if self.warnings:
            facts["warnings"] = f"{len(self.warnings)}, listed in `warnings`"
        return facts
