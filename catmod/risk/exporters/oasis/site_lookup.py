"""The steps of a catmod model's keys lookup for which Oasis's own would not be right.

This file is copied into the model's keys_data and runs inside Oasis; catmod never imports it.
A location gets the cell that holds it, or else the nearest site within `max_distance_km`. It gets
the vulnerability of the first row of the dictionary that fits it, where a blank fits anything.
Any other location is listed among the keys errors.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from oasislmf.lookup.builtin import Lookup
from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371.0088
UNKNOWN = -1


def unit_vectors(lon: Any, lat: Any) -> Any:
    lon, lat = np.radians(np.asarray(lon)), np.radians(np.asarray(lat))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def in_cell(sites: pd.DataFrame, grid: dict[str, float], lon: Any, lat: Any) -> Any:
    column = np.floor((lon - grid["lon_min"]) % 360 / grid["lon_step"])
    row = np.floor((lat - grid["lat_min"]) / grid["lat_step"])
    inside = (column < grid["columns"]) & (row >= 0) & (row < grid["rows"])
    cell = np.where(inside, row * grid["columns"] + column, UNKNOWN).astype(int)
    ids = sites.set_index("cell")["area_peril_id"]
    return ids.reindex(cell, fill_value=UNKNOWN).to_numpy(copy=True)


def nearest(sites: pd.DataFrame, max_distance_km: float, lon: Any, lat: Any) -> Any:
    tree = KDTree(unit_vectors(sites["lon"], sites["lat"]))
    chord, index = tree.query(unit_vectors(lon, lat))
    near = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1)) <= max_distance_km
    return np.where(near, sites["area_peril_id"].to_numpy()[index], UNKNOWN)


def code(value: Any) -> str:
    """A code as it is compared: 1050.0 and 1,050 are 1050, case is ignored, and * is a blank."""
    text = "" if pd.isna(value) else str(value).strip().removeprefix("'").strip().casefold()
    if re.fullmatch(r"[1-9][0-9]{0,2}([,\s'’][0-9]{3})+(\.0+)?", text):
        text = re.sub(r"[,\s'’]", "", text)
    if re.fullmatch(r"[0-9]+\.?[0-9]*", text):
        return f"{Decimal(text).normalize():f}"
    return "" if text == "*" else text


def first_fit(rules: pd.DataFrame, classes: pd.DataFrame) -> Any:
    """The position of the first rule that fits each class, or the number of rules if none does."""
    best, keys = np.full(len(classes), len(rules)), list(classes.columns)
    for pattern in rules[keys].ne("").drop_duplicates().to_numpy():
        own = rules[(rules[keys].ne("") == pattern).all(axis=1)].drop_duplicates(keys)
        masked = classes.assign(
            **{k: "" for k, used in zip(keys, pattern, strict=True) if not used}
        )
        found = masked.merge(own[keys].assign(_rule=own.index), how="left", on=keys)["_rule"]
        best = np.fmin(best, found.to_numpy(float)).astype(int)
    return best


class HazardKeysLookup(Lookup):
    """Oasis finds this class by the model's id, and a `build_` method by a step's type."""

    def build_site(
        self, file_path: str, max_distance_km: float, grid: dict[str, float] | None = None
    ) -> Callable[[pd.DataFrame], pd.DataFrame]:
        sites = pd.read_parquet(self.to_abs_filepath(file_path))

        def step(locations: pd.DataFrame) -> pd.DataFrame:
            lon, lat = locations[["longitude", "latitude"]].to_numpy(float, na_value=np.nan).T
            ids = in_cell(sites, grid, lon, lat) if grid else np.full(lon.size, UNKNOWN)
            lost = (ids == UNKNOWN) & np.isfinite(lon + lat)
            if max_distance_km > 0 and lost.any():
                ids[lost] = nearest(sites, max_distance_km, lon[lost], lat[lost])
            return locations.assign(area_peril_id=ids)

        return step

    def build_curve(
        self, file_path: str, id_columns: list[str]
    ) -> Callable[[pd.DataFrame], pd.DataFrame]:
        rules = pd.read_csv(self.to_abs_filepath(file_path), dtype=str, keep_default_na=False)
        rules = rules.rename(columns=str.lower).map(code)
        ids = np.append(rules.pop(id_columns[0]).astype(int), UNKNOWN)

        def step(locations: pd.DataFrame) -> pd.DataFrame:
            classes = {}
            for key in rules.columns.intersection(locations.columns):
                index, found = pd.factorize(locations[key].astype(object), use_na_sentinel=False)
                classes[key] = np.array([code(each) for each in found], dtype=object)[index]
            return locations.assign(**{id_columns[0]: ids[first_fit(rules, pd.DataFrame(classes))]})

        return step

    def build_terrain(self, file_path: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
        offsets = pd.read_parquet(self.to_abs_filepath(file_path)).set_index("area_peril_id")

        def step(locations: pd.DataFrame) -> pd.DataFrame:
            ids = locations["vulnerability_id"].to_numpy(int)
            site = locations["area_peril_id"].to_numpy(int, na_value=UNKNOWN)
            offset = offsets["offset"].reindex(site, fill_value=0).to_numpy()
            return locations.assign(vulnerability_id=np.where(ids == UNKNOWN, ids, ids + offset))

        return step
