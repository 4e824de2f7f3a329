"""Where a stored model's files are, which both recipes and models need to know."""

from pathlib import Path

FILES = ("model.json", "arrays.npz")


def model_folder(path: Path) -> Path:
    """The folder of the model that `path` names: an event set's own, or else `path` itself."""
    return path / "model" if (path / "model" / FILES[0]).exists() else path
