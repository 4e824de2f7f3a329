"""Diagnostic `wind-residuals`: the wind field's errors against H*Wind, in the report."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Array, Diagnostic, Evidence, Observations, Section
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod_cyclones.wind.residual import FittedResidual, ResidualSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ANALYSES = 24


class ResidualReport(Diagnostic):
    """The bias of the wind field by radius and by analysis."""

    name = "wind-residuals"

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        model = evidence.event_set.model
        fitted = model.marginal if model else None
        if not (isinstance(fitted, FittedResidual) and fitted.by_radius and fitted.by_time):
            return
        errors = fitted.by_radius
        bias = np.average(errors.bias, weights=errors.count)
        rmse = np.sqrt(np.average(errors.bias**2 + errors.sd**2, weights=errors.count))
        yield Section(
            "Wind residuals",
            f"H*Wind less {fitted.sea_factor:.2f} times the gradient wind has a bias of "
            f"{bias:+.1f} m/s and a root mean square of {rmse:.1f} m/s. Bars are one standard "
            "deviation. A negative bias is a model wind that is too strong. Simulated residuals "
            "have one mean and scatter at all radii.",
            partial(_draw_errors, errors, fitted.by_time),
            errors.table("radius_km"),
        )
        observations = evidence.observations
        if observations is not None and "gradient_wind" in observations.extras:
            yield from _each_analysis(observations, fitted.residuals(observations))


def _each_analysis(observations: Observations, residuals: Array) -> Iterator[Section]:
    usable = np.flatnonzero(np.isfinite(residuals).sum(axis=1) >= 50)
    shown = usable[:: -(-usable.size // _MOST_ANALYSES) or 1]
    if not shown.size:
        return
    times = np.datetime_as_string(observations.times[shown], "m")
    bias, sd = np.nanmean(residuals[shown], axis=1), np.nanstd(residuals[shown], axis=1)
    yield Section(
        "Residuals of each analysis",
        "H*Wind less the model, with north up and the storm's centre in the middle.",
        partial(_draw_fields, observations, residuals[shown], times),
        pd.DataFrame({"time": times, "bias_ms": bias, "sd_ms": sd}),
    )


def _draw_errors(by_radius: ResidualSummary, by_time: ResidualSummary, figure: "Figure") -> None:
    panels = figure.subplots(1, 2, sharey=True)
    labels = ("distance from the centre (km)", "analysis")
    for axes, errors, label in zip(panels, (by_radius, by_time), labels, strict=True):
        place = np.arange(errors.label.size)
        every = -(-place.size // 12)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.errorbar(place, errors.bias, errors.sd, fmt="o-", capsize=3)
        axes.set_xticks(place[::every], errors.label[::every], rotation=45, ha="right")
        axes.set_xlabel(label)
    panels[0].set_ylabel("H*Wind − model (m/s)")


def _draw_fields(
    observations: Observations, residuals: Array, times: Array, figure: "Figure"
) -> None:
    columns = min(len(times), 6)
    rows = -(-len(times) // columns)
    figure.set_size_inches(10, 0.6 + 1.7 * rows)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    east, north = KM_PER_DEGREE * observations.sites.lon, KM_PER_DEGREE * observations.sites.lat
    limit = np.nanquantile(np.abs(residuals), 0.99)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "s": 8000 / east.size, "lw": 0}
    for axes in panels:
        axes.set_axis_off()
    for axes, residual, time in zip(panels, residuals, times, strict=False):
        dots = axes.scatter(east, north, c=residual, **style)
        axes.set_aspect(1)
        axes.set_title(time, fontsize=8)
    figure.colorbar(dots, ax=panels, label="m/s", shrink=0.8)
