"""Diagnostic `variograms`: the fitted semivariogram and its envelopes, in the report."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from catmod import Diagnostic, Evidence, Section
from catmod_variogram.variograms.dependence import FittedVariogram
from catmod_variogram.variograms.envelopes import Choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VariogramReport(Diagnostic):
    """The empirical semivariogram inside the envelopes of each candidate model."""

    name = "variograms"

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        model = evidence.event_set.model
        fitted = model.dependence if model else None
        if not isinstance(fitted, FittedVariogram) or fitted.choice is None:
            return
        best, choice = fitted.choice.best, fitted.choice
        yield Section(
            "Variograms and envelopes",
            f"The {best.model} model is used, with a range parameter of {best.range:.0f} km; it "
            f"reaches 95% of its sill at {best.practical_range:.0f} km. Dots are the semivariogram "
            "of the standardised data. Each band spans the simulations of one fitted model, or, "
            "in the last panel, of the data shuffled among the sites. Dots outside a band speak "
            "against its model, though with many fields a small difference is enough.",
            partial(draw_envelopes, choice),
            choice.table().rename(columns={"range": "range_km"}),
        )


def draw_envelopes(choice: Choice, figure: "Figure") -> None:
    envelopes = (*choice.candidates, choice.permutation)
    figure.set_size_inches(10, 3.2)
    panels = figure.subplots(1, len(envelopes), sharex=True, sharey=True)
    for axes, envelope in zip(panels, envelopes, strict=True):
        variogram, filled = envelope.variogram, np.isfinite(envelope.observed)
        distance = envelope.distance[filled]
        axes.fill_between(
            distance, envelope.lower[filled], envelope.upper[filled], alpha=0.25, lw=0
        )
        if variogram:
            smooth = np.linspace(1e-6, distance.max(initial=1), 200)
            axes.plot(smooth, variogram(smooth))
        axes.plot(distance, envelope.observed[filled], "o", color="black", markersize=3.5)
        name = variogram.model if variogram else "no correlation"
        axes.set_title(f"{name}\n{envelope.inside} of {envelope.bins} inside")
        axes.set_xlabel("distance (km)")
    panels[0].set(ylabel="semivariance", ylim=(0, None), xlim=(0, None))
