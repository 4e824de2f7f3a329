"""A fitted model: everything needed to simulate, without the observations."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from catmod.core.data import held
from catmod.core.data.climate import Response
from catmod.core.data.hazard import Hazard
from catmod.core.data.model_folder import FILES, model_folder
from catmod.core.data.nesting import load_json
from catmod.core.data.record import Record
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, on_disk
from catmod.core.registry import LOCAL, installed
from catmod.store.model import plots
from catmod.store.model.differences import differences, refit
from catmod.store.model.packing import pack, unpack
from catmod.store.model.parts import BASES, Fit, FittedParts, Member

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 3
_PARTS = (*BASES, "response")
_OPTIONAL_NOTES = ("verdicts", "scores")


@dataclass(frozen=True, eq=False, repr=False)
class Model(FittedParts):
    """A fitted marginal and dependence, with what they were fitted to.

    `sites` are the observed sites, if there were any. `recipe` holds the tables that made the
    model, `inputs` the SHA-256 of its files by name, and `replicates` the refits to resampled
    seasons. `simulator` is what the simulator fitted, if anything, and `verdicts` are those that
    `catmod validate --store` kept with the model. `uncalibrated` is the marginal as it was fitted,
    if the dependence has changed it since. `blend` lists the `name`, `weight` and `model` of each
    member of a blend. `response` is how the marginal moves with climate indices. A member's
    `scores` are those that `catmod score` gave it. A blend's own are those of the recipes that got
    no weight, with keys such as "gaussian: score".
    """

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
        return plots.return_levels(self, period, sites, ax, **style)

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
        return plots.site_levels(self, site, ax)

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
        return plots.quantiles(self, site, ax)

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
            files = held.copies(self.recipes()) | self.to_files(path.resolve())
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
        return cls.from_files(*read_stored(path))

    def to_files(self, folder: Path | None = None) -> dict[str, bytes]:
        """The stored form. With `folder`, input paths become relative to it, so it can travel."""
        content = {"format_version": FORMAT_VERSION, **_content(self, folder)}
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
            return _opened(cls, unpack(*(files[name] for name in FILES)), folder)
        except CatmodError as error:
            raise CatmodError(f"{source}: {error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            cause = str(error).partition("\n")[0]
            raise CatmodError(
                f"{source}: the stored model is damaged ({cause}). Restore it, or fit it again."
            ) from None


def read_stored(path: str | Path) -> tuple[dict[str, bytes], str, Path]:
    """What `Model.from_files` takes, from a model's folder or an event set's."""
    path = model_folder(Path(path))
    if not all((path / name).is_file() for name in FILES):
        raise CatmodError(
            f"{path}: not a stored model, which is a folder with {' and '.join(FILES)}. "
            "Make one with `catmod fit`."
        )
    files = {name: (path / name).read_bytes() for name in FILES}
    for beside in path.resolve().iterdir():
        held.offer(beside.name, beside.read_bytes)
    return files, str(path), path.resolve()


def with_notes_of(model: Model, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The files of a model that is no blend, from others that hold the very same fits."""
    content = load_json(files[FILES[0]]) | _notes(model, None)
    for name in _OPTIONAL_NOTES:
        if not getattr(model, name):
            content.pop(name, None)
    return {**files, FILES[0]: pack(content)[0]}


def _notes(model: FittedParts, folder: Path | None) -> dict[str, Any]:
    return {
        "versions": model.versions,
        "recipe": _map_text(model.recipe, lambda text: _relative(text, folder)),
        "inputs": model.inputs,
        "warnings": model.warnings,
        **{name: getattr(model, name) for name in _OPTIONAL_NOTES if getattr(model, name)},
    }


def _content(model: FittedParts, folder: Path | None) -> dict[str, Any]:
    content = _notes(model, folder)
    if model.blend:
        members = [
            {**each._asdict(), "model": _content(each.model, folder)} for each in model.blend
        ]
        return content | {"blend": members}
    parts = {kind: part.model_dump() for kind in _PARTS if (part := getattr(model, kind))}
    refits = {
        kind: differences(best, [_dumped(getattr(fit, kind), best) for fit in model.replicates])
        for kind, best in parts.items()
    }
    return content | {
        "hazard": model.hazard.model_dump(),
        "sites": _dumped(model.sites),
        **parts,
        "uncalibrated": _dumped(model.uncalibrated),
        "refits": {"count": len(model.replicates), **refits},
    }


def _dumped(record: Record | None, otherwise: Any = None) -> Any:
    return otherwise if record is None else record.model_dump()


def _opened(cls: Any, content: dict[str, Any], folder: Path | None) -> Any:
    notes = {"warnings": tuple(content["warnings"]), "verdicts": content.get("verdicts", {})}
    notes["scores"] = content.get("scores", {})
    if "blend" in content:
        members = [x | {"model": _opened(cls, x["model"], folder)} for x in content["blend"]]
        return replace(cls.blended([Member(**each) for each in members]), **notes)
    recipe = _map_text(content["recipe"], lambda text: _absolute(text, folder))

    installed().expect(content["versions"])

    def fitted(kind: str, stored: dict[str, Any] | None) -> Any:
        if stored is None:
            return None
        if kind == "response":
            return Response.model_validate(stored)
        name = recipe[kind]["use"]
        if LOCAL in content["versions"] and (kind, name) not in installed().entries:
            raise CatmodError(
                f"its {kind} '{name}' was a class of the program that fitted it. Give the "
                "class to `catmod.register` first, or install it as a plugin."
            )
        return installed().get(BASES[kind], name).fitted.model_validate(stored)

    parts = {kind: fitted(kind, content.get(kind)) for kind in _PARTS}
    refits = content.get("refits", {"count": 0})
    replicates = content.get("replicates") or [  # format 1 held each one whole
        {kind: refit(content[kind], refits[kind], index) for kind in _PARTS if refits.get(kind)}
        for index in range(refits["count"])
    ]
    unchanged: dict[str, Any] = parts | {"simulator": None}
    return cls(
        hazard=Hazard.model_validate(content["hazard"]),
        sites=content["sites"] and Sites.model_validate(content["sites"]),
        recipe=recipe,
        **parts,
        replicates=tuple(
            Fit(**unchanged | {kind: fitted(kind, part) for kind, part in own.items()})
            for own in replicates
        ),
        inputs=content["inputs"],
        versions=content["versions"],
        uncalibrated=fitted("marginal", content.get("uncalibrated")),
        **notes,
    )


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
