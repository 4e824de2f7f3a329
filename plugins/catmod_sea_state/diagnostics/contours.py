"""Environmental contours beside the observed seas."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Array, Diagnostic, Evidence, Hazard, Section
from catmod_sea_state.contours import environmental_contours
from catmod_sea_state.spde.fitted import FittedSpde

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EnvironmentalContours(Diagnostic):
    """For wave height and period: IFORM contours at the site of the highest seas."""

    name = "environmental-contours"

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        event_set, observations = evidence.event_set, evidence.observations
        model, hazard = event_set.model, event_set.hazard
        if not model or not isinstance(model.dependence, FittedSpde) or hazard.units[1:] != ("s",):
            return
        sites = event_set.sites if observations is None else observations.sites
        index = model.marginal.at(sites, hazard.season).threshold.argmax()
        place = float(sites.lon[index]), float(sites.lat[index])
        curves = environmental_contours(model, site=place)
        seas = None if observations is None else observations.values[:, :, index]
        yield Section(
            "Environmental contours",
            f"IFORM contours at site {sites.name[index]} (lon {place[0]:g}, lat {place[1]:g}), "
            f"where the seas are highest, for sea states of {hazard.season.step_hours:g} h. As is "
            "usual, every sea state counts, so a storm may put several outside a curve, and the "
            "top of a curve is above the storm of the same return period. Below are the tops.",
            partial(_draw, hazard, curves, seas),
            curves.groupby("return_period", as_index=False).first().drop(columns="name").round(2),
        )


def _draw(hazard: Hazard, curves: pd.DataFrame, seas: Array | None, figure: "Figure") -> None:
    axes, (height, period) = figure.subplots(), hazard.variables
    if seas is not None:
        # One dot for each patch of the plot that holds any keeps the page small.
        seas = seas[:, (seas > 0).all(axis=0)]
        patches = np.round(200 * seas / seas.max(axis=1, keepdims=True, initial=1e-9))
        shown = seas[:, np.unique(patches, axis=1, return_index=True)[1]]
        axes.plot(*shown[::-1], ".", color="0.6", ms=2, label="observed", rasterized=True)
    for years, curve in curves.groupby("return_period"):
        axes.plot(curve[period], curve[height], label=f"{years}-year")
    axes.set(xlabel=f"{period}, {hazard.units[1]}", ylabel=f"{height}, {hazard.units[0]}")
    axes.legend()
