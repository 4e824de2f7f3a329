"""The distribution of a voyage's metrics in the model, the data, and the two baselines."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from scipy.special import kolmogorov

from catmod import Array, CatmodError, Check, Diagnostic, EventSet, Evidence, Section
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.maps import Map
from catmod.toolkit.significance import RatioTest
from catmod_sea_state.voyage.metrics import Broaching, Fatigue
from catmod_sea_state.voyage.route import Route
from catmod_sea_state.voyage.route_metric import Baseline, VoyageMetric, dense_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIMULATED_VOYAGES, _MOST_VALUES = 2000, 20_000_000
_IMMATERIAL = 0.05
_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
_LINES = {"data": "-", "model": "-", "proxy": ":", "conditional-mean": "--"}


class VoyageDistributions(Diagnostic):
    """For `fatigue` and `broaching`: simulated voyages beside those through the observed seas."""

    name = "voyages"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        for found in _comparisons(evidence):
            yield found if isinstance(found, Check) else found.check()

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        for found in _comparisons(evidence):
            if isinstance(found, VoyageTotals):
                yield Section(
                    f"Voyages: {found.metric.column_name}",
                    "Voyages through the model's seas, and from each observed step. The two "
                    "baselines keep the model's heights and derive the period from them. "
                    "`distance` is the largest gap from the data's distribution function.",
                    found.draw,
                    found.table(),
                )


@dataclass(frozen=True, eq=False)
class VoyageTotals:
    """`totals` holds, for the data, the model and each baseline, each column's voyages."""

    metric: VoyageMetric
    totals: dict[str, dict[str, Array]]

    def table(self) -> pd.DataFrame:
        rows: list[dict[str, Any]] = []
        for key, observed in self.totals.get("data", self.totals["model"]).items():
            for source, totals in self.totals.items():
                row: dict[str, Any] = {"column": self.metric.column_name + key, "source": source}
                row |= {name: np.quantile(totals[key], q) for name, q in _QUANTILES.items()}
                if "data" in self.totals:
                    row["distance"] = _distance(totals[key], observed)
                rows.append(row)
        return pd.DataFrame(rows)

    def check(self) -> Check:
        name = "voyage-" + self.metric.column_name.replace("_", "-")
        if "data" not in self.totals:
            return Check(name, "skip", "There are no observed seas to sail through.")
        observed, modelled = self.totals["data"][""], self.totals["model"][""]
        worth = _independent(observed)
        distance = _distance(modelled, observed)
        material = np.sqrt(max(distance**2 - _IMMATERIAL**2, 0))
        p = kolmogorov(material / np.sqrt(1 / worth + 1 / _independent(modelled)))
        reach = min(0.98 / np.sqrt(worth), 0.5)  # of the share of voyages below their median
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.median(modelled) / np.quantile(observed, [0.5, 0.5 + reach, 0.5 - reach])
        return Check.from_test(
            name,
            f"The distribution functions differ by at most {distance:.2f}, with about {worth:.0f} "
            f"independent voyages observed. The median voyage gives {np.median(observed):.3g} in "
            f"the data and {np.median(modelled):.3g} in the model",
            RatioTest(ratios[0], ratios[1], ratios[2], float(p)),
            tolerance=1.5,
            table=self.table(),
        )

    def draw(self, figure: "Figure") -> None:
        keys = list(self.totals["model"])
        figure.set_size_inches(10, 3.6)
        chart_axes, *panels = figure.subplots(1, 1 + len(keys))
        route = Route(self.metric.waypoints, 100)
        wider = np.array([[-0.4], [0.4]]) * route.length_km / KM_PER_DEGREE
        chart = Map(chart_axes, (route.lon + wider).ravel(), (route.lat + wider / 8).ravel())
        chart_axes.plot(chart.x(route.lon), route.lat, "k-o", markevery=[0], zorder=4)
        chart_axes.set_title(f"{route.length_km:,.0f} km")
        for axes, key in zip(panels, keys, strict=True):
            for source, totals in self.totals.items():
                colour = "black" if source == "data" else None
                axes.ecdf(totals[key], label=source, linestyle=_LINES[source], color=colour)
            low, high = np.quantile(self.totals["model"][key], [0.01, 0.99])
            if low > 0 and high > 20 * low:
                axes.set_xscale("log")
            axes.set_xlabel(self.metric.column_name + key)
        panels[0].set_ylabel("share of voyages below")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _comparisons(evidence: Evidence) -> Iterator[VoyageTotals | Check]:
    """One for each voyage metric of the set, or a skipped check where its files are lost."""
    options = evidence.event_set.options
    for metric in options.metrics:
        if isinstance(metric, Fatigue | Broaching) and not metric.baseline:
            try:
                yield compare(options.usable(metric), evidence)
            except CatmodError as error:
                yield Check(f"voyage-{metric.name}", "skip", str(error))


def compare(metric: VoyageMetric, evidence: Evidence) -> VoyageTotals:
    event_set, observations = evidence.event_set, evidence.observations
    known = metric.observations.read() if metric.observations else observations
    regression = known is not None and len(known.hazard.variables) == 2
    baselines = [each for each in get_args(Baseline) if regression or each == "proxy"]
    ships = {
        baseline or "model": metric.model_copy(update={"baseline": baseline}).voyages(
            event_set.hazard, event_set.sites, known
        )
        for baseline in (None, *baselines)
    }
    continuous, steps = event_set.capabilities.continuous, 1
    parts: dict[str, list[dict[str, Array]]] = {name: [] for name in ("data", *ships)}
    for fields in _simulated(event_set, continuous):
        steps = max(steps, fields.shape[1]) if continuous else 1
        for name, ship in ships.items():
            parts[name].append(ship.through_event(fields, continuous))
    if observations is not None:
        ship = metric.voyages(observations.hazard, observations.sites, known)
        seasons = (
            observations.values[:, observations.year == y] for y in range(observations.years)
        )
        parts["data"] = [totals for fields in seasons if (totals := ship(fields, steps))[""].size]
    return VoyageTotals(
        metric,
        {
            name: {key: np.concatenate([part[key] for part in some]) for key in some[0]}
            for name, some in parts.items()
            if some
        },
    )


def _simulated(event_set: EventSet, continuous: bool) -> Iterator[Array]:
    """The fields of each event in the set's first whole years."""
    voyages = values = last_year = 0
    for _, year, event in event_set.iter_events():
        if year > last_year and (voyages >= _SIMULATED_VOYAGES or values >= _MOST_VALUES):
            return
        voyages += 1 if continuous else event.steps
        values, last_year = values + event.site.size, year
        yield dense_fields(event, len(event_set.sites))


def _independent(totals: Array) -> float:
    """How many independent voyages these are worth, given that they are in order of time."""
    ranks = totals.argsort().argsort().astype(float)
    ranks -= ranks.mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * ranks.size)) ** 2)[: ranks.size]
    lasting = products[: np.argmax(np.append(products, 0) <= 0)]
    return max(totals.size / (2 * lasting.sum() / products[0] - 1), 1.0) if lasting.size else 1.0


def _distance(one: Array, other: Array) -> float:
    """Kolmogorov's distance between two samples."""
    both = np.concatenate([one, other])
    shares = [np.searchsorted(np.sort(s), both, side="right") / s.size for s in (one, other)]
    return float(np.abs(shares[0] - shares[1]).max())
