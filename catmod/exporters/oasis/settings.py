"""What Oasis needs to run the model: the keys lookup, the settings and the OED locations."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod.data.sites import Sites
from catmod.eventset.reading import EventSet
from catmod.exporters.atomic_output import write_csv, write_json
from catmod.exporters.oasis import layouts
from catmod.exporters.oasis.damage import VULNERABILITY_ID
from catmod.losses.exposure import COVERAGES, KEYS, Portfolio
from catmod.losses.site_matching import NUDGE_DEGREES, distinct

LOCATIONS = "location.csv"
_SUPPLIER, _MODEL = "catmod", "Hazard"  # site_lookup.py names its class after the model
_LOOKUP_MODULE = Path(__file__).with_name("site_lookup.py")
_COVERAGE_TYPES = range(1, len(COVERAGES) + 1)
_SAMPLES = 10
_OUTPUTS = (
    "elt_moment",
    "plt_moment",
    "alt_period",
    "ept_full_uncertainty_aep",
    "ept_full_uncertainty_oep",
    "return_period_file",
)
_ANY_COUNTRY, _NO_CURRENCY = "XW", "XXX"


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


def write_lookup(folder: Path, sites: Sites, peril: str, reach_km: float) -> None:
    steps = {
        "perils": {
            "type": "split_loc_perils_covered",
            "columns": ["locperilscovered"],
            "parameters": {"model_perils_covered": [peril]},
        },
        "area_peril": site_step(sites, reach_km),
        "coverages": {
            "type": "simple_pivot",
            "parameters": {"pivots": [{"new_cols": {"coverage_type": c}} for c in _COVERAGE_TYPES]},
        },
        "vulnerability": {
            "type": "merge",
            "columns": ["peril_id", "coverage_type"],
            "parameters": {
                "file_path": f"%%KEYS_DATA_PATH%%/{layouts.VULNERABILITY_IDS}",
                "id_columns": ["vulnerability_id"],
            },
        },
    }
    config = {
        "model": {"supplier_id": _SUPPLIER, "model_id": _MODEL, "model_version": "1"},
        "keys_data_path": "./",
        "step_definition": steps,
        "strategy": list(steps),
    }
    if steps["area_peril"]["type"] == "site":
        config["lookup_module_path"] = _LOOKUP_MODULE.name
        shutil.copyfile(_LOOKUP_MODULE, folder / _LOOKUP_MODULE.name)
    else:
        config["builtin_lookup_type"] = "new_lookup"
    write_json(folder / layouts.LOOKUP, config)
    site_table(sites).to_parquet(folder / layouts.SITES, index=False)
    ids = {"coverage_type": _COVERAGE_TYPES, "vulnerability_id": VULNERABILITY_ID}
    write_csv(folder / layouts.VULNERABILITY_IDS, pd.DataFrame({"peril_id": peril, **ids}))


def write_settings(folder: Path, event_set: EventSet, peril: str) -> None:
    hazard, years = event_set.hazard, event_set.years
    events = {
        "id": layouts.EVENT_SET,
        "desc": f"Peak {hazard.variables[0]} ({hazard.units[0]}) in each event",
        "number_of_events": sum(part.events for part in event_set.manifest.parts),
    }
    occurrence = {"id": layouts.OCCURRENCE_SET, "desc": f"{years:,} years", "max_periods": years}
    choices = {"event_set": ("Events", events), "event_occurrence_id": ("Years", occurrence)}
    model = {
        "version": "3",
        "model_settings": {
            key: {"name": name, "desc": name, "default": option["id"], "options": [option]}
            for key, (name, option) in choices.items()
        },
        "lookup_settings": {"supported_perils": [{"id": peril, "desc": hazard.variables[0]}]},
        "model_default_samples": _SAMPLES,
    }
    analysis = {
        "version": "3",
        "model_supplier_id": _SUPPLIER,
        "model_name_id": _MODEL,
        "number_of_samples": _SAMPLES,
        "model_settings": {key: option["id"] for key, (_, option) in choices.items()},
        "gul_output": True,
        "gul_summaries": [{"id": 1, "ord_output": dict.fromkeys(_OUTPUTS, True)}],
    }
    run = {
        "analysis_settings_json": "analysis_settings.json",
        "model_settings_json": "model_settings.json",
        "lookup_config_json": f"{layouts.KEYS_DATA}/{layouts.LOOKUP}",
        "model_data_dir": layouts.MODEL_DATA,
        "oed_location_csv": LOCATIONS,
    }
    write_json(folder / run["model_settings_json"], model)
    write_json(folder / run["analysis_settings_json"], analysis)
    write_json(folder / "oasislmf.json", run)


def write_locations(folder: Path, portfolio: Portfolio, peril: str) -> None:
    """The portfolio as OED for ground-up loss, with stand-ins for the columns a plain table lacks.

    Longitudes are on -180 to 180, as Oasis needs.
    """
    found = portfolio.locations
    is_oed = "LocNumber" in found and "LocPerilsCovered" in found
    names = found["location"].astype(str)
    named = is_oed or (names.is_unique and names.ne("").all())
    table = pd.DataFrame(
        {
            "PortNumber": found.get("PortNumber", "P1"),
            "AccNumber": found.get("AccNumber", "A1"),
            "LocNumber": names if named else "line " + found["line"].astype(str),
            "CountryCode": found.get("CountryCode", _ANY_COUNTRY),
            "Latitude": found["lat"],
            "Longitude": found["lon"],
            "LocPerilsCovered": found.get("LocPerilsCovered", peril),
            **{coverage: found[coverage] for coverage in COVERAGES},
            "LocCurrency": found.get("LocCurrency", _NO_CURRENCY),
        }
    )
    table["LocPerilsCovered"] = table["LocPerilsCovered"].str.upper().str.findall(r"\w+")
    table["LocPerilsCovered"] = table["LocPerilsCovered"].str.join(";")
    for key in KEYS:  # oasislmf 2.5.8 stops on a column of ids that are all numbers
        if pd.to_numeric(table[key], errors="coerce").notna().all():
            table[key] = key[0] + table[key]
    write_csv(folder / LOCATIONS, table)
