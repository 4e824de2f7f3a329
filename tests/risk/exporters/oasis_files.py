"""Oasis's files, decoded with `struct` and independently of the exporter's own layouts."""

import importlib.util
import json
import struct
import sys
import zlib
from types import SimpleNamespace

import numpy as np
import pandas as pd


def unpacked(path, layout, header=0):
    return list(struct.iter_unpack(f"<{layout}", path.read_bytes()[header:]))


def footprint_rows(data):
    if (data / "footprint_chunk").exists():
        lookup = pd.read_parquet(data / "footprint_lookup.parquet")
        chunks = {
            k: pd.read_parquet(data / f"footprint_chunk/footprint_{k}.parquet")
            for k in set(lookup["partition"])
        }
        return pd.concat(chunks[k][chunks[k]["event_id"] == e] for e, k in lookup.to_numpy())
    suffix, unzip = (".z", zlib.decompress) if (data / "footprint.bin.z").exists() else ("", bytes)
    content = (data / f"footprint.bin{suffix}").read_bytes()
    rows = [
        (event_id, *row)
        for event_id, offset, size in unpacked(data / f"footprint.idx{suffix}", "iqq")
        for row in struct.iter_unpack("<Iif", unzip(content[offset : offset + size]))
    ]
    return pd.DataFrame(
        rows, columns=["event_id", "areaperil_id", "intensity_bin_id", "probability"]
    )


def mean_ratios(data, vulnerability_id=1, power=1):
    """The mean damage ratio of each intensity bin as Oasis computes it, or that of a power."""
    points = {row[0]: row[3] for row in unpacked(data / "damage_bin_dict.bin", "ifffi")}
    rows = pd.DataFrame(np.fromfile(data / "vulnerability.bin", "<i4,<i4,<i4,<f4", offset=4))
    rows = rows[rows["f0"] == vulnerability_id]
    return (rows["f2"].map(points) ** power * rows["f3"]).groupby(rows["f1"]).sum()


def own_step(keys, name, monkeypatch):
    """A step of the exported lookup module, as Oasis would build it."""
    step = json.loads((keys / "lookup_config.json").read_text())["step_definition"][name]
    base = type("Lookup", (), {"to_abs_filepath": lambda _, path: keys / path.split("/")[-1]})
    monkeypatch.setitem(sys.modules, "oasislmf.lookup.builtin", SimpleNamespace(Lookup=base))
    spec = importlib.util.spec_from_file_location("site_lookup", keys / "site_lookup.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return getattr(module.HazardKeysLookup(), f"build_{step['type']}")(**step["parameters"])


def looked_up(keys, lon, lat, monkeypatch):
    """The area perils that Oasis would find: by its grid's formula, or by running our step."""
    step = json.loads((keys / "lookup_config.json").read_text())["step_definition"]["area_peril"]
    if step["type"] != "fixed_size_geo_grid":
        points = pd.DataFrame({"longitude": lon, "latitude": lat})
        return own_step(keys, "area_peril", monkeypatch)(points)["area_peril_id"].to_numpy()
    grid = SimpleNamespace(**step["parameters"])
    columns = round((grid.lon_max - grid.lon_min) / grid.arc_size)
    ids = (lat - grid.lat_min) // grid.arc_size * columns + (lon - grid.lon_min) // grid.arc_size
    inside = (grid.lat_min < lat) & (lat < grid.lat_max)
    return np.where(inside & (grid.lon_min < lon) & (lon < grid.lon_max), ids + 1, -1)
