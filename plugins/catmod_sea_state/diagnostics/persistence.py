"""The correlation in time of an `spde` model beside the data's."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Array, Diagnostic, Evidence, Section
from catmod_sea_state.spde.correlogram import Exceedances, Lags, correlogram
from catmod_sea_state.spde.fitted import FittedSpde

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SpdePersistence(Diagnostic):
    """For dependence `spde`: how long a sea lasts, in the model and in the data."""

    name = "spde-persistence"

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        model, observations = evidence.event_set.model, evidence.observations
        if not model or observations is None or not isinstance(model.dependence, FittedSpde):
            return
        from catmod_sea_state.spde.persistence_fit import observed_correlograms, sites_used

        fitted = model.dependence
        data = fitted.described(model.marginal.probabilities(observations))
        lags, used = Lags.of(observations), sites_used(data)
        scores = data.normal_scores()[:, :, used]
        observed = observed_correlograms(lags, scores, Exceedances.of(data, lags, used))
        modelled = fitted.autocorrelation(observations.sites.take(used), lags.hours)
        common = correlogram(lags, scores[0])
        draw = partial(_draw, fitted.variables, lags.hours, observed, common, modelled)
        if fitted.persistence is None:
            text = (
                "This model's steps are independent, and a real sea persists. Single fields and "
                "long-run means are unaffected. But storms are too many and too short, a season's "
                "total varies too little, and its worst step is too severe. Fit it with `time = "
                '"continuous"` for yearly figures.'
            )
            yield Section("What the model leaves out: time", text, draw)
            return
        rows = [
            (name, scale.share, scale.hours, scale.smooth, scale.drifts)
            for name, scales in zip(fitted.variables, fitted.persistence.scales, strict=True)
            for scale in scales
        ]
        yield Section(
            "Correlation in time",
            f"The correlation of a site's sea with itself later on. That of {fitted.variables[0]} "
            "is fitted to its storms, where the record is long enough, since those set the "
            "yearly figures. The table lists the time scales that make up each curve.",
            draw,
            pd.DataFrame(rows, columns=["variable", "share", "hours", "smooth", "drifts"]),
        )


def _draw(
    names: tuple[str, ...],
    hours: Array,
    observed: Array,
    common: Array,
    modelled: Array,
    figure: "Figure",
) -> None:
    panels = figure.subplots(1, len(names), squeeze=False, sharey=True)[0]
    for axes, name, found, fitted in zip(panels, names, observed, modelled, strict=True):
        apart = axes is panels[0] and not np.array_equal(found, common, equal_nan=True)
        if apart:
            axes.plot(hours, common, "o", color="grey", fillstyle="none", label="data: all seas")
        axes.plot(hours, found, "o", color="black", label="data: storms" if apart else "data")
        axes.plot(hours, fitted, label="model")
        axes.set(xscale="log", xlabel="lag, hours", title=name)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.legend()
    panels[0].set_ylabel("correlation")
