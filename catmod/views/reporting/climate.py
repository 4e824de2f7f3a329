"""The response to climate indices: its slopes and map, and the loss by third of each index."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from catmod.core.data.climate import Climate
from catmod.core.data.display import amount
from catmod.core.data.record import Array
from catmod.core.errors import unwarned
from catmod.core.interfaces.marginal import Margins
from catmod.evidence.diagnostics import Section
from catmod.evidence.validation.evidence import SourcedEvidence
from catmod.risk.losses.setting import view_note
from catmod.store.eventset.curves import exceedance_curve, mean_interval
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.site_maxima import site_maxima
from catmod.toolkit._responding import responding
from catmod.views.reporting.loss_figures import tables_of
from catmod.views.reporting.model import Layer, draw_layers, thinned

_MOST_MAPPED, _FEWEST_HITS, _FEWEST_YEARS = 10_000, 30, 10
_THIRDS, _PERIODS = ("lowest", "middle", "highest"), (200, 100, 50, 20, 10, 2)


def sections(evidence: SourcedEvidence) -> Iterator[Section]:
    event_set, view = evidence.event_set, view_note(evidence.event_set)
    model = event_set.model.models()[0] if event_set.model else None
    if not (model and (climate := model.climate)):
        yield from [Section("Climate", view)] if view else ()
        return
    sites, index, shown = thinned(event_set.sites, _MOST_MAPPED)
    if model.response:
        with unwarned():
            own = model.marginal.at(sites, event_set.hazard.season)
        rates = _fitted_rates(responding(own, model.response), climate)
        mapped = (
            "the rate of exceedances with the index one standard deviation above its mean, over "
            "that at one below"
        )
    else:
        rates = _simulated_rates(event_set, climate, index)
        mapped = (
            "the share of simulated years with a storm in the index's highest third, over that in "
            "its lowest"
        )
    layers = [_layer(name, x[0] / x[1]) for name, x in rates.items() if np.isfinite(x).all(0).any()]
    first, last = climate.years[[0, -1]]
    slopes = [(x.index, x.of, str(x)) for x in climate.slopes]
    yield Section(
        "Climate",
        (view or f"Each year draws its indices from the seasons of {first} to {last}.")
        + f" The map gives {mapped}." * bool(layers)
        + " Each slope is that of the whole region, with its standard error from whole seasons.",
        partial(draw_layers, shown, layers) if layers else None,
        pd.DataFrame(slopes, columns=["index", "effect on", "slope"]),
    )
    if (tables := tables_of(evidence)) and (rows := _thirds(event_set, climate, tables.years)):
        text = "The opening page's loss, by thirds of the record's seasons, with 95% intervals."
        yield Section("Loss by third of each index", text, table=pd.DataFrame(rows))


def _fitted_rates(margins: Margins, climate: Climate) -> dict[str, list[Array]]:
    """One standard deviation above each index's mean, and one below."""
    ends = climate.values.mean(axis=0) + np.outer([1, -1], climate.values.std(axis=0))
    return {
        name: [margins.under({name: x}).season_exceedance(margins.threshold) for x in own]
        for name, own in zip(climate.names, ends.T, strict=True)
    }


def _layer(name: str, ratio: Array) -> Layer:
    from matplotlib.colors import TwoSlopeNorm

    most = max(float(np.exp(np.nanquantile(np.abs(np.log(ratio.clip(0.1, 10))), 0.98))), 1.1)
    return Layer(name, ratio, {"cmap": "RdBu_r", "norm": TwoSlopeNorm(1, 1 / most, most)})


def _third(event_set: EventSet, climate: Climate, name: str) -> Array:
    """Of each simulated year, from 0."""
    edges = np.quantile(climate.conditions()[name], [1 / 3, 2 / 3])
    return np.searchsorted(edges, event_set.year_table()[name])


def _simulated_rates(event_set: EventSet, climate: Climate, index: Array) -> dict[str, list[Array]]:
    """For the highest and the lowest third of each index. They are NaN where storms are too few."""
    thirds = np.array([_third(event_set, climate, name) for name in climate.names])
    hits, rows = np.zeros((len(thirds), 3, index.size)), np.arange(len(thirds))
    for third, peaks in zip(thirds.T, site_maxima(event_set, index), strict=True):
        hits[rows, third] += np.isfinite(peaks)
    years = (thirds[..., None] == np.arange(3)).sum(axis=1)[..., None]
    enough = (hits.sum(axis=1, keepdims=True) >= _FEWEST_HITS) & (hits[:, ::2] > 0).all(
        axis=1, keepdims=True
    )
    rates = np.where(enough, hits / years.clip(min=1), np.nan)
    return {name: [own[2], own[0]] for name, own in zip(climate.names, rates, strict=True)}


def _thirds(event_set: EventSet, climate: Climate, losses: pd.DataFrame) -> list[dict[str, str]]:
    rows = []
    for name in climate.names:
        third = _third(event_set, climate, name)
        if (fewest := np.bincount(third, minlength=3).min()) < _FEWEST_YEARS:
            continue
        period = next(each for each in _PERIODS if 5 * each <= fewest)
        for number, word in enumerate(_THIRDS):
            own = losses[third == number]
            worst = exceedance_curve(own["largest"], [period]).iloc[0]
            rows.append(
                {
                    "index": name,
                    "third": word,
                    "years": f"{len(own):,}",
                    "AAL": _interval(*mean_interval(own["total"])),
                    "OEP": f"1-in-{period}: {_interval(*worst[['level', 'lower', 'upper']])}",
                }
            )
    return rows


def _interval(value: float, lower: float, upper: float) -> str:
    return f"{amount(value)} ({amount(lower)}–{amount(upper)})"
