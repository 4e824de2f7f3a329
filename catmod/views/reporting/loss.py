"""The model's loss beside the record's, from the tables of the checks of loss."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod.evidence.diagnostics import Check, Evidence, Section
from catmod.evidence.validation.portfolio import portfolio_of
from catmod.store.drawing import MODEL, OBSERVED, draw_band
from catmod.views.reporting.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def against_record(evidence: Evidence, checks: Sequence[Check]) -> Iterator[Section]:
    tables = {check.name: check.table for check in checks}
    means, curves = tables.get("annual-loss"), tables.get("loss-curves")
    if means is None or curves is None:
        return
    whose = "the portfolio"
    if portfolio_of(evidence) is None:
        whose = "a million spread evenly over the compared sites, by a cubic damage curve"
    text = (
        f"The loss of {whose}. The shading holds 95% of simulated records that are as long as "
        "the observed one. Dots above it mean that the model is too mild."
    )
    yield Section("Loss against the record", text, partial(_draw, means, curves))


def _draw(means: pd.DataFrame, curves: pd.DataFrame, figure: "Figure") -> None:
    *places, regional = panels(figure, 3, 3, 3.0)
    whole = curves[curves.region == "all"]
    for axes, (curve, rows) in zip(places, whole.groupby("curve", sort=False), strict=True):
        period = rows.return_period
        low, high = rows.simulated_lower, rows.simulated_upper
        draw_band(axes, period, low, high)
        axes.plot(period, rows.simulated, ".-", color=MODEL, label="Model")
        axes.plot(period, rows.observed, "o", color=OBSERVED, ms=4, label="Observed")
        axes.set(title=curve, xlabel="Return period (years)", xscale="log", ylim=(0, None))
        axes.set_xticks(period, [f"{each:.0f}" for each in period])
        axes.minorticks_off()
    places[0].legend(loc="upper left")
    row, scale = np.arange(len(means)), means.simulated.where(means.simulated > 0)
    low, high = means.simulated_lower / scale, means.simulated_upper / scale
    regional.hlines(row, low, high, color=MODEL, alpha=0.3, lw=6)
    regional.plot(means.observed / scale, row, "o", color=OBSERVED, ms=4)
    regional.axvline(1, color=MODEL, lw=1)
    regional.set_yticks(row, means.region.str.removeprefix("around "))
    regional.set(title="AAL by region", xlabel="Observed over simulated", ylim=(len(row), -1))
