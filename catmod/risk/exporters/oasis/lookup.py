"""The keys lookup, by which Oasis gives each location an area peril and a vulnerability."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.risk.exporters.atomic_output import write_csv, write_json
from catmod.risk.exporters.oasis import layouts
from catmod.risk.losses import oed
from catmod.risk.losses.building_classes import ANY, CurveRules
from catmod.risk.losses.site_matching import NUDGE_DEGREES, distinct

SUPPLIER, MODEL = "catmod", "Hazard"  # site_lookup.py names its class after the model
_MODULE = Path(__file__).with_name("site_lookup.py")
_TERRAIN = "terrain.parquet"
_OWN_STEPS = {"site", "curve", "terrain"}
_COVERAGE_TYPES = range(1, len(oed.COVERAGES) + 1)
_OMITTED = "the footprints of this area peril were not exported: use catmod's --no-prune"


def site_step(sites: Sites, reach_km: float) -> dict[str, Any]:
    """The lookup step from a position to an area peril: Oasis's own where that would be right.

    Oasis's grid needs square cells, does not wrap longitudes, and would give a location in a
    cell that was not simulated no loss and no error.
    """
    step: dict[str, Any] = {"type": "site", "columns": ["latitude", "longitude"]}
    parameters = {"file_path": f"%%KEYS_DATA_PATH%%/{layouts.SITES}", "max_distance_km": reach_km}
    if (grid := sites.grid) is None:
        return {**step, "parameters": parameters}
    west = (grid.west + 180) % 360 - 180 - grid.lon_step / 2 - NUDGE_DEGREES
    south = grid.south - grid.lat_step / 2 - NUDGE_DEGREES
    east, north = west + grid.columns * grid.lon_step, south + grid.rows * grid.lat_step
    corner = {"lon_min": round(west, 12), "lat_min": round(south, 12)}
    whole = sites.cell is not None and np.array_equal(sites.cell, range(grid.rows * grid.columns))
    if whole and grid.lon_step == grid.lat_step and west > -180 and east < 180 and not reach_km:
        extent = {**corner, "lon_max": round(east, 12), "lat_max": round(north, 12)}
        square = {**extent, "arc_size": grid.lon_step, "lon_first": True}
        return {**step, "type": "fixed_size_geo_grid", "parameters": square}
    lattice = {**corner, **grid.model_dump(exclude={"west", "south"})}
    return {**step, "parameters": {**parameters, "grid": lattice}}


def site_table(sites: Sites) -> pd.DataFrame:
    """The area perils. Of sites in the same place only the first can be looked up."""
    table = pd.DataFrame(
        {"area_peril_id": np.arange(1, len(sites) + 1), "lon": sites.lon, "lat": sites.lat}
    )
    if sites.cell is not None:
        return table.assign(cell=sites.cell)
    return table.iloc[distinct(sites)].reset_index(drop=True)


def write_lookup(
    folder: Path, sites: Sites, wanted: Array, peril: str, reach_km: float, rules: CurveRules
) -> None:
    """A location at a site outside the mask `wanted` becomes a keys error, not a nil loss."""
    fields = [oed.field_for(key) for key in rules.keys]
    read = dict.fromkeys((*oed.CLASS_CODES, *fields))  # the user may bring a dictionary of these
    defaults = {f.lower(): {"default": int(d)} for f in read if (d := oed.default_of(f)).isdigit()}
    steps: dict[str, dict[str, Any]] = {
        "perils": {
            "type": "split_loc_perils_covered",
            "columns": ["locperilscovered"],
            "parameters": {"model_perils_covered": [peril]},
        },
        "area_peril": site_step(sites, reach_km),
        **_omitted_steps(folder, wanted),
        "coverages": {
            "type": "simple_pivot",
            "parameters": {"pivots": [{"new_cols": {"coverage_type": c}} for c in _COVERAGE_TYPES]},
        },
        "class_defaults": {"type": "prepare", "parameters": defaults},
        "vulnerability": {
            "type": "merge" if _joins_exactly(rules, fields) else "curve",
            "columns": ["peril_id", "coverage_type", *(field.lower() for field in read)],
            "parameters": {
                "file_path": f"%%KEYS_DATA_PATH%%/{layouts.VULNERABILITY_IDS}",
                "id_columns": ["vulnerability_id"],
            },
        },
        **_terrain_steps(folder, rules),
    }
    config = {
        "model": {"supplier_id": SUPPLIER, "model_id": MODEL, "model_version": "1"},
        "keys_data_path": "./",
        "step_definition": steps,
        "strategy": list(steps),
    }
    if any(step["type"] in _OWN_STEPS for step in steps.values()):
        config["lookup_module_path"] = _MODULE.name
        shutil.copyfile(_MODULE, folder / _MODULE.name)
    else:
        config["builtin_lookup_type"] = "new_lookup"
    write_json(folder / layouts.LOOKUP, config)
    site_table(sites).to_parquet(folder / layouts.SITES, index=False)
    write_csv(folder / layouts.VULNERABILITY_IDS, _dictionary(rules, fields, peril))


def _joins_exactly(rules: CurveRules, fields: list[str]) -> bool:
    """Whether Oasis's own join will do. It knows no blanks, and compares text and numbers ill."""
    codes = (each for rule in rules.ids for each in rule[:-1])
    return set(fields) <= set(oed.CLASS_CODES) and all(each.isdecimal() for each in codes)


def _dictionary(rules: CurveRules, fields: list[str], peril: str) -> pd.DataFrame:
    """A row for each class and coverage. The first row that fits a location is the right one."""
    rows: dict[tuple[Any, ...], int] = {}
    for rule in sorted(rules.ids, key=lambda rule: rule.count(ANY)):
        for coverage in [int(rule[-1])] if rule[-1] else _COVERAGE_TYPES:
            rows.setdefault((peril, coverage, *rule[:-1]), rules.ids[rule])
    names = ["peril_id", "coverage_type", *fields, "vulnerability_id"]
    return pd.DataFrame([(*row, id_) for row, id_ in rows.items()], columns=names)


def _terrain_steps(folder: Path, rules: CurveRules) -> dict[str, dict[str, Any]]:
    """The step that gives each location its class's curve for the terrain of its area peril."""
    if (offset := rules.site_offset) is None:
        return {}
    table = pd.DataFrame({"area_peril_id": np.arange(1, offset.size + 1), "offset": offset})
    table.to_parquet(folder / _TERRAIN, index=False)
    source = {"file_path": f"%%KEYS_DATA_PATH%%/{_TERRAIN}"}
    return {"terrain": {"type": "terrain", "parameters": source}}


def _omitted_steps(folder: Path, wanted: Array) -> dict[str, dict[str, Any]]:
    if wanted.all():
        return {}
    marks = {"omitted_status": "fail", "omitted_message": _OMITTED}
    omitted = pd.DataFrame({"area_peril_id": np.flatnonzero(~wanted) + 1, **marks})
    omitted.to_parquet(folder / layouts.OMITTED_SITES, index=False)
    source = {"file_path": f"%%KEYS_DATA_PATH%%/{layouts.OMITTED_SITES}", "file_type": "parquet"}
    status = {"status_column": "omitted_status", "message_column": "omitted_message"}
    return {
        "omitted_sites": {"type": "merge", "parameters": source},
        "omitted_errors": {"type": "set_status", "parameters": status},
    }
