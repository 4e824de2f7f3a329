"""Reading a finished event set."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from catmod.core.data import arguments
from catmod.core.data.arrow import arrow_reader
from catmod.core.data.display import Described
from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, suggest
from catmod.store.eventset import gridding
from catmod.store.eventset.contents import Contents
from catmod.store.eventset.folder import Folder, subfolders
from catmod.store.eventset.manifest import SITES, Manifest, Part, part_name
from catmod.store.eventset.sites import parse_sites
from catmod.store.eventset.years import YEAR, YEARS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000, 10_000)


class EventSet(Contents, Described):
    """A finished event set.

    Args:
        location: Its folder or fsspec URL.

    Example:
        ```python
        events = catmod.EventSet("out")
        events.plot_footprint(events.worst(1).event_id[0])
        ```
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
            command = "same" if self.manifest.seed is None else "`catmod run`"
            raise CatmodError(
                f"{folder.shown}: the event set is unfinished ({sum(len(p.years) for p in parts):,}"
                f" of {self.years:,} years). Repeat the {command} command to finish it."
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

    def year_table(self) -> pd.DataFrame:
        """The year plan: each `year`, the `member` that drew it, and its conditions.

        A set of real storms, or one that was stored without a plan, has only the column `year`.
        """
        if YEARS not in self.manifest.files:
            return pd.DataFrame({YEAR: np.arange(1, self.years + 1, dtype=np.int32)})
        return self._table(YEARS).to_pandas()

    def events(self) -> pd.DataFrame:
        """The events table, in order of `event_id`."""
        return pa.concat_tables(self.event_batches()).to_pandas()

    def event_batches(self) -> Iterator[pa.Table]:
        """The events table in pieces, in bounded memory."""
        return (self._events(part) for part in self.manifest.parts)

    def footprints(self, event_ids: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Read footprint rows.

        Args:
            event_ids: One event or several. By default all, which must fit in memory.

        Returns:
            Rows of `event_id`, `step`, `site_id` and each variable, in the hazard's units.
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
        """Read one of the simulator's further tables.

        Args:
            name: One of `tables`.
            event_ids: One event or several. By default all.

        Returns:
            The rows of those events.
        """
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
        """The events with the largest values of a metric.

        Args:
            count: How many events.
            by: The metric's column in the events table.

        Returns:
            Their rows of the events table, the worst first.
        """
        tops = [
            self._events(part, by).sort_by([(by, "descending")]).slice(0, count).to_pandas()
            for part in self.manifest.parts
        ]
        return pd.concat(tops).nlargest(count, by).reset_index(drop=True)

    def annual(self, column: str = "ssi", how: Literal["max", "sum"] = "max") -> Array:
        """Each year's largest or total value of a metric.

        Args:
            column: The metric's column in the events table.
            how: "max" for the year's worst event (OEP), or "sum" for its total (AEP).

        Returns:
            One value for each year in order, which is 0 for a year without events.
        """
        combine = {"max": np.maximum, "sum": np.add}[how]
        result = np.zeros(self.years)
        for part in self.manifest.parts:
            events = self._events(part, column)
            combine.at(result, events["year"].to_numpy() - 1, events[column].to_numpy())
        return result

    def sampling_error(
        self, column: str = "ssi", period: float = 200, how: Literal["max", "sum"] = "max"
    ) -> float:
        """The standard error of a metric's return level from seed to seed.

        The number of years above the level is Poisson, and the curve's slope there turns its error
        into the level's. A pool's gain is allowed for.

        Args:
            column: The metric's column in the events table.
            period: The return period, in years.
            how: "max" for the year's worst event (OEP), or "sum" for its total (AEP).

        Returns:
            The error as a share of the level, or NaN where fewer than two years pass the level.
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
        """A metric's occurrence (OEP) and aggregate (AEP) levels.

        The k-th worst of n years has the return period n / k, with straight lines between, as in
        Oasis.

        Args:
            column: The metric's column in the events table. For SSI the periods may stand here, as
                in `return_levels(200)`.
            periods: One return period or several, in years. Those longer than the catalogue are
                left out.

        Returns:
            A row for each `return_period`, with the level of the year's worst event (`occurrence`)
            and of its total (`aggregate`).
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
        """One event as whole arrays.

        Args:
            event_id: The event's id.

        Returns:
            A Dataset with each of the hazard's variables, in its units. The dimensions are (step,
            lat, lon) on a grid, and otherwise (step, site). A value is NaN where none is stored,
            which by default is at or below the coordinate `threshold`. The attributes are the
            event's row of the events table.

        Example:
            ```python
            events.to_xarray(event_id).max("step")
            ```
        """
        return gridding.to_xarray(self, event_id)

    def plot_footprint(self, event_id: int, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Map each site's peak in one event, where the set stores a value.

        Args:
            event_id: The event's id.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            **style: Matplotlib's `cmap`, `vmin`, `vmax` or `norm`.

        Returns:
            The axes.
        """
        from catmod.views.plotting import event_sets

        return event_sets.footprint(self, event_id, ax, **style)

    def plot_return_levels(
        self, period: float = 200, *, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Map the level that each site's annual maximum reaches once in so many years.

        A site is blank where that is below its stored values.

        Args:
            period: The return period, in years.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            **style: Matplotlib's `cmap`, `vmin`, `vmax` or `norm`.

        Returns:
            The axes.
        """
        from catmod.views.plotting import event_sets

        return event_sets.return_levels(self, period, ax, **style)

    def plot_site(self, site: str | tuple[float, float], *, ax: "Axes | None" = None) -> "Axes":
        """Plot the return levels of one site's annual maximum, with their 95% sampling band.

        At an observed site, dots are the maxima of the seasons that are at least 80% complete.

        Args:
            site: A site's name, or (lon, lat) in degrees for the nearest site.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from catmod.views.plotting import event_sets

        return event_sets.site_levels(self, site, ax)

    def plot_exceedance(self, column: str = "ssi", *, ax: "Axes | None" = None) -> "Axes":
        """Plot a metric's OEP and AEP curves, with their 95% sampling bands.

        Args:
            column: The metric's column in the events table.
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from catmod.views.plotting import event_sets

        largest, total = self.annual(column, "max"), self.annual(column, "sum")
        return event_sets.exceedance(largest, total, self.pool, column, ax)
