"""The report's sections on real storms: their maps, their members' spread and their rarity."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catmod.evidence.diagnostics import Evidence, Section
from catmod.evidence.validation.evidence import SourcedEvidence
from catmod.risk.reconstruction.footprints import PeakSummary
from catmod.risk.reconstruction.options import TABLE
from catmod.risk.reconstruction.return_periods import real_events, storm_return_periods
from catmod.store.drawing import HEAT, plain
from catmod.store.eventset.reading import EventSet
from catmod.toolkit.maps import draw_map
from catmod.views.reporting.figures import map_panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STORMS, _LEAST_STORED = 15, 0.5
_KEYS = ["event_id", "year", "season_day", "month", "day", "first_step", "steps"]


def rarity(evidence: SourcedEvidence, catalogue: "str | Path | EventSet") -> Section:
    """The return periods of the worst storms. A catalogue that does not compare is refused."""
    catalogue, portfolio = EventSet(catalogue), evidence.portfolio
    options = {} if portfolio is None else {k: v for k, v in portfolio if v is not None}
    table = storm_return_periods(evidence.event_set, catalogue, **options)
    table = table.nlargest(_MOST_STORMS, "value")

    def years(period: float) -> str:
        return f"{period:,.{int(period < 10)}f}" if period < np.inf else f"over {catalogue.years:,}"

    periods = table.filter(like="return_period").map(years)
    shown = table[["name", "date"]].assign(
        **{"loss" if portfolio else "SSI": table["value"]},
        **{"return period (years)": periods["return_period"]},
    )
    text = (
        f"How often the worst event of a year is as severe, in the {catalogue.years:,} years of "
        f"{catalogue.folder.shown}."
    )
    if (table["value_lower"] < table["value_upper"]).any():
        shown["5% to 95%"] = (
            periods["return_period_lower"] + " to " + periods["return_period_upper"]
        )
        text += " The figure is the median member's, and the range that of the members alone."
    return Section("Return period", text, table=shown)


def storm(evidence: Evidence) -> Iterator[Section]:
    """The maps and the members of a rebuilt set's worst storm."""
    event_set = evidence.event_set
    if TABLE not in event_set.manifest.recipe or (events := real_events(event_set)).empty:
        return
    members = events[events["storm"] == events.groupby("storm")["ssi"].mean().idxmax()]
    peaks = PeakSummary.of(event_set, members["event_id"].to_numpy())
    text = (
        f"Each site's peak in the storm, over {len(members):,} member(s). The circles are the "
        f"{len(peaks.stations):,} station(s), filled by the peak that each observed."
    )
    if peaks.stored.min() < 1:
        text += (
            " A peak too low to be stored counts as the lowest that is, and a site is blank where "
            'most are. For whole maps, set `keep = "all"` in [output].'
        )
    draw = partial(_draw, event_set, peaks, len(members) > 1)
    yield Section(f"Rebuilt storm: {members['name'].iloc[0]}", text, draw)
    if len(members) > 1:
        metrics = members.drop(columns=_KEYS).loc[:, :"name"].drop(columns="name")
        spread = metrics.describe(percentiles=[0.05, 0.25, 0.5, 0.75, 0.95]).T
        table = spread.drop(columns=["count", "min", "max"]).reset_index(names="metric")
        yield Section("The members", "The distribution of the storm's metrics.", table=table)


def _draw(event_set: EventSet, peaks: PeakSummary, spread: bool, figure: "Figure") -> None:
    sites, units = event_set.sites, plain(event_set.hazard.units[0])
    stations: pd.DataFrame = peaks.stations
    mean, sd = (np.where(peaks.stored >= _LEAST_STORED, x, np.nan) for x in (peaks.mean, peaks.sd))
    known = mean if np.isfinite(mean).any() else peaks.mean
    low, high = np.nanquantile(known, [0.005, 0.995])
    scale: dict[str, Any] = {"cmap": HEAT, "vmin": low, "vmax": max(high, low + 1e-6)}
    marks: dict[str, Any] = {"s": 22, "edgecolors": "black", "linewidths": 0.6, "zorder": 4}
    axes = map_panels(figure, 1 + spread, sites.lon, sites.lat)
    chart = draw_map(axes[0], sites, mean, units, **scale)
    axes[0].scatter(chart.x(stations["lon"]), stations["lat"], c=stations["peak"], **scale, **marks)
    axes[0].set_title("Mean" if spread else "Peak")
    if spread:
        draw_map(axes[1], sites, sd, units, cmap="Blues", vmin=0)
        axes[1].scatter(chart.x(stations["lon"]), stations["lat"], c="white", **marks)
        axes[1].set_title("Standard deviation")
