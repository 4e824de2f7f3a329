"""How nearly log-normal the data are."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from catmod import Diagnostic, Evidence, Probabilities, Section
from catmod_sea_state.lognormal import FittedLogNormal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LogNormality(Diagnostic):
    """For marginal `log-normal`: a normal probability plot of each standardised variable."""

    name = "log-normality"

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        model, observations = evidence.event_set.model, evidence.observations
        if model and observations and isinstance(model.marginal, FittedLogNormal):
            yield Section(
                "Log-normal margins",
                "All sites' values as normal scores, each under its own fit. Where the upper end "
                "rises above the line, the model's tail is too light.",
                partial(_draw, model.marginal.probabilities(observations)),
            )


def _draw(data: Probabilities, figure: "Figure") -> None:
    names = data.observations.hazard.variables
    panels = figure.subplots(1, len(names), squeeze=False)[0]
    for axes, name, scores in zip(panels, names, data.normal_scores(), strict=True):
        scores = scores[np.isfinite(scores)]
        normal = np.linspace(1, -1, 121) * ndtri(1 / (scores.size + 1))
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        axes.plot(normal, np.quantile(scores, ndtr(normal)), ".")
        axes.set(xlabel="normal quantile", ylabel=f"normal score of {name}")
