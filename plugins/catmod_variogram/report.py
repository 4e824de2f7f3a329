"""Diagnostic `variograms`: the fitted semivariogram and its envelopes, in the report."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, Diagnostic, Evidence, Section
from catmod_variogram.dependence import FittedVariogram
from catmod_variogram.empirical import empirical_variogram
from catmod_variogram.envelopes import Choice, choose_variogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPERS_POINTS, _PAPERS_BINS, _PAPERS_DISTANCE_KM = 400, 10, 200.0
_FEWEST_POINTS, _MOST_SNAPSHOTS = 50, 24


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
            partial(_draw_envelopes, choice),
            choice.table().rename(columns={"range": "range_km"}),
        )
        if not evidence.event_set.capabilities.every_step:
            yield from _each_snapshot(evidence)


def _each_snapshot(evidence: Evidence) -> Iterator[Section]:
    """The paper's analysis of single fields, where the observations are snapshots of storms."""
    model, observations = evidence.event_set.model, evidence.observations
    if model is None or observations is None:
        return
    try:
        scores = model.marginal.probabilities(observations).normal_scores()[0]
    except CatmodError:
        return  # these are not the kind of observations that the marginal was fitted to
    usable = np.flatnonzero(np.isfinite(scores).sum(axis=1) >= _FEWEST_POINTS)
    shown = usable[:: -(-usable.size // _MOST_SNAPSHOTS) or 1]
    if not shown.size:
        return
    times, sites = np.datetime_as_string(observations.times[shown], "m"), observations.sites
    choices = [_snapshot_choice(sites.lon, sites.lat, scores[row]) for row in shown]
    rows = []
    for time, choice in zip(times, choices, strict=True):
        row = {"time": time}
        for envelope in choice.candidates:
            assert envelope.variogram is not None
            row[f"{envelope.variogram.model}_range_km"] = envelope.variogram.range
            row[f"{envelope.variogram.model}_inside"] = envelope.inside
        rows.append(row | {"shuffled_inside": choice.permutation.inside, "best": choice.best.model})
    middle = len(choices) // 2
    yield Section(
        "Variograms of each analysis",
        "The table repeats the analysis of Fang, Li, Pang and Liu for each: residuals divided by "
        "their own standard deviation, 10 bins to 200 km, a sill of 1, no nugget, and the number "
        "of bins inside each envelope. Its ranges are shorter than the pooled one, since the error "
        f"that is common to a whole analysis drops out. The figure is for {times[middle]}.",
        partial(_draw_envelopes, choices[middle]),
        pd.DataFrame(rows),
    )


def _snapshot_choice(lon: Array, lat: Array, scores: Array) -> Choice:
    seen = np.flatnonzero(np.isfinite(scores))[:_PAPERS_POINTS]
    standardised = scores[seen] / scores[seen].std()
    empirical = empirical_variogram(
        lon[seen], lat[seen], standardised, bins=_PAPERS_BINS, max_distance=_PAPERS_DISTANCE_KM
    )
    return choose_variogram(empirical, ("exponential", "gaussian"), nugget=0, sill=1)


def _draw_envelopes(choice: Choice, figure: "Figure") -> None:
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
