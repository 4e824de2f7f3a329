"""What a model is made of: the members of a blend and their scores, and networks of stations."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catmod.core.data.display import amount
from catmod.core.data.observations import Observations
from catmod.core.data.sites import Sites
from catmod.evidence.diagnostics import Evidence, Section
from catmod.evidence.validation.evidence import SourcedEvidence, in_sample
from catmod.store.drawing import plain
from catmod.toolkit.maps import Map
from catmod.views.reporting import loss_figures
from catmod.views.reporting.figures import panels
from catmod.views.reporting.provenance import is_wind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_WIND = ("averaging_seconds", "height_m")


def blend(evidence: SourcedEvidence) -> Iterator[Section]:
    if not (model := evidence.event_set.model) or not model.blend:
        return
    rows = [
        {"member": x.name, "weight": x.weight}
        | {kind: x.model.recipe[kind]["use"] for kind in ("marginal", "dependence")}
        for x in model.blend
    ]
    text = "Each member draws its share of the years."
    if (tables := loss_figures.tables_of(evidence)) and len(tables.members):
        text += (
            " The losses are those of its own years. They differ by the choice of model, and by "
            "the sampling error of so few years."
        )
        for own in tables.members.itertuples():
            losses = {"AAL": own.aal, "1-in-200 OEP": own.oep, "1-in-200 AEP": own.aep}
            rows[own.member - 1] |= {"years": own.years} | {k: amount(v) for k, v in losses.items()}
    yield Section("The blend", text, table=pd.DataFrame(rows))


def scores(evidence: Evidence) -> Iterator[Section]:
    if not (model := evidence.event_set.model) or not model.blend:
        return
    unweighted: dict[str, dict[str, float]] = {}
    for key, value in model.scores.items():
        name, _, figure = key.rpartition(": ")
        unweighted.setdefault(name, {})[figure] = value
    scored = [(x.name, x.weight, x.model.scores) for x in model.blend]
    scored += [(name, 0.0, own) for name, own in unweighted.items()]
    if rows := [{"recipe": name, "weight": weight, **own} for name, weight, own in scored if own]:
        text = (
            "From `catmod score`, on seasons that the fits did not see. Lower is better, and the "
            "score is the sum of the last four columns. The record tells a recipe from the best "
            "only if the difference is over two standard errors."
        )
        yield Section("Scores", text, table=pd.DataFrame(rows))


def networks(evidence: Evidence) -> Iterator[Section]:
    """The networks that the model was fitted to. Their records are shown if they are at hand."""
    model = evidence.event_set.model
    tables = model.recipe.get("observations", {}).get("networks", ()) if model else ()
    if model is None or model.sites is None or len(tables) < 2:
        return
    observations = evidence.observations if in_sample(evidence) else None
    sites = observations.sites if observations else model.sites
    label = np.char.partition(sites.name, ":")[:, 0]
    rows = []
    for place, table in enumerate(tables, start=1):
        own = label == (name := table.get("name") or str(place))
        row: dict[str, Any] = {"network": name, "stations": own.sum()}
        if observations and (present := np.isfinite(observations.values[0][:, own])).any():
            first, last = observations.times[present.any(axis=1)][[0, -1]].astype("datetime64[Y]")
            years = present.sum() / observations.hazard.season.steps_per_year
            row |= {"record": f"{first} to {last}", "station-seasons": round(years)}
        if is_wind(evidence.event_set):
            row["averaging (s)"], row["height (m)"] = map(table.get, _OF_WIND)
        steps = table.get("steps", "kept")
        row |= {
            "reference": bool(table.get("reference")),
            "stated factor": table.get("factor"),
            "steps": steps if isinstance(steps, str) else f"{len(steps)} stated",
        }
        rows.append(row)
    text = (
        "The model was fitted to these networks of stations. Any offsets that it found between "
        "their instruments are under Model, and the checks that end in `by-network` judge each."
    )
    draw = partial(_draw_networks, sites, label, observations)
    yield Section("Networks", text, draw, pd.DataFrame(rows))


def _draw_networks(sites: Sites, label: Any, record: Observations | None, figure: "Figure") -> None:
    places = panels(figure, 1 + bool(record), 1 + bool(record), 3.8)
    chart, names = Map(places[0], sites.lon, sites.lat), list(dict.fromkeys(label.tolist()))
    dots = [
        places[0].plot(chart.x(sites.lon[label == x]), sites.lat[label == x], "o", ms=3)[0]
        for x in names
    ]
    if record:
        years, row = np.unique(record.times.astype("datetime64[Y]"), return_inverse=True)
        reported = np.logical_or.reduceat(
            np.isfinite(record.values[0]), np.searchsorted(row, np.arange(years.size))
        )
        counts = [reported[:, label == name].sum(axis=1) for name in names]
        places[1].stackplot(years.astype(int) + 1970, counts, colors=[x.get_color() for x in dots])
        places[1].set_title("Stations that reported")
    figure.legend(dots, [plain(name, 24) for name in names], loc="outside right upper")
