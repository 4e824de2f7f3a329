"""Diagnostic `cyclone-record`: a catalogue's counts and coastal winds against the record's."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Check, Diagnostic, Evidence, Section
from catmod.toolkit.maps import draw_map
from catmod_cyclones.catalogue.backtest import LOCAL_HURRICANES, WINDS_MS, Backtest, Coast
from catmod_cyclones.catalogue.counts import trend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_YEARS = 20
_STRAY_SHARE = 0.15  # 5% would be the mean, but neighbouring sites share their storms
_NO_RECORD = "the tracks that the generator was fitted to are not at hand"

# A report asks for the checks and then the sections of the same set.
_backtest = lru_cache(maxsize=1)(Backtest.of)


class CycloneRecord(Diagnostic):
    """A cyclone catalogue's yearly counts and coastal hurricane winds, against the record's."""

    name = "cyclone-record"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        if (backtest := _backtest(evidence.event_set)) is None:
            return
        if evidence.event_set.years < _FEWEST_YEARS:
            yield Check("cyclone-counts", "skip", f"It needs {_FEWEST_YEARS} simulated years.")
        else:
            yield _counts_check(backtest)
        if obstacle := _coast_obstacle(backtest):
            yield Check("coastal-hurricane-winds", "skip", f"Not compared: {obstacle}.")
        else:
            yield _coast_check(backtest)

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        if (backtest := _backtest(evidence.event_set)) is None:
            return
        kind = "storms" if backtest.record is None else LOCAL_HURRICANES
        ratio, p_value = trend(backtest.yearly_counts[kind][0])
        yield Section(
            "Cyclone counts",
            "The catalogue stands for the average climate of the record's years. A trend fitted "
            f"to the record's {kind} ends at {ratio:.2f} times its start (p = {p_value:.2g}). "
            "Early years miss storms that stayed at sea, so a rise may be the record's own.",
            partial(_draw_counts, backtest),
        )
        if not _coast_obstacle(backtest):
            yield Section(
                "Hurricane winds on the coast",
                f"How often the wind exceeds {WINDS_MS[0]:g} m/s, in the catalogue and when the "
                "record's storms are put through the same wind field. Sites are ranked by the "
                "record's rate, and the band is its 95% sampling interval.",
                partial(_draw_coast, backtest.coast),
            )


def _coast_obstacle(backtest: Backtest) -> str | None:
    event_set = backtest.event_set
    if backtest.record is None:
        return _NO_RECORD
    if event_set.setting.floor.max() > WINDS_MS[0]:
        return f"winds down to {WINDS_MS[0]:g} m/s are not stored"
    return f"it needs {_FEWEST_YEARS} simulated years" if event_set.years < _FEWEST_YEARS else None


def _counts_check(backtest: Backtest) -> Check:
    table = backtest.count_table()
    note = "" if backtest.record is not None else f" Landfalls are not compared: {_NO_RECORD}."
    passed = table["inside"].all()
    return Check("cyclone-counts", "pass" if passed else "fail", _figures(table) + note, table)


def _coast_check(backtest: Backtest) -> Check:
    table, coast = backtest.coast_table(), backtest.coast
    share = table["share_of_sites_inside"].min()
    strays = round((1 - share) * len(coast.sites))
    passed = table["inside"].all() and strays <= np.ceil(_STRAY_SHARE * (len(coast.sites) - 1))
    detail = f"{_figures(table)} {share:.0%} of {len(coast.sites)} sites are inside their own."
    return Check("coastal-hurricane-winds", "pass" if passed else "fail", detail, table)


def _figures(table: pd.DataFrame) -> str:
    """The figures that are outside their bands, or else the first."""
    shown = table.head(1) if table["inside"].all() else table[~table["inside"]]
    parts = [
        f"{row.quantity}: {row.simulated:.3g} against {row.observed:.3g} "
        f"({row.lower:.3g} to {row.upper:.3g})"
        for row in shown.itertuples()
    ]
    inside = f"{table['inside'].sum()} of {len(table)} figures are inside the record's 95% bands"
    return f"{inside}; {'; '.join(parts)}."


def _draw_counts(backtest: Backtest, figure: "Figure") -> None:
    series, spread = figure.subplots(1, 2, width_ratios=(3, 2))
    years = backtest.counts.record_years
    for kind, (observed, simulated) in list(backtest.yearly_counts.items())[:3]:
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


def _draw_coast(coast: Coast, figure: "Figure") -> None:
    figure.set_size_inches(10, 6.5)
    panels = figure.subplot_mosaic("ab;cc", height_ratios=(3, 2))
    style = {"vmin": 0, "vmax": max(coast.observed[0].max(), coast.simulated[0].max(), 1e-6)}
    for key, title, rates in (("a", "Record", coast.observed), ("b", "Catalogue", coast.simulated)):
        draw_map(
            panels[key], coast.sites.model_copy(update={"grid": None}), rates[0], "a year", **style
        )
        panels[key].set_title(title)
    order, axes = np.argsort(coast.observed[0]), panels["c"]
    rank = np.arange(1, order.size + 1)
    axes.fill_between(rank, coast.lower[0, order].clip(0), coast.upper[0, order], alpha=0.25, lw=0)
    axes.plot(rank, coast.observed[0, order], label="record")
    axes.plot(rank, coast.simulated[0, order], ".", color="black", markersize=3, label="catalogue")
    axes.set(xlabel="coastal site", ylabel="a year")
    axes.legend()
