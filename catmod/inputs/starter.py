"""`catmod init`: a starter recipe with synthetic observations, or a copy of a shipped one."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from catmod.core.errors import CatmodError, suggest
from catmod.toolkit import terrain
from catmod.toolkit.geometry import great_circle_km

_RECIPE = """\
# A starter recipe. Its observations are SYNTHETIC: point `path` and `sites` at your own.
# `catmod plugins` lists what `use` can name, and `catmod plugins gpd` shows a model's options.

[observations]
path = "synthetic_observations.csv"   # station, date, value; or date and a column for each station
sites = "synthetic_stations.csv"      # station, lon, lat, then covariates
units = "m/s"
months = [12, 1, 2]

[marginal]
use = "gpd"
quantile = 0.98
covariates = "auto"                   # the terrain, and any columns of the sites that help

[dependence]
use = "student-t"

[simulator]
use = "windows"
days = 3
years = 1000
seed = 1
# Without a grid, events are simulated at the stations.
# grid = { lon = [7.0, 14.0], lat = [48.5, 53.5], step = 0.1 }
"""
_STATIONS, _FIRST_WINTER, _WINTERS, _DAYS = 20, 1990, 30, 90


def init(folder: str | Path = ".", shipped: str | None = None) -> Path:
    """Write a `recipe.toml` that is ready to run. No file is overwritten.

    Args:
        folder: Where to write it.
        shipped: One of `shipped_recipes`, which is copied with its fitted model. By default the
            recipe fits synthetic observations, which are written beside it.

    Returns:
        The recipe's path.

    Example:
        ```python
        catmod.run(catmod.init("study", "germany_annual"), "study/events")
        ```
    """
    files = _starter() if shipped is None else _copy_of(shipped)
    folder = Path(folder)
    for name in files:
        if (folder / name).exists():
            raise CatmodError(
                f"{folder / name} already exists. Name a new folder: `catmod init DIR`."
            )
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / "recipe.toml"


def shipped_recipes() -> pd.DataFrame:
    """The recipes that come with catmod: the `name` for `init`, and a `summary` of each."""
    rows = []
    for name, path in _shipped().items():
        comment = re.match(r"(#.*\n)*", path.read_text(encoding="utf-8"))
        lines = comment[0].splitlines() if comment else []
        text = " ".join(line.lstrip("# ") for line in lines)
        rows.append((name, re.split(r"(?<=\.) ", text)[0]))
    return pd.DataFrame(rows, columns=["name", "summary"])


def _shipped() -> dict[str, Path]:
    """A wheel has the recipes in catmod/shipped, and a clone in event_sets."""
    package = Path(__file__).resolve().parents[1]
    found = [*(package / "shipped").glob("*.toml")] or (package.parent / "event_sets").glob(
        "*.toml"
    )
    return {path.stem: path for path in sorted(found)}


def _copy_of(name: str) -> dict[str, bytes]:
    """A shipped recipe and the files that it names, by their paths relative to it."""
    recipes = _shipped()
    if (recipe := recipes.get(name.removesuffix(".toml"))) is None:
        raise CatmodError(f"No shipped recipe is named '{name}'. {suggest(name, recipes)}")
    text = recipe.read_text(encoding="utf-8")
    named = [recipe.parent / each for each in _texts(tomllib.loads(text)) if "/" in each]
    paths = [path for each in named for path in (each, *each.rglob("*")) if path.is_file()]
    origin = (
        f"# A copy of event_sets/{recipe.name} in catmod's source, to which its comments refer.\n"
    )
    files = {path.relative_to(recipe.parent).as_posix(): path.read_bytes() for path in paths}
    return {"recipe.toml": (origin + text).encode(), **files}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _starter() -> dict[str, bytes]:
    stations, observations = _synthetic_gusts(np.random.default_rng(1))
    texts = {
        "recipe.toml": _RECIPE,
        "synthetic_stations.csv": stations.to_csv(index=False, lineterminator="\n"),
        "synthetic_observations.csv": observations.to_csv(index=False, lineterminator="\n"),
    }
    return {name: text.encode() for name, text in texts.items()}


def _synthetic_gusts(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weibull gusts that rise northward and with height, with stormy and calm winters."""
    lon, lat = rng.uniform([7, 48.5], [14, 53.5], (_STATIONS, 2)).round(3).T
    elevation = terrain.elevation_m(lon, lat).clip(min=0)
    names = [f"SYN{i + 1:02d}" for i in range(_STATIONS)]
    distance = great_circle_km(lon[:, None], lat[:, None], lon, lat)
    factor = np.linalg.cholesky(0.9 * np.exp(-distance / 900) + 0.1 * np.eye(_STATIONS))
    weather = rng.standard_normal((_WINTERS, _DAYS, _STATIONS)) @ factor.T
    for day in range(1, _DAYS):
        weather[:, day] = 0.5 * weather[:, day - 1] + np.sqrt(0.75) * weather[:, day]
    winter = rng.standard_normal((_WINTERS, 1, _STATIONS)) @ factor.T
    latent = np.sqrt(0.92) * weather + np.sqrt(0.08) * winter
    scale = 11.5 + 0.4 * (lat - 48.5) + elevation / 400
    gust = scale * (-np.log(ndtr(-latent))) ** (1 / 2.3)
    starts = [np.datetime64(f"{_FIRST_WINTER + i}-12-01") for i in range(_WINTERS)]
    dates = np.add.outer(starts, np.arange(_DAYS)).ravel()
    observations = pd.DataFrame(
        {
            "station": np.repeat(names, dates.size),
            "date": np.tile(dates.astype(str), _STATIONS),
            "gust": gust.reshape(-1, _STATIONS).T.ravel().round(1),
        }
    )
    stations = pd.DataFrame({"station": names, "lon": lon, "lat": lat, "elevation": elevation})
    return stations, observations[rng.random(len(observations)) > 0.03]
