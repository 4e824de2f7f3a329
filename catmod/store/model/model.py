"""A fitted model: everything needed to simulate, without the observations."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from catmod.core.data import held
from catmod.core.data.arguments import return_periods
from catmod.core.data.capabilities import Capabilities
from catmod.core.data.display import Described, figure
from catmod.core.data.hazard import Hazard
from catmod.core.data.model_folder import FILES, model_folder
from catmod.core.data.nesting import load_json
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, on_disk
from catmod.core.interfaces.component import Fitted, ModelPart
from catmod.core.interfaces.dependence import Dependence, FittedDependence
from catmod.core.interfaces.marginal import FittedMarginal, Marginal
from catmod.core.interfaces.simulator import Simulator
from catmod.core.interfaces.tags import Tags
from catmod.core.registry import LOCAL, installed
from catmod.inputs.recipe.stored import StoredRecipe
from catmod.store.model.packing import pack, unpack

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 2
_FIGURES_SHOWN = 6
_BASES: dict[str, Any] = {"marginal": Marginal, "dependence": Dependence, "simulator": Simulator}


@dataclass(frozen=True, eq=False)
class Fit:
    """A marginal, a dependence and any simulator's state that were fitted together."""

    marginal: FittedMarginal
    dependence: FittedDependence
    simulator: Fitted | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Model(Described):
    """A fitted marginal and dependence, with what they were fitted to.

    `sites` are the observed sites, if there were any. `recipe` holds the tables that made the
    model, `inputs` the SHA-256 of its files by name, and `replicates` the refits to resampled
    seasons. `simulator` is what the simulator fitted, if anything, and `verdicts` are those that
    `catmod validate --store` kept with the model. `uncalibrated` is the marginal as it was fitted,
    if the dependence has changed it since.
    """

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
        return self.options.tags(_BASES[kind], getattr(self, kind))

    def member(self, number: int) -> Fit:
        """One of the fits that can draw a year.

        Args:
            number: The `member` of years.parquet: 0 for the best fit, and from 1 for the refits.

        Returns:
            Its `marginal`, `dependence` and `simulator`.
        """
        fit = self.replicates[number - 1] if number else self
        return Fit(fit.marginal, fit.dependence, fit.simulator or self.simulator)

    def part_classes(self) -> list[type[ModelPart]]:
        """The component classes of the marginal and the dependence."""
        kinds = ("marginal", "dependence")
        return [installed().get(_BASES[kind], self.recipe[kind]["use"]) for kind in kinds]

    @property
    def capabilities(self) -> Capabilities:
        """What the model can do, whichever simulator runs it."""
        continuous = bool(self.tags("dependence").continuous)
        return Capabilities(self.tags("marginal").every_step, continuous)

    def summary(self) -> pd.DataFrame:
        """The main fitted figures: part, name and value."""
        rows = [
            (f"{kind} {self.recipe[kind]['use']}", name, value)
            for kind in _BASES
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

    def plot_return_levels(
        self,
        period: float = 200,
        sites: Sites | None = None,
        *,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Axes":
        """Map the `return_levels` of one period.

        Args:
            period: The return period, in years.
            sites: The sites, by default the observed ones.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            **style: Matplotlib's `cmap`, `vmin`, `vmax` or `norm`.

        Returns:
            The axes.
        """
        from catmod.views.plotting import models

        return models.return_levels(self, period, sites, ax, **style)

    def plot_site(self, site: str | tuple[float, float], *, ax: "Axes | None" = None) -> "Axes":
        """Plot one observed site's `return_levels` against the return period.

        Dots are its largest observations, if they are at hand. The band holds 95% of any
        replicates.

        Args:
            site: A site's name, or (lon, lat) in degrees for the nearest site.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from catmod.views.plotting import models

        return models.site_levels(self, site, ax)

    def plot_quantiles(
        self, site: str | tuple[float, float] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Check the fit at one site: plot its largest observations against the model's quantiles.

        Dots above the line mean that the model is too mild. The band holds 95% of records of
        independent steps, and so is too narrow where storms last several.

        Args:
            site: A site's name, or (lon, lat) in degrees for the nearest site. By default, the one
                with the longest record.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from catmod.views.plotting import models

        return models.quantiles(self, site, ax)

    def _facts(self) -> dict[str, str]:
        facts = self.hazard._facts()
        if self.sites is not None and self.capabilities.every_step:
            facts["sites"] = str(self.sites)
        for kind in _BASES:
            if (fitted := getattr(self, kind)) is not None:
                figures = [f"{name} {figure(value)}" for name, value in fitted.summary().items()]
                shown = figures[:_FIGURES_SHOWN] + ["…"] * (len(figures) > _FIGURES_SHOWN)
                facts[kind] = f"{self.recipe[kind]['use']}: {', '.join(shown)}".rstrip(": ")
        if self.replicates:
            facts["replicates"] = f"{len(self.replicates)} bootstrap refits"
        if self.warnings:
            facts["warnings"] = f"{len(self.warnings)}, listed in `warnings`"
        return facts

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Store the model, with a copy of any observations and tables that were given in memory.

        Args:
            path: The folder to store it in.
            overwrite: Whether to replace a stored model. Nothing else is ever replaced.
        """
        path = on_disk(path)
        check_destination(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent, prefix=".catmod-") as scratch:
            files = held.copies(self.recipe) | self.to_files(path.resolve())
            for name, content in files.items():
                Path(scratch, name).write_bytes(content)
            path.mkdir(exist_ok=True)
            for name in files:
                Path(scratch, name).replace(path / name)
        for old in path.iterdir():
            if re.fullmatch(held.NAME, old.name) and old.name not in files:
                old.unlink()

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Open a stored model.

        Args:
            path: Its folder, or that of an event set that it made.

        Returns:
            The model.
        """
        path = model_folder(Path(path))
        if not all((path / name).is_file() for name in FILES):
            raise CatmodError(
                f"{path}: not a stored model, which is a folder with {' and '.join(FILES)}. "
                "Make one with `catmod fit`."
            )
        files = {name: (path / name).read_bytes() for name in FILES}
        for beside in path.resolve().iterdir():
            held.offer(beside.name, beside.read_bytes)
        return cls.from_files(files, str(path), path.resolve())

    def to_files(self, folder: Path | None = None) -> dict[str, bytes]:
        """The stored form. With `folder`, input paths become relative to it, so it can travel."""
        content = {
            "format_version": FORMAT_VERSION,
            "versions": self.versions,
            "recipe": _map_text(self.recipe, lambda text: _relative(text, folder)),
            "inputs": self.inputs,
            "warnings": self.warnings,
            **({"verdicts": self.verdicts} if self.verdicts else {}),
            "hazard": self.hazard.model_dump(),
            "sites": None if self.sites is None else self.sites.model_dump(),
            **{k: part.model_dump() for k in _BASES if (part := getattr(self, k)) is not None},
            **({"uncalibrated": self.uncalibrated.model_dump()} if self.uncalibrated else {}),
            "replicates": [
                {"marginal": fit.marginal.model_dump(), "dependence": fit.dependence.model_dump()}
                for fit in self.replicates
            ],
        }
        return dict(zip(FILES, pack(content), strict=True))

    @classmethod
    def from_files(
        cls, files: Mapping[str, bytes], source: str, folder: Path | None = None
    ) -> Self:
        """The model from the `files` and `folder` of `to_files`. `source` names it in messages."""
        try:
            version = load_json(files[FILES[0]])["format_version"]
            if version > FORMAT_VERSION:
                raise CatmodError(f"format {version} is from a newer catmod. Upgrade catmod.")
            content = unpack(*(files[name] for name in FILES))
            recipe = _map_text(content["recipe"], lambda text: _absolute(text, folder))

            def fitted(kind: str, holder: dict[str, Any], key: str | None = None) -> Any:
                if (key or kind) not in holder:
                    return None
                name = recipe[kind]["use"]
                if LOCAL in content["versions"] and (kind, name) not in installed().entries:
                    raise CatmodError(
                        f"its {kind} '{name}' was a class of the program that fitted it. Give the "
                        "class to `catmod.register` first, or install it as a plugin."
                    )
                component = installed().get(_BASES[kind], name)
                return component.fitted.model_validate(holder[key or kind])

            return cls(
                hazard=Hazard.model_validate(content["hazard"]),
                sites=content["sites"] and Sites.model_validate(content["sites"]),
                recipe=recipe,
                **{kind: fitted(kind, content) for kind in _BASES if kind in content},
                replicates=tuple(
                    Fit(fitted("marginal", fit), fitted("dependence", fit))
                    for fit in content["replicates"]
                ),
                inputs=content["inputs"],
                versions=content["versions"],
                warnings=tuple(content["warnings"]),
                verdicts=content.get("verdicts", {}),
                uncalibrated=fitted("marginal", content, "uncalibrated"),
            )
        except CatmodError as error:
            raise CatmodError(f"{source}: {error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            cause = str(error).partition("\n")[0]
            raise CatmodError(
                f"{source}: the stored model is damaged ({cause}). Restore it, or fit it again."
            ) from None


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse to store a model where it would replace, or mix with, something else."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not all((path / name).is_file() for name in FILES):
        raise CatmodError(f"{path} already exists and is not a stored model. Choose another --out.")
    if (path.parent / "manifest.json").exists():
        raise CatmodError(f"{path} belongs to an event set. Choose another --out.")
    if not overwrite:
        raise CatmodError(f"{path} already holds a model. Choose another --out, or --overwrite.")


def _map_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _map_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_map_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _relative(text: str, folder: Path | None) -> str:
    if folder is None or not Path(text).is_absolute() or Path(text).drive != folder.drive:
        return text
    return "./" + Path(os.path.relpath(text, folder)).as_posix()


def _absolute(text: str, folder: Path | None) -> str:
    return str((folder / text).resolve()) if folder and text.startswith("./") else text
