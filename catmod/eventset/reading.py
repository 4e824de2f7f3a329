"""Reading a finished event set. No file is used before its checksum has been checked."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from catmod.data import arguments, held
from catmod.data.arrow import arrow_reader
from catmod.data.capabilities import Capabilities
from catmod.data.display import Described
from catmod.data.event import Event
from catmod.data.hazard import Hazard
from catmod.data.model_folder import FILES as MODEL_FILES
from catmod.data.record import Array
from catmod.data.sites import Sites
from catmod.errors import CatmodError, suggest
from catmod.eventset import gridding
from catmod.eventset.folder import Checksum, Folder, subfolders
from catmod.eventset.manifest import SITES, Manifest, Part, part_name
from catmod.eventset.pool import POOL, Pool
from catmod.eventset.sites import make_setting, parse_sites
from catmod.interfaces.simulator import Setting
from catmod.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000, 10_000)


class Contents:
    """The model and the sites of an event set, finished or not."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.folder = folder
        self.manifest = manifest
        self._checksums = manifest.all_files()
        for name in manifest.files:
            held.offer(name.removeprefix("model/"), partial(_read_if_there, folder, name))

    @property
    def hazard(self) -> Hazard:
        return self.manifest.hazard

    @cached_property
    def setting(self) -> Setting:
        """The hazard, sites, thresholds and floors together."""
        table = self._table(SITES)
        sites = parse_sites(table, self.manifest.grid)
        setting = make_setting(
            self.hazard, sites, table["threshold"].to_numpy(), self.manifest.keep
        )
        with suppress(CatmodError):  # the rows serve without the plugins that made them
            setting = replace(setting, capabilities=self.capabilities)
        return setting

    @cached_property
    def model(self) -> Model | None:
        """The fitted model; None for a set of historical storms."""
        if f"model/{MODEL_FILES[0]}" not in self.manifest.files:
            return None
        files = {name: self._bytes(f"model/{name}") for name in MODEL_FILES}
        return Model.from_files(files, f"{self.folder.shown}/model")

    @property
    def capabilities(self) -> Capabilities:
        """What the set's model, if it has one, and its footprints can do."""
        own = self.model.capabilities if self.model else Capabilities()
        return replace(own, peak_footprints=self.manifest.footprint == "peak")

    @cached_property
    def pool(self) -> Pool | None:
        """Which years of a pool were kept; None for a plain run."""
        if POOL not in self.manifest.files:
            return None
        return Pool.from_table(self.manifest.pool or 0, self._table(POOL))

    def _iter_part(self, part: Part) -> Iterator[tuple[int, int, Event]]:
        variables = self.hazard.variables
        nothing = Event.empty(len(variables))
        rows = (piece for table in self._batches(part) for piece in _split(table, variables))
        pending = next(rows, None)
        events = self._events(part).select(["event_id", "year", "first_step", "steps"])
        for event_id, year, start, steps in zip(*events.to_pydict().values(), strict=True):
            footprint = (nothing.step, nothing.site, nothing.values)
            if pending is not None and pending[0] == event_id:
                footprint, pending = pending[1], next(rows, None)
            yield event_id, year, Event(start, steps, *footprint)

    def _events(self, part: Part, needed: str = "event_id") -> pa.Table:
        table = self._table(part_name("events", part.first_year))
        if needed not in table.column_names:
            raise CatmodError(
                f"{self.folder.shown}: the events have no column '{needed}'. "
                + suggest(needed, table.column_names)
            )
        return table

    def _batches(self, part: Part, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        name = part_name("footprints", part.first_year)
        if not self.folder.matches(name, self._checksums[name]):
            raise self._damaged(name)
        with self.folder.open(name) as file:
            parquet = pq.ParquetFile(file, pre_buffer=False)  # no Arrow thread may hold `file`
            for group in range(parquet.num_row_groups):
                yield parquet.read_row_group(group, columns, use_threads=False)

    def _bytes(self, name: str) -> bytes:
        content = _read_if_there(self.folder, name)
        if Checksum.of(content) != self._checksums[name]:
            raise self._damaged(name)
        return content

    def _table(self, name: str) -> pa.Table:
        return pq.ParquetFile(arrow_reader(self._bytes(name))).read(use_threads=False)

    def _damaged(self, name: str) -> CatmodError:
        return CatmodError(
            f"{self.folder.shown}: the event set is damaged: {name} is missing or does not match "
            "its checksum. Restore it, or repeat the `catmod run` command to mend the set."
        )


class EventSet(Contents, Described):
    """A finished event set. `location` is its folder or fsspec URL.

    events = catmod.EventSet("out")
    events.plot_footprint(events.worst(1).event_id[0])
    """

    def __init__(self, location: "str | Path | EventSet") -> None:
        folder = location.folder if isinstance(location, EventSet) else Folder(location)
        if folder.local and not folder.local.exists():
            raise CatmodError(
                f"{folder.shown}: not an event set, as there is no folder {folder.local}. Name the "
                "folder that `catmod run` wrote."
            )
        sizes = folder.listing()  # first, as it refuses a missing bucket
        super().__init__(folder, Manifest.read(folder))
        parts = self.manifest.parts
        if not self.manifest.complete or sum(len(part.years) for part in parts) != self.years:
            raise CatmodError(
                f"{folder.shown}: the event set is unfinished ({sum(len(p.years) for p in parts):,}"
                f" of {self.years:,} years). Repeat the `catmod run` command to finish it."
            )
        for subfolder in subfolders(self._checksums):
            sizes |= folder.listing(subfolder)
        for name, checksum in self._checksums.items():
            if sizes.get(name) != checksum.size:
                raise self._damaged(name)

    def __repr__(self) -> str:
        return f"EventSet({self.folder.shown!r})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._as_text())

    def _facts(self) -> dict[str, str]:
        manifest = self.manifest
        count, rows = (sum(getattr(p, name) for p in manifest.parts) for name in ("events", "rows"))
        pooled = f", from a pool of {manifest.pool:,}" if manifest.pool else ""
        simulator = manifest.recipe.get("simulator", {}).get("use")
        made = f"simulator '{simulator}', seed {manifest.seed}"
        return {
            "folder": self.folder.shown,
            **self.hazard._facts(),
            "sites": str(parse_sites(self._table(SITES), manifest.grid)),
            "years": f"{self.years:,}{pooled}",
            "events": f"{count:,}, with {rows:,} footprint rows",
            "made by": "historical storms" if manifest.seed is None else made,
        }

    @property
    def years(self) -> int:
        """The number of years, empty ones included."""
        return self.manifest.years

    @property
    def sites(self) -> Sites:
        """The sites; `site_id` is the index plus one."""
        return self.setting.sites

    def verify(self) -> None:
        """Check every file against its checksum."""
        for name, checksum in self._checksums.items():
            if not self.folder.matches(name, checksum):
                raise self._damaged(name)

    def site_table(self) -> pd.DataFrame:
        """The sites table: `site_id`, `name`, `lon`, `lat`, `threshold` and any covariates."""
        return self._table(SITES).to_pandas()

    def events(self) -> pd.DataFrame:
        """The events table, in order of `event_id`."""
        return pa.concat_tables(self.event_batches()).to_pandas()

    def event_batches(self) -> Iterator[pa.Table]:
        """The events table in pieces, in bounded memory."""
        return (self._events(part) for part in self.manifest.parts)

    def footprints(self, event_ids: int | Iterable[int] | None = None) -> pd.DataFrame:
        """The footprint rows of one event, of several, or of all if they fit in memory.

        The columns are `event_id`, `step`, `site_id` and each variable, in the hazard's units.
        """
        wanted = None if event_ids is None else pa.array(arguments.event_ids(event_ids), pa.int32())
        tables: list[pa.Table] = []
        for part in self.manifest.parts:
            if wanted is None:
                tables += self._batches(part)
            elif pc.any(pc.is_in(self._events(part)["event_id"], wanted)).as_py():
                tables += [t.filter(pc.is_in(t["event_id"], wanted)) for t in self._batches(part)]
        if not tables:
            first = part_name("footprints", self.manifest.parts[0].first_year)
            tables = [pq.read_schema(arrow_reader(self._bytes(first))).empty_table()]
        return pa.concat_tables(tables).to_pandas()

    def batches(
        self, parts: Iterable[Part] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """The footprint rows in order, as tables of whole events, in bounded memory.

        `parts`, from `manifest.parts`, and `columns` limit what is read; by default all is.
        """
        for part in self.manifest.parts if parts is None else parts:
            yield from self._batches(part, columns)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the simulator's further tables, such as `tracks`."""
        return tuple(sorted(subfolders(self._checksums) - {"model", "events", "footprints"}))

    def table(self, name: str, event_ids: int | Iterable[int] | None = None) -> pd.DataFrame:
        """The rows of one of `tables`, for some events or for all."""
        if name not in self.tables:
            raise CatmodError(
                f"{self.folder.shown}: there is no table '{name}'. {suggest(name, self.tables)}"
            )
        pieces = (self._table(part_name(name, part.first_year)) for part in self.manifest.parts)
        if event_ids is not None:
            wanted = pa.array(arguments.event_ids(event_ids), pa.int32())
            pieces = (piece.filter(pc.is_in(piece["event_id"], wanted)) for piece in pieces)
        return pa.concat_tables(pieces).to_pandas()

    def iter_events(self) -> Iterator[tuple[int, int, Event]]:
        """Each event's id, year and footprint, in order, those without rows too."""
        for part in self.manifest.parts:
            yield from self._iter_part(part)

    def worst(self, count: int = 10, by: str = "ssi") -> pd.DataFrame:
        """The events with the largest values of a metric."""
        tops = [
            self._events(part, by).sort_by([(by, "descending")]).slice(0, count).to_pandas()
            for part in self.manifest.parts
        ]
        return pd.concat(tops).nlargest(count, by).reset_index(drop=True)

    def annual(self, column: str = "ssi", how: Literal["max", "sum"] = "max") -> Array:
        """Each year's largest or total value of a metric; 0 for a year without events."""
        combine = {"max": np.maximum, "sum": np.add}[how]
        result = np.zeros(self.years)
        for part in self.manifest.parts:
            events = self._events(part, column)
            combine.at(result, events["year"].to_numpy() - 1, events[column].to_numpy())
        return result

    def sampling_error(
        self, column: str = "ssi", period: float = 200, how: Literal["max", "sum"] = "max"
    ) -> float:
        """The standard error of a metric's return level from seed to seed, as a share of it.

        `how` is "max" for the occurrence curve and "sum" for the aggregate one. The number of years
        above the level is Poisson, and the curve's slope there turns its error into the level's.
        A pool's gain is allowed for. It is NaN where fewer than two years pass the level.
        """
        annual, above = self.annual(column, how), self.years / period
        rank = np.arange(np.ceil(above / 3), min(3 * above, self.years) + 1).astype(int)
        levels = np.sort(annual)[::-1][rank[rank <= self.years] - 1]
        levels = levels[levels > 0]
        if above < 2 or levels.size <= above:
            return np.nan
        slope = -np.polyfit(np.log(rank[: levels.size]), np.log(levels), 1)[0]
        ratio = self.pool.level_variance_ratio(annual, period) if self.pool else 1.0
        return float(slope * np.sqrt(ratio * (1 - 1 / period) / above))

    def return_levels(
        self,
        column: str | float | Sequence[float] = "ssi",
        periods: float | Sequence[float] = RETURN_PERIODS,
    ) -> pd.DataFrame:
        """A metric's levels for the year's worst event (`occurrence`) and total (`aggregate`).

        `column` is the metric, and `periods` one return period or several, in years. For SSI the
        periods may come first, as in `return_levels(200)`.

        The k-th worst of n years has the return period n / k, with straight lines between, as
        in Oasis. Periods longer than the catalogue are left out.
        """
        if not isinstance(column, str):
            if periods is not RETURN_PERIODS:
                raise CatmodError("Give the metric and then the periods, as in ('ssi', [50, 200]).")
            return self.return_levels("ssi", column)
        kept = [period for period in arguments.return_periods(periods) if 1 <= period <= self.years]
        ranked = self.years / np.arange(self.years, 0, -1)
        table: dict[str, Any] = {"return_period": kept}
        table["occurrence"] = np.interp(kept, ranked, np.sort(self.annual(column, "max")))
        table["aggregate"] = np.interp(kept, ranked, np.sort(self.annual(column, "sum")))
        return pd.DataFrame(table)

    def to_xarray(self, event_id: int) -> "Dataset":
        """One event as an xarray Dataset, with a variable for each of the hazard's, in its units.

        The dimensions are (step, lat, lon) on a grid, and otherwise (step, site). A value is NaN
        where none is stored, which by default is at or below the coordinate `threshold`. The
        attributes are the event's row of the events table.

            events.to_xarray(event_id).max("step")
        """
        return gridding.to_xarray(self, event_id)

    def plot_footprint(self, event_id: int, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Map each site's peak in one event, where the set stores a value.

        It draws on the Matplotlib axes `ax`, or on a new figure, and gives the axes. `style` takes
        `cmap`, `vmin`, `vmax` and `norm`.
        """
        from catmod.plotting import event_sets

        return event_sets.footprint(self, event_id, ax, **style)

    def plot_return_levels(
        self, period: float = 200, *, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Map the level that each site's annual maximum reaches once in `period` years.

        A site is blank where that is below its stored values. `ax`, `style` and the result are as
        for `plot_footprint`.
        """
        from catmod.plotting import event_sets

        return event_sets.return_levels(self, period, ax, **style)

    def plot_site(self, site: str | tuple[float, float], *, ax: "Axes | None" = None) -> "Axes":
        """Plot the return levels of one site's annual maximum, with their 95% sampling band.

        `site` is a name, or (lon, lat) in degrees for the nearest. At an observed site, dots are
        the maxima of the seasons that are at least 80% complete. It draws on `ax`, or on a new
        figure, and gives the axes.
        """
        from catmod.plotting import event_sets

        return event_sets.site_levels(self, site, ax)

    def plot_exceedance(self, column: str = "ssi", *, ax: "Axes | None" = None) -> "Axes":
        """Plot the occurrence (OEP) and aggregate (AEP) curves of the metric `column`, with their
        95% sampling bands. It draws on `ax`, or on a new figure, and gives the axes."""
        from catmod.plotting import event_sets

        largest, total = self.annual(column, "max"), self.annual(column, "sum")
        return event_sets.exceedance(largest, total, self.pool, column, ax)


def _read_if_there(folder: Folder, name: str) -> bytes:
    return folder.read(name) if folder.exists(name) else b""


def _split(
    table: pa.Table, variables: Sequence[str]
) -> Iterator[tuple[int, tuple[Array, Array, Array]]]:
    event_id, step = table["event_id"].to_numpy(), table["step"].to_numpy().astype(np.int32)
    site = table["site_id"].to_numpy() - 1
    values = np.stack([table[name].to_numpy() for name in variables])
    edges = [0, *(np.flatnonzero(np.diff(event_id)) + 1).tolist(), event_id.size]
    for start, stop in pairwise(edges):
        yield int(event_id[start]), (step[start:stop], site[start:stop], values[:, start:stop])
