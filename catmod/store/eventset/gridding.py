"""Events' sparse rows as whole arrays, with NaN where nothing is stored."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from catmod.core.data.arguments import event_ids
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.store.eventset.tables import StoredTables

if TYPE_CHECKING:
    import xarray


def event_row(event_set: StoredTables, event_id: Any) -> dict[str, Any]:
    """One row of the events table."""
    if len(ids := event_ids(event_id)) != 1:
        raise CatmodError(f"Give one event id, and not {len(ids)}.")
    for table in event_set.event_batches():
        if rows := table.filter(pc.equal(table["event_id"], ids[0])).to_pylist():
            return rows[0]
    raise CatmodError(
        f"{event_set.folder.shown} has no event {ids[0]}. Take the ids from `events()` or "
        "`worst()`, where they may have gaps."
    )


def peaks(event_set: StoredTables, ids: Sequence[int]) -> Array:
    """The first variable's largest value in some events, with shape (event, site)."""
    found = np.full((len(ids), len(event_set.sites)), np.nan, np.float32)
    rows = event_set.footprints(ids)
    place = pd.Index(ids).get_indexer(rows.event_id), rows.site_id.to_numpy() - 1
    np.fmax.at(found, place, rows[event_set.hazard.variables[0]].to_numpy())
    return found


def to_xarray(event_set: StoredTables, event_id: Any) -> "xarray.Dataset":
    import xarray

    event, sites, hazard = event_row(event_set, event_id), event_set.sites, event_set.hazard
    rows = event_set.footprints(event["event_id"])
    north, east = {"units": "degrees_north"}, {"units": "degrees_east"}
    coordinates: dict[str, Any] = {"step": np.arange(event["steps"])}
    if sites.grid and sites.cell is not None:
        axes, cell = {"lat": sites.grid.rows, "lon": sites.grid.columns}, sites.cell
        coordinates |= {
            "lat": ("lat", sites.grid.lats, north),
            "lon": ("lon", sites.grid.lons, east),
        }
    else:
        axes, cell = {"site": len(sites)}, np.arange(len(sites))
        coordinates |= {"site": sites.name}
        coordinates |= {"lat": ("site", sites.lat, north), "lon": ("site", sites.lon, east)}
    shape = tuple(axes.values())

    def spread(steps: int, step: Any, place: Array, values: Any) -> Array:
        whole = np.full((steps, np.prod(shape)), np.nan, np.float32)
        whole[step, place] = values
        return whole.reshape(steps, *shape)

    at = rows["step"].to_numpy(), cell[rows["site_id"].to_numpy() - 1]
    variables = {
        name: (("step", *axes), spread(event["steps"], *at, rows[name]), {"units": units})
        for name, units in zip(hazard.variables, hazard.units, strict=True)
    }
    threshold = spread(1, 0, cell, event_set.setting.threshold)[0]
    coordinates["threshold"] = (tuple(axes), threshold, {"units": hazard.units[0]})
    facts = {name: value for name, value in event.items() if value is not None}
    return xarray.Dataset(variables, coordinates, facts | {"step_hours": hazard.season.step_hours})
