"""The report's figures of a catalogue of cyclones."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Sites
from catmod.toolkit.maps import Map, draw_map
from catmod.toolkit.significance import poisson_interval
from catmod_cyclones.catalogue.backtest import Backtest
from catmod_cyclones.catalogue.gates import CATEGORIES
from catmod_cyclones.catalogue.local_winds import CoastalWinds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_STORMS, _WORST_STORMS = 150, 20
_CATEGORY_EDGES_MS = (0, 17.4, 32.9, 42.6, 49.3, 58.0, 70.4, 100)


def draw_tracks(backtest: Backtest, figure: "Figure") -> None:
    """The first years' storms beside as many of the record's, and those worst for the sites."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import BoundaryNorm

    tracks, sites = backtest.tracks[0], backtest.event_set.sites
    years = tracks.drop_duplicates("event_id")["year"].iloc[:_DRAWN_STORMS].max() + 1
    worst = backtest.event_set.events().nlargest(_WORST_STORMS, "local_wind")["event_id"]
    first = tracks[tracks["year"] < years]
    panels = {
        f"The first {years} simulated year(s)": first,
        f"The {len(worst)} strongest near the sites": tracks[tracks["event_id"].isin(worst)],
    }
    if backtest.climate.counts and (past := backtest.past):
        recent = past.tracks[past.tracks["year"] >= past.years.size - years]
        panels[f"The record, {past.years[-years:][0]}-{past.years[-1]}"] = recent
    tropical = first[first["lat"].abs() <= max(45, first["lat"].abs().min())]
    lon, lat = (np.append(tropical[name], getattr(sites, name)) for name in ("lon", "lat"))
    figure.set_size_inches(10, 2.8 * (1 + len(panels) // 3))
    norm = BoundaryNorm(_CATEGORY_EDGES_MS, 256)
    for place, (title, rows) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(1 + len(panels) // 3, 2, place, title=title)
        chart = Map(axes, lon, lat)
        chart.field(sites, np.ones(len(sites)), cmap="Greys", vmin=0, vmax=2, alpha=0.3)
        points = np.column_stack([chart.x(rows["lon"]), rows["lat"]])
        joined = (np.diff(rows["event_id"]) == 0) & (np.abs(np.diff(points[:, 0])) < 180)
        wind = rows["wind_ms"].to_numpy()[:-1][joined]
        order = np.argsort(wind)
        segments = np.stack([points[:-1], points[1:]], axis=1)[joined][order]
        lines = LineCollection(list(segments), array=wind[order], cmap="turbo", norm=norm, lw=0.7)
        axes.add_collection(lines, autolim=False)
    figure.colorbar(lines, ax=figure.axes, label="m/s", shrink=0.6, format="%.0f")


def draw_counts(backtest: Backtest, figure: "Figure") -> None:
    series, spread = figure.subplots(1, 2, width_ratios=(3, 2))
    for kind, (observed, simulated) in list(backtest.yearly_counts.items())[:3]:
        past = backtest.past
        years = past.years if past and kind != "storms" else backtest.counts.record_years
        (line,) = series.plot(years, observed, linewidth=1, label=kind)
        series.axhline(simulated.mean(), color=line.get_color(), linestyle="--", linewidth=1)
    series.set(ylabel="a year", title="The record, and the simulated means", ylim=(0, None))
    series.legend()
    observed, simulated = backtest.yearly_counts["storms"]
    edges = np.arange(max(observed.max(), simulated.max()) + 2) - 0.5
    spread.hist(observed, edges, density=True, alpha=0.4, label="record")
    spread.hist(simulated, edges, density=True, histtype="step", color="black", label="simulated")
    spread.set(xlabel="storms in a year", ylabel="share of years")
    spread.legend()


def draw_gates(table: pd.DataFrame, figure: "Figure") -> None:
    """From the table of `Gates`."""
    figure.set_size_inches(10, 5.5)
    panels = figure.subplot_mosaic([["map", name] for name in CATEGORIES], width_ratios=(2, 3))
    gates = table.drop_duplicates("gate")
    chart = Map(panels["map"], gates["lon"], gates["lat"])
    for gate, x, y in zip(gates["gate"], chart.x(gates["lon"]), gates["lat"], strict=True):
        chart.axes.text(x, y, str(gate), ha="center", va="center", fontsize=7, weight="bold")
    for name in CATEGORIES:
        rows, axes = table[table["category"] == name], panels[name]
        axes.vlines(rows["gate"], rows["lower"], rows["upper"], alpha=0.35, linewidth=3)
        axes.plot(rows["gate"], rows["observed"], "_", color="C0", label="record")
        axes.plot(rows["gate"], rows["simulated"], ".", color="black", label="catalogue")
        axes.set(ylabel=f"Category {name}", ylim=(0, None))
    axes.set(xlabel="gate")
    axes.legend(ncols=2)


def draw_coast(coast: CoastalWinds, figure: "Figure") -> None:
    figure.set_size_inches(10, 6.5)
    panels = figure.subplot_mosaic("ab;cc", height_ratios=(3, 2))
    observed, simulated = coast.observed[0].mean(axis=0), coast.simulated_by_site[0]
    most = max(observed.max(), simulated.max(), 1e-6)
    for key, title, rates in (("a", "Record", observed), ("b", "Catalogue", simulated)):
        draw_map(panels[key], coast.sites, rates, "a year", vmin=0, vmax=most)
        panels[key].set_title(title)
    order, axes, years = np.argsort(observed), panels["c"], coast.observed.shape[1]
    rank = np.arange(1, order.size + 1)
    lower, upper = poisson_interval(observed[order] * years)
    axes.fill_between(rank, lower / years, upper / years, alpha=0.25, lw=0)
    axes.plot(rank, observed[order], label="record")
    axes.plot(rank, simulated[order], ".", color="black", markersize=3, label="catalogue")
    axes.set(xlabel="coastal site", ylabel="a year")
    axes.legend()


def draw_return_winds(table: pd.DataFrame, figure: "Figure") -> None:
    """From `return_wind_table`."""
    where, against = figure.subplots(1, 2, width_ratios=(3, 2))
    sites = Sites(name=table["site"].to_numpy(str), lon=table["lon"], lat=table["lat"])
    label = "generated over resampled"
    draw_map(where, sites, table["ratio"], label, cmap="RdBu_r", vmin=0.8, vmax=1.2)
    ends = np.array([table["resampled"].min(), table["resampled"].max()])
    against.fill_between(ends, 0.9 * ends, 1.1 * ends, alpha=0.25, lw=0, label="within 10%")
    against.plot(table["resampled"], table["generated"], ".", color="black", markersize=3)
    against.set(
        xlabel=f"resampled {table['return_period'].iloc[0]}-year wind, m/s", ylabel="generated"
    )
    against.legend()
