"""How sites move together: variograms of the latent field, and the joint-exceedance checks."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.evidence.diagnostics import Check, Evidence, Section
from catmod.evidence.validation.records import network_of
from catmod.store.drawing import FAINT, MODEL, OBSERVED
from catmod.store.eventset.reading import EventSet
from catmod.toolkit.geometry import Projection, great_circle_km
from catmod.views.reporting.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SITES, _FEWEST_SITES = 80, 3
_YEARS, _STEPS_A_YEAR = 60, 30
_FEWEST_SHARED = 20
_BINS = 10
_JOINT = {
    "joint-exceedance": "Chance of exceeding together",
    "lagged-exceedance": "Chance of exceeding a day later",
    "extremal-coefficients": "Extremal coefficient",
}


def variograms(evidence: Evidence) -> Iterator[Section]:
    event_set, model = evidence.event_set, evidence.event_set.model
    if model is None or model.blend or not event_set.capabilities.every_step:
        return
    observations = network_of(evidence).observations if evidence.observations else None
    sites = observations.sites if observations else event_set.sites
    if len(sites) < _FEWEST_SITES:
        return
    index = np.sort(np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES])
    sites = sites.take(index).model_copy(update={"grid": None, "cell": None})
    first, second = np.triu_indices(len(sites), 1)
    east, north = np.abs(
        np.subtract(*Projection.around(sites).km(sites.lon, sites.lat)[[first, second]])
    ).T
    pairs = pd.DataFrame(
        {
            "km": great_circle_km(
                sites.lon[first], sites.lat[first], sites.lon[second], sites.lat[second]
            ),
            "east_west": east > north,
            "Model": _semivariance(_latent_scores(event_set, sites))[first, second],
        }
    )
    text = (
        "Half the mean squared difference between two sites' values on the standard normal scale."
    )
    if observations and observations.censored is None:
        scores = model.marginal.probabilities(observations.at_sites(index)).normal_scores()[0]
        pairs["Observed"] = _semivariance(scores)[first, second]
        text += (
            " Grey dots are observed pairs. All values count here, so a dependence that was fitted "
            "to the tail alone may rightly differ."
        )
    yield Section("Variograms", text, partial(_draw_variograms, pairs))


def joint_extremes(evidence: Evidence, checks: Sequence[Check]) -> Iterator[Section]:
    tables = {}
    for check in checks:
        if check.name in _JOINT and check.table is not None:
            table = check.table.dropna(subset=["distance_km", "observed"])
            if "pairs" in table:
                table = table[table.pairs == table.pairs.iloc[0]]
            tables[_JOINT[check.name]] = table
    if any(len(table) > 1 for table in tables.values()):
        text = (
            "The figures behind the checks of pairs of sites. Bars are 95% bands from resampling "
            "the observed seasons, and the shading holds 95% of simulated records."
        )
        yield Section("Joint extremes", text, partial(_draw_joint, tables))


def _latent_scores(event_set: EventSet, sites: Sites) -> Array:
    """Single steps of the dependence's first variable, spread over the season, as normal scores."""
    assert event_set.model is not None
    dependence, season = event_set.model.dependence, event_set.hazard.season
    if (simulator := event_set.options.simulator) and simulator.nugget is not None:
        dependence = dependence.with_nugget(simulator.nugget)
    sampler, rng = dependence.sampler(sites, season, 1), np.random.default_rng(0)
    steps = np.unique(np.linspace(0, season.steps_per_year - 1, _STEPS_A_YEAR).astype(int)).tolist()
    windows = [range(step, step + 1) for step in steps]
    fields = np.array([f[0, 0].copy() for _ in range(_YEARS) for f in sampler.draw(rng, windows)])
    days = np.tile(season.days[steps], _YEARS)[:, None]
    chance = sampler.latent.exceedance(fields, np.arange(len(sites)), days)
    return -ndtri(np.clip(chance, 1e-12, 1 - 1e-12))


def _semivariance(scores: Array) -> Array:
    """For each pair of columns, over the rows that both have."""
    present, filled = np.isfinite(scores).astype(float), np.nan_to_num(scores).astype(float)
    shared, squares = present.T @ present, (filled**2).T @ present
    total = squares + squares.T - 2 * filled.T @ filled
    return total / (2 * np.where(shared >= _FEWEST_SHARED, shared, np.nan))


def _draw_variograms(pairs: pd.DataFrame, figure: "Figure") -> None:
    groups = {
        "All pairs": pairs,
        "East–west pairs": pairs[pairs.east_west],
        "North–south pairs": pairs[~pairs.east_west],
    }
    top = 1.1 * pairs.drop(columns=["km", "east_west"]).quantile(0.995).max()
    right = max(1.05 * pairs.km.max(), 1e-3)
    for axes, (title, group) in zip(panels(figure, 3, 3, 3.0), groups.items(), strict=True):
        group = group.dropna().sort_values("km")
        share = np.arange(len(group)) / max(len(group), 1)
        binned = group.groupby((np.sqrt(share) * min(_BINS, len(group) / 2)).astype(int)).mean()
        if "Observed" in group:
            axes.plot(group.km, group.Observed, ".", color=FAINT, ms=2, alpha=0.5)
            axes.plot(binned.km, binned.Observed, "o", color=OBSERVED, ms=4, label="Observed")
        axes.plot(binned.km, binned.Model, ".-", color=MODEL, label="Model")
        axes.set(title=title, xlabel="Distance (km)", ylim=(0, max(top, 1e-3)), xlim=(0, right))
    figure.axes[0].set_ylabel("Semivariance")
    figure.axes[0].legend(loc="lower right")


def _draw_joint(tables: dict[str, pd.DataFrame], figure: "Figure") -> None:
    for axes, (title, rows) in zip(
        panels(figure, len(tables), 3, 3.0), tables.items(), strict=True
    ):
        km = rows.distance_km
        axes.fill_between(
            km, rows.simulated_lower, rows.simulated_upper, color=MODEL, alpha=0.15, lw=0
        )
        axes.plot(km, rows.simulated, color=MODEL, label="Model")
        axes.vlines(km, rows.lower, rows.upper, color=OBSERVED, lw=1)
        axes.plot(km, rows.observed, "o", color=OBSERVED, ms=4, label="Observed")
        axes.set(title=title, xlabel="Distance (km)")
    figure.axes[0].legend()
