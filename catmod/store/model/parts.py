"""The fitted parts of a model, and what can be told from them without simulating."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from catmod.core.data.arguments import return_periods
from catmod.core.data.capabilities import Capabilities
from catmod.core.data.display import Described, figure
from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Observations
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, CatmodWarning
from catmod.core.interfaces.component import Fitted, ModelPart
from catmod.core.interfaces.dependence import Dependence, FittedDependence
from catmod.core.interfaces.marginal import FittedMarginal, Marginal
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import Tags
from catmod.core.registry import installed
from catmod.inputs.checksums import checksums
from catmod.inputs.recipe.parsing import Parser
from catmod.inputs.recipe.stored import StoredRecipe

_FIGURES_SHOWN = 6
BASES: dict[str, Any] = {"marginal": Marginal, "dependence": Dependence, "simulator": Simulator}


@dataclass(frozen=True, eq=False)
class Fit:
    """A marginal, a dependence and any simulator's state that were fitted together."""

    marginal: FittedMarginal
    dependence: FittedDependence
    simulator: Fitted | None = None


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

    @cached_property
    def options(self) -> StoredRecipe:
        """The `marginal`, `dependence` and `simulator` of `recipe`, as validated options."""
        return StoredRecipe(self.recipe, "The model's recipe")

    def tags(self, kind: str) -> Tags:
        """What a fitted part is and can do.

        Args:
            kind: "marginal", "dependence" or "simulator".

        Returns:
            Its tags.
        """
        return self.options.tags(BASES[kind], getattr(self, kind))

    def member(self, number: int) -> Fit:
        """One of the fits that can draw a year.

        Args:
            number: The `member` of years.parquet: 0 for the best fit, and from 1 for the refits.

        Returns:
            Its `marginal`, `dependence` and `simulator`.
        """
        fit = self.replicates[number - 1] if number else self
        return Fit(fit.marginal, fit.dependence, fit.simulator or self.simulator)

    @cached_property
    def _observations(self) -> Observations:
        if "observations" not in self.recipe:
            raise CatmodError("This model's parameters were given, so it has no observations.")
        parser = Parser("The model's observations", Path.cwd(), installed())
        reader = parser.reader(self.recipe["observations"])
        for path, digest in checksums(reader.input_files()).items():
            if digest not in self.inputs.values():
                raise CatmodError(f"{path} has changed since the model was fitted. Restore it.")
        with warnings.catch_warnings(action="ignore", category=CatmodWarning):  # the fit said it
            return reader.read()

    def observations(self) -> Observations:
        """The observations that the model was fitted to, read again from their unchanged files."""
        return self._observations

    def part_classes(self) -> list[type[ModelPart]]:
        """The component classes of the marginal and the dependence."""
        kinds = ("marginal", "dependence")
        return [installed().get(BASES[kind], self.recipe[kind]["use"]) for kind in kinds]

    @property
    def capabilities(self) -> Capabilities:
        """What the model can do, whichever simulator runs it."""
        continuous = bool(self.tags("dependence").continuous)
        return Capabilities(self.tags("marginal").every_step, continuous)

    def summary(self) -> pd.DataFrame:
        """The main fitted figures: part, name and value."""
        rows = [
            (f"{kind} {self.recipe[kind]['use']}", name, value)
            for kind in BASES
            if (fitted := getattr(self, kind)) is not None
            for name, value in fitted.summary().items()
        ]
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
            unseen = ndtri(tails[1]) * best.prediction_sd(levels[0], site)
            widened = levels[0] + [[-1], [1]] * np.hypot(bounds - levels[0], unseen)
            table["lower"], table["upper"] = np.where(unseen > 0, widened, bounds)
        return table

    def _facts(self) -> dict[str, str]:
        facts = self.hazard._facts()
        if self.sites is not None and self.capabilities.every_step:
            facts["sites"] = str(self.sites)
        for kind in BASES:
            if (fitted := getattr(self, kind)) is not None:
                figures = [f"{name} {figure(value)}" for name, value in fitted.summary().items()]
                shown = figures[:_FIGURES_SHOWN] + ["…"] * (len(figures) > _FIGURES_SHOWN)
                facts[kind] = f"{self.recipe[kind]['use']}: {', '.join(shown)}".rstrip(": ")
        if self.replicates:
            facts["replicates"] = f"{len(self.replicates)} bootstrap refits"
        if self.warnings:
            facts["warnings"] = f"{len(self.warnings)}, listed in `warnings`"
        return facts
