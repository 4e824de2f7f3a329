"""The fitted model: its figures, and maps of its parameters and return levels."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Grid, Sites
from catmod.core.errors import unwarned
from catmod.evidence.diagnostics import Evidence, Section
from catmod.store.drawing import HEAT, colour_limits, plain
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.site_maxima import site_return_levels
from catmod.toolkit.maps import Map, draw_map
from catmod.views.reporting import page
from catmod.views.reporting.figures import map_panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERIODS = (200, 50)
_MOST_MAPPED = 60_000
_MOST_MAPPED_WITH_REFITS = 10_000
_MOST_YEARS = 10_000
_MOST_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Layer:
    """One map. A `scaled` one has a colour bar."""

    title: str
    values: Array
    style: dict[str, Any] = field(default_factory=dict)
    scaled: bool = True


def summary(evidence: Evidence) -> Iterator[page.Panel]:
    model = evidence.event_set.model
    if model is None:
        return
    text = (
        f"It holds {len(model.replicates)} bootstrap refits of whole seasons."
        if model.replicates
        else ""
    )
    table = model.summary()
    table = table.assign(part=table.part.mask(table.part.duplicated(), ""))
    yield page.Panel("Model", page.paragraphs(text) + page.table(table))  # however long, it prints


def parameter_maps(evidence: Evidence) -> Iterator[Section]:
    event_set = evidence.event_set
    sites, index, drawn = thinned(event_set.sites, _MOST_MAPPED)
    found = {"threshold": event_set.setting.threshold[index]}
    if event_set.model is not None:
        with unwarned():
            given = event_set.model.marginal.at(sites, event_set.hazard.season).parameters()
        found |= {name: values for name, values in given.items() if name not in found}
    layers, constants = [], []
    for key, given_values in found.items():
        name = f"threshold ({event_set.hazard.units[0]})" if key == "threshold" else key
        name = name[0].upper() + name[1:].replace("_", " ")
        values = np.broadcast_to(given_values, len(sites))
        if values.dtype == bool and values.any() and not values.all():
            title = f"{name}: {100 * values.mean():.3g}% of sites"
            style = {"cmap": "Reds", "vmin": 0, "vmax": 1.3}
            layers.append(Layer(title, np.where(values, 1, np.nan), style, scaled=False))
        elif values.dtype == bool:
            constants.append(f"{name}: {'everywhere' if values.all() else 'nowhere'}.")
        elif np.nanmax(values) - np.nanmin(values) <= 1e-3 * np.nanmax(np.abs(values)):
            constants.append(f"{name}: {np.nanmean(values):.3g} everywhere.")
        else:
            layers.append(Layer(name, values, colour_limits(values)))
    text = "The threshold above which values count, and the marginal's parameters."
    draw = partial(draw_layers, drawn, layers) if layers else None
    yield Section("Threshold and parameters", " ".join([text, *constants]), draw)


def level_maps(evidence: Evidence) -> Iterator[Section]:
    event_set, model = evidence.event_set, evidence.event_set.model
    modelled = model is not None and event_set.capabilities.every_step
    most = _MOST_MAPPED_WITH_REFITS if model and model.replicates and modelled else _MOST_MAPPED
    sites, index, drawn = thinned(event_set.sites, most)
    if model is not None and modelled:
        with unwarned():
            table = model.return_levels(_PERIODS, sites)
        text = "The value that each site exceeds on one step in so many years, by the marginal."
        if model.hazard.season.steps_per_day > 1:
            text += " Storms last several steps, so the yearly maximum's level is lower."
        if model.replicates:
            text += f" The 95% intervals are from {len(model.replicates)} bootstrap refits."
        else:
            text += " For intervals, fit with `replicates` in the recipe's [uncertainty] table."
    else:
        table = _stored_levels(event_set, sites, index)
        text = (
            "The level that each site's yearly maximum reaches once in so many years, from the "
            "stored rows. Sites whose level is below the lowest stored value are blank."
        )
    if not np.isfinite(table.level).any():
        return
    units = event_set.hazard.units[0]
    scale = {"cmap": HEAT, **colour_limits(table.level.to_numpy())}
    by_period = list(table.groupby("return_period", sort=False))
    layers = [Layer(f"{t}-year level ({units})", r.level.to_numpy(), scale) for t, r in by_period]
    if "upper" in table:
        layers += [
            Layer(f"Width of its 95% interval ({units})", (r.upper - r.lower).to_numpy())
            for _, r in by_period
        ]
    varies = any(np.nanmax(r.level) > np.nanmin(r.level) for _, r in by_period if r.level.count())
    listed = table.rename(columns={"name": "site"})
    if len(sites) > _MOST_LISTED:
        listed = table.groupby("return_period", as_index=False).median(numeric_only=True)
        listed.insert(0, "site", "median site")
    yield Section(
        "Return levels", text, partial(draw_layers, drawn, layers) if varies else None, listed
    )


def _stored_levels(event_set: EventSet, sites: Sites, index: Array) -> pd.DataFrame:
    """The return levels of the stored yearly maxima."""
    years = min(event_set.years, _MOST_YEARS)
    periods = [period for period in _PERIODS if period <= years] or [years]
    return pd.DataFrame(
        {
            "name": np.tile(sites.name, len(periods)),
            "return_period": np.repeat(periods, len(sites)),
            "level": site_return_levels(event_set, periods, index, years).ravel(),
        }
    )


def thinned(sites: Sites, most: int) -> tuple[Sites, Array, Sites]:
    """About `most` of the sites at most, their index, and the same on a coarser grid to draw."""
    grid, cell = sites.grid, sites.cell
    if grid is None or cell is None or len(sites) <= most:
        index = np.arange(0, len(sites), -(-len(sites) // most))
        return sites.take(index), index, sites.take(index)
    every = int(np.ceil(np.sqrt(len(sites) / most)))
    row, column = np.divmod(cell, grid.columns)
    index = np.flatnonzero((row % every == 0) & (column % every == 0))
    coarse = Grid(
        west=grid.west,
        south=grid.south,
        lon_step=grid.lon_step * every,
        lat_step=grid.lat_step * every,
        columns=-(-grid.columns // every),
        rows=-(-grid.rows // every),
    )
    cells = row[index] // every * coarse.columns + column[index] // every
    kept = sites.take(index)
    return kept, index, kept.model_copy(update={"grid": coarse, "cell": cells})


def draw_layers(sites: Sites, layers: list[Layer], figure: "Figure") -> None:
    for axes, layer in zip(
        map_panels(figure, len(layers), sites.lon, sites.lat), layers, strict=True
    ):
        if layer.scaled:
            draw_map(axes, sites, layer.values, **layer.style)
        else:
            Map(axes, sites.lon, sites.lat).field(sites, layer.values, **layer.style)
        axes.set_title(plain(layer.title))
