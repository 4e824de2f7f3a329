"""What catmod understands of some files or a recipe, before anything is fitted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Hazard
from catmod.core.data.held import input_path
from catmod.core.data.in_memory import is_data, is_xarray
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.reader import Reader, expand_paths
from catmod.core.interfaces.tags import get_tags
from catmod.core.registry import installed
from catmod.inputs.readers import columns, screen
from catmod.inputs.readers.held_reader import stations_as_table
from catmod.inputs.readers.messages import MissingKey, format_time, listed
from catmod.inputs.readers.screening import site_quantiles
from catmod.inputs.readers.steps import find_steps
from catmod.inputs.recipe import Recipe
from catmod.inputs.recipe.parsing import Parser, is_list_of_networks
from catmod.store.model import Model
from catmod.toolkit.accounting import Account, account_of_unused
from catmod.views.portfolio_inspection import of_portfolio_files

Tables = dict[str, pd.DataFrame]

GAPS = "Gaps by station and year (%)"
_LARGEST, _MOST_VARIABLES = 10, 4
_NEEDED = {
    "sites": "`sites`, as the files give no positions",
    "units": "`units`, as the files give none that is understood",
    "step_hours": "`step_hours` and `resample`, as the times are uneven; these are daily maxima",
}


def inspect(source: str | Path | Sequence[str | Path] | Mapping[str, Any], **keys: Any) -> Tables:
    """Show what is understood of observations, tracks, exposure, curves, claims or accounts.

    Args:
        source: A recipe (a .toml file or a dict), or a file, a glob or a list of them. Files that
            lack positions, units or a choice of variable are shown all the same, and the summary
            says what a recipe must add.
        **keys: For files, the keys of a recipe's [observations] table.

    Returns:
        Tables by their titles. For observations they are a summary, the stations, the percentage of
        gaps by station and year, the largest values, the flags of `catmod.screen`, any networks and
        steps, and whatever is unused. For the files of a portfolio they are a summary, the use of
        each column, and any curves or claims.

    Example:
        ```python
        tables = catmod.inspect("gusts.csv", sites="stations.csv", units="km/h")
        ```
    """
    if is_list_of_networks(source):
        source, keys = {"observations": {"path": source, **keys}}, {}
    if is_data(source):
        data = stations_as_table(source) if is_xarray(source) else source
        source = input_path(data, "observations")
    if isinstance(source, Mapping) or (isinstance(source, str | Path) and _is_toml(source)):
        if keys:
            raise CatmodError(f"A recipe has its own keys. Put {listed(keys)} in [observations].")
        return _of_recipe(Recipe.load(source))
    try:
        paths = expand_paths(source, Path.cwd())
    except ValueError as error:
        raise CatmodError(f"{str(error).partition('. Paths')[0]}.") from None
    if not keys and len(of_plugins := list(_by_plugins(paths))) == len(paths):
        return _joined(of_plugins)
    if of_portfolio := of_portfolio_files(paths, keys):
        return _joined(of_portfolio)
    with TemporaryDirectory() as folder:
        return _joined(list(_of_files({"path": list(paths), **keys}, {}, Path(folder))))


def _is_toml(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".toml"


def _joined(parts: list[tuple[str, Tables]]) -> Tables:
    if len(parts) == 1:
        return parts[0][1]
    return {f"{name}: {title}": table for name, part in parts for title, table in part.items()}


def _by_plugins(paths: Sequence[Path]) -> Iterator[tuple[str, Tables]]:
    """What components with the tag `inspect_file` show, if the files are theirs."""
    components = (entry.component for entry in installed().entries.values())
    methods = [method for c in components if (method := get_tags(c).inspect_file)]
    for path in paths:
        with account_of_unused() as account:
            tables = next(filter(None, (method(path) for method in methods)), None)
        if tables is None:
            return
        yield path.name, tables | _unused(account)


def _unused(account: Account) -> Tables:
    """A row for each kind of thing that the same files hold and that was not used, if any."""
    groups: dict[tuple[str, str], list[str]] = {}
    for (kind, name), paths in account.items():
        groups.setdefault((listed((path.name for path in paths), 2), kind), []).append(name)
    rows = [(*group, ", ".join(names)) for group, names in groups.items()]
    return {"Unused": pd.DataFrame(rows, columns=["files", "kind", "names"])} if rows else {}


def _of_recipe(recipe: Recipe) -> Tables:
    parts = []
    if recipe.observations:
        parts.append(("Observations", _tables(recipe.observations, {})[1]))
    for part in (recipe.marginal, recipe.dependence, recipe.simulator):
        with account_of_unused() as account:
            if part and (show := get_tags(part).inspect_inputs) and (tables := show()):
                parts.append((part.name, tables | _unused(account)))
    if parts:
        return _joined(parts)
    if recipe.model:
        model = Model.load(recipe.model)
        fitted_to = {"fitted to": listed(model.inputs) or "no files"}
        return {"Stored model": _items(_meaning(model.hazard) | fitted_to), "Fit": model.summary()}
    if recipe.hazard:
        return {"Hazard, with no observations": _items(_meaning(recipe.hazard.hazard()))}
    raise CatmodError(f"{recipe.source}: it names no files. Add an [observations] table.")


def _of_files(
    keys: dict[str, Any], lacking: dict[str, str], folder: Path
) -> Iterator[tuple[str, Tables]]:
    """Read files, trying stand-ins for the keys that they need. `lacking` says what those were."""
    parser = Parser("inspect", Path.cwd(), installed())
    try:
        reader = parser.reader(keys)
    except CatmodError as error:  # a format that holds no position may ask for one at once
        if "`position" not in str(error) or {"position", "sites"} & set(keys):
            raise
        lacking = {**lacking, "sites": f"`position` or {_NEEDED['sites']}"}
        reader = parser.reader({**keys, "position": [0, 0]})
    try:
        variable, tables = _tables(reader, lacking)
    except MissingKey as error:
        trials = [trial for trial in error.trials if not set(trial) & set(keys)]
        if not trials:
            raise
        key = next(iter(trials[0]))
        needed = _NEEDED.get(key) or f"`{key}`, from: {listed((t[key][0] for t in trials), 40)}"
        if key == "sites":
            ids = pd.DataFrame({"station": trials[0][key], "lon": 0, "lat": 0})
            ids.to_csv(folder / "sites.csv", index=False)
            trials = [{key: folder / "sites.csv"}]
        gusts = [trial for trial in trials if re.search(columns.GUST, str(trial).casefold())]
        for trial in (gusts or trials)[:_MOST_VARIABLES]:
            yield from _of_files(keys | trial, {**lacking, key: needed}, folder)
    else:
        yield variable, tables


def _tables(reader: Reader, lacking: dict[str, str]) -> tuple[str, Tables]:
    """The name of the first variable that a reader reads, and the tables about it."""
    with account_of_unused() as account:
        observations = reader.read()
    values, flags = observations.values[0], screen(observations)
    present = np.isfinite(values)
    censored = np.zeros_like(present) if observations.censored is None else observations.censored
    summary = {
        "files": f"{listed((path.name for path in reader.path), 3)}, read as '{reader.name}'",
        **_meaning(observations.hazard),
        "period": " to ".join(map(format_time, observations.times[[0, -1]])),
        "years": f"{observations.years:,}",
        "cells" if observations.sites.grid else "stations": f"{len(observations.sites):,}",
        "values": f"{(present & ~censored).sum():,}",
        "gaps": f"{(~present).sum():,} ({(~present).mean():.1%} of the steps)",
        "calms": f"{censored.sum():,} known only to be below a reporting limit",
        "flags": listed(f"{n:,} {flag}" for flag, n in flags.flag.value_counts().items()) or "none",
    }
    if len(steps := find_steps(observations)):
        summary["steps"] = f"{len(steps):,}; what a whole network shares can't be told from climate"
    stations = _stations(observations, present, censored)
    return observations.hazard.variables[0], {
        "Summary": _items(summary, [("a recipe needs", text) for text in lacking.values()]),
        **({"Networks": _networks(observations, present)} if observations.networks else {}),
        "Stations": stations.drop(columns=["lon", "lat"]) if "sites" in lacking else stations,
        GAPS: _gaps(observations, present),
        "Largest values": _largest(observations, present & ~censored, flags),
        "Flags": flags,
        **({"Steps": steps} if len(steps) else {}),
        **_unused(account),
    }


def _meaning(hazard: Hazard) -> dict[str, str]:
    seconds, height = hazard.averaging_seconds, hazard.height_m
    named = zip(hazard.variables, hazard.units, strict=True)
    return {
        "variables": ", ".join(f"{name} [{unit}]" for name, unit in named),
        "averaging period": f"{seconds:g} s" if seconds else "not stated",
        "height": f"{height:g} m" if height else "not stated",
        "step": f"{hazard.season.step_hours:g} h",
        "months": ", ".join(map(str, hazard.season.months)),
    }


def _items(items: dict[str, str], more: Sequence[tuple[str, str]] = ()) -> pd.DataFrame:
    return pd.DataFrame([*items.items(), *more], columns=["item", "value"])


def _networks(observations: Observations, present: Array) -> pd.DataFrame:
    days = observations.times.astype("datetime64[D]")
    rows: list[tuple[Any, ...]] = []
    for network in observations.networks:
        own = present[:, observations.sites.network == network.name]
        first, last = days[own.any(axis=1)][[0, -1]].astype(str)
        rows.append((*network, own.shape[1], first, last, own.sum(), not rows))
    headings = "network averaging_seconds height_m stations first last values reference"
    return pd.DataFrame(rows, columns=headings.split())


def _stations(observations: Observations, present: Array, censored: Array) -> pd.DataFrame:
    sites, values = observations.sites, observations.values[0]
    first, last = present.argmax(axis=0), len(present) - 1 - present[::-1].argmax(axis=0)
    median, high = site_quantiles(values, 0.5, 0.98, fewest=1)
    days = observations.times.astype("datetime64[D]")
    table = {
        "station": sites.name,
        "lon": sites.lon,
        "lat": sites.lat,
        **({"elevation": sites.covariates["elevation"]} if "elevation" in sites.covariates else {}),
        "first": days[first].astype(str),
        "last": days[last].astype(str),
        "values": (present & ~censored).sum(axis=0),
        "gaps_percent": (100 - 100 * present.sum(axis=0) / (last - first + 1)).round(1),
        **({"calms": censored.sum(axis=0)} if censored.any() else {}),
        "median": median,
        "quantile_98": high,
        "maximum": np.fmax.reduce(values).astype(float),
    }
    return pd.DataFrame(table)


def _gaps(observations: Observations, present: Array) -> pd.DataFrame:
    """A row for each station, and a column for the year in which each season began."""
    starts = np.flatnonzero(np.diff(observations.year, prepend=-1))
    steps = np.diff(starts, append=len(present))[:, None]
    gaps = 100 * np.add.reduceat(~present, starts, dtype=np.int32) / steps
    years = observations.hazard.season.start_year(observations.times[starts])
    table = pd.DataFrame(gaps.T, columns=years.tolist())
    table.insert(0, "station", observations.sites.name)
    return table


def _largest(observations: Observations, exact: Array, flags: pd.DataFrame) -> pd.DataFrame:
    """The largest values, with only the peak of each day at a site."""
    values = observations.values[0]
    peaks = np.sort(np.fmax.reduce(values, axis=1, where=exact, initial=-np.inf))[::-1]
    enough = peaks[: _LARGEST * observations.hazard.season.steps_per_day][-1]
    row, site = np.nonzero(exact & (values >= enough))
    table = pd.DataFrame(
        {
            "station": observations.sites.name[site],
            "time": observations.times[row],
            "value": values[row, site],
        }
    ).sort_values("value", ascending=False, kind="stable")
    table = table[~pd.concat([table.station, table.time.dt.floor("D")], axis=1).duplicated()]
    own = flags[flags.variable == observations.hazard.variables[0]][["station", "time", "flag"]]
    return table.head(_LARGEST).merge(own, how="left").fillna({"flag": ""})
