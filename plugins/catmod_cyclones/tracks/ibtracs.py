"""NOAA's IBTrACS, as CSV or NetCDF, with its agencies' reports merged fix by fix."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from catmod import CatmodError, log, open_text, read_text, warn
from catmod.toolkit.accounting import note_unused
from catmod.toolkit.resemblance import misspelt
from catmod.toolkit.units import unit_factor
from catmod_cyclones.tracks.formats import (
    KNOT_MS,
    NAUTICAL_MILE_KM,
    QUADRANTS,
    RADII,
    TEN_TO_ONE_MINUTE,
)

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# Each agency's averaging period in minutes, in order of preference. Means over up to three minutes
# are taken as they are.
_MINUTES = {
    "TOKYO": 10, "NEWDELHI": 3, "REUNION": 10, "BOM": 10, "NADI": 10, "WELLINGTON": 10,
    "HKO": 10, "CMA": 2, "KMA": 10, "NEUMANN": 1, "DS824": 1, "TD9636": 1, "TD9635": 1, "MLC": 1,
}  # fmt: skip
_WMO_MINUTES = _MINUTES | dict.fromkeys(("HURDAT_ATL", "HURDAT_EPA", "ATCF", "CPHC"), 1)
_BASIN_MINUTES = {"NA": 1, "EP": 1, "NI": 3}
_TEXTS = ("SID", "NAME", "BASIN", "ISO_TIME", "TRACK_TYPE", "WMO_AGENCY")
_RADII = tuple(f"USA_{name.removesuffix('_km').upper()}" for name in RADII)
_REPORTS = tuple(f"{who}_{what}" for who in ("USA", "WMO", *_MINUTES) for what in ("WIND", "PRES"))
_NUMBERS = ("LAT", "LON", "USA_RMW", *_RADII, *_REPORTS)
_UNITS = {"_WIND": "kts", "_PRES": "mb", "USA_R": "nmile"}
_CHUNK_ROWS = 20_000
_BRIDGED_HOURS = 6


def from_csv(path: Path) -> pd.DataFrame:
    """The file is streamed: the whole world's is a third of a gigabyte, and mostly unused."""
    return _merged(pd.concat(map(_reports, _csv_chunks(path))), path)


def from_netcdf(path: Path) -> pd.DataFrame:
    """`line` counts the fixes, as the file has no lines."""
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_timedelta=False, cache=False) as file:
            if not {"storm", "date_time"} <= set(file.dims) or file["time"].dtype.kind != "M":
                raise KeyError("no times by storm and date_time")
            times = file["time"].transpose("storm", "date_time").to_numpy()
            storm, fix = np.nonzero(~np.isnat(times))
            raw = {"ISO_TIME": pd.DatetimeIndex(times[storm, fix]).round("min").to_numpy()}
            _account(path, "variable", [str(n).upper() for n in file.variables if n != "time"])
            for name in map(str, file.variables):
                key = name.upper()
                if key == "ISO_TIME" or not {key, f"{key}_NE"} & {*_TEXTS, *_NUMBERS}:
                    continue
                values = file[name].transpose("storm", ...).to_numpy()
                values = values[storm] if values.ndim == 1 else values[storm, fix]
                if (factor := _factor(path, key, file[name].attrs.get("units", ""))) != 1:
                    values = values * factor
                if key in _TEXTS:
                    raw[key] = np.array([_text(each) for each in values.tolist()], object)
                elif values.ndim == 2:
                    raw |= {f"{key}_{q.upper()}": values[:, k] for k, q in enumerate(QUADRANTS)}
                else:
                    raw[key] = values.astype(float).round(4)
    except (OSError, ValueError, KeyError, IndexError, RuntimeError) as error:
        raise CatmodError(
            f"{path}: not a whole NetCDF file of IBTrACS ({error}). Fetch it again, or its CSV."
        ) from None
    if "SID" not in raw:  # some extracts leave it out
        raw["SID"] = np.char.add(f"{path.stem}-", (storm + 1).astype(str))
    return _merged(_reports(pd.DataFrame(raw, index=np.arange(storm.size) + 1)), path)


def _factor(path: Path, name: str, unit: str) -> float:
    """What brings a column in a stated unit to IBTrACS's usual one."""
    usual = next((to for mark, to in _UNITS.items() if mark in name), None)
    return unit_factor(unit, usual, f"{path}, {name}") if usual and unit.strip() else 1.0


def _account(path: Path, kind: str, names: list[str]) -> None:
    """Note what is not used, and warn if that may be a main report, misspelt."""
    unused = [name for name in names if not {name, f"{name}_NE"} & {*_TEXTS, *_NUMBERS}]
    note_unused(path, kind, unused)
    for wanted in (*_REPORTS[:4], "USA_RMW", "TRACK_TYPE", "WMO_AGENCY"):
        alike = [name for name in unused if misspelt(name, wanted) and name != "USA_AGENCY"]
        if alike and wanted not in names:
            warn(f"{path}: the {kind} '{alike[0]}' is not used. If it is {wanted}, name it so.")


def _text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _csv_chunks(path: Path) -> Iterator[pd.DataFrame]:
    """The columns that are used, with each row's line as its index."""
    header, second = csv.reader([*read_text(path, 1 << 14).split("\n"), ""][:2])
    has_units = "degrees_north" in "".join(second)
    header = [name.strip() for name in header]
    units = dict(zip(header, second, strict=False)) if has_units else {}
    factors = {
        name: _factor(path, name, units.get(name, "")) for name in header if name in _NUMBERS
    }
    _account(path, "column", header)
    with open_text(path) as stream:
        try:
            chunks = pd.read_csv(
                stream,
                usecols=lambda name: name in _TEXTS + _NUMBERS,
                dtype=dict.fromkeys(_TEXTS, object),
                na_values={name: [""] for name in _NUMBERS},
                keep_default_na=False,  # NA is the North Atlantic
                skiprows=[1] * has_units,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=_CHUNK_ROWS,
            )
            for chunk in chunks:
                chunk.index += 2 + has_units
                for name in chunk.select_dtypes(exclude="number").columns.intersection(_NUMBERS):
                    values = pd.to_numeric(chunk[name], errors="coerce")
                    if (bad := values.isna() & chunk[name].notna()).any():
                        raise CatmodError(
                            f"{path}, line {bad.idxmax()}: {name} is '{chunk[name][bad].iloc[0]}', "
                            "which is not a number. Correct it, or leave it blank."
                        )
                    chunk[name] = values
                yield chunk.assign(**{n: chunk[n] * x for n, x in factors.items() if x != 1})
        except ValueError as error:
            raise CatmodError(
                f"{path}: not a whole IBTrACS file ({error}). Fetch it again."
            ) from None


def _reports(raw: pd.DataFrame) -> pd.DataFrame:
    """The rows of some fixes, with the agencies other than the US and the WMO's reduced to one."""
    texts = raw.reindex(columns=_TEXTS).astype(object).fillna("")
    numbers = raw.reindex(columns=_NUMBERS).astype(float)
    reports = numbers[list(_REPORTS)].where(lambda values: values > 0)
    wind = pressure = pd.Series(np.nan, raw.index)
    for agency, minutes in _MINUTES.items():
        wind = wind.fillna(reports[f"{agency}_WIND"] * (TEN_TO_ONE_MINUTE if minutes == 10 else 1))
        pressure = pressure.fillna(reports[f"{agency}_PRES"])
    parts = [texts, numbers.drop(columns=list(_REPORTS)), reports[list(_REPORTS[:4])]]
    rows = pd.concat(parts, axis=1).assign(OTHER_WIND=wind, OTHER_PRES=pressure)
    rows["ISO_TIME"] = pd.to_datetime(rows["ISO_TIME"], format="ISO8601", errors="coerce")
    return rows[(rows["SID"] != "") | rows["LAT"].notna()]


def _merged(raw: pd.DataFrame, path: Path) -> pd.DataFrame:
    """At each fix the US agencies' report, or else the WMO's, or else another agency's."""
    spur = raw["TRACK_TYPE"].astype(str).str.contains("spur")
    if spur.any():
        log.info("%s: %d fixes on spurs of other tracks are left out", path.name, spur.sum())
    raw = raw[~spur]
    storm = pd.factorize(raw["SID"])[0]
    minutes = raw["WMO_AGENCY"].astype(str).str.strip().str.upper().map(_WMO_MINUTES)
    minutes = minutes.groupby(storm).ffill().fillna(raw["BASIN"].map(_BASIN_MINUTES)).fillna(10)
    wmo_wind = raw["WMO_WIND"] * np.where(minutes == 10, TEN_TO_ONE_MINUTE, 1)

    def merged(usa: pd.Series, wmo: pd.Series, other: pd.Series) -> pd.Series:
        # The WMO reports every six hours. Another agency's value between two would zigzag.
        best = usa.fillna(wmo)
        reported = raw["ISO_TIME"].where(best.notna()).groupby(storm)
        bridged = reported.bfill() - reported.ffill() <= pd.Timedelta(hours=_BRIDGED_HOURS)
        return best.fillna(other.where(~bridged))

    radii = {ours: raw[its].where(raw[its] >= 0) for ours, its in zip(RADII, _RADII, strict=True)}
    return pd.DataFrame(
        {
            "line": raw.index,
            "storm": raw["SID"],
            "name": raw["NAME"],
            "basin": raw["BASIN"],
            "time": raw["ISO_TIME"],
            "lon": raw["LON"],
            "lat": raw["LAT"],
            "wind_ms": merged(raw["USA_WIND"], wmo_wind, raw["OTHER_WIND"]) * KNOT_MS,
            "pressure_hpa": merged(raw["USA_PRES"], raw["WMO_PRES"], raw["OTHER_PRES"]),
            "rmax_km": raw["USA_RMW"].where(raw["USA_RMW"] > 0) * NAUTICAL_MILE_KM,
            **{name: miles * NAUTICAL_MILE_KM for name, miles in radii.items()},
        }
    )
