"""What catmod understands of exposure, vulnerability curves, claims and accounts."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Hazard
from catmod.core.errors import CatmodError, silently
from catmod.inputs.readers import Table, columns, files, read_table
from catmod.inputs.readers.cells import is_parquet
from catmod.inputs.readers.dates import time_columns
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.tables import sheet_of, unused_columns
from catmod.risk.exporters.oasis.oed_files import ACCOUNT_FIELDS, account_fields, read_accounts
from catmod.risk.losses import curve_tables, exposure_tables, intensity, oed, unused
from catmod.risk.losses.building_classes import CurveRules, exposure_column
from catmod.risk.losses.curve_tables import CurveColumns
from catmod.risk.losses.exposure import choose_curves, counted_rows, curve_shares
from catmod.risk.losses.perils import PERIL_COLUMNS, rows_for_peril
from catmod.risk.reconstruction import past_losses
from catmod.risk.reconstruction.storms import NAME_COLUMNS
from catmod.toolkit.resemblance import lookalikes
from catmod.toolkit.units import SPEED, is_understood, parse_unit

Tables = dict[str, pd.DataFrame]

_HINT = re.compile(
    r"(?i)tiv|val|insured|exposure|damage|md[dr]|ratio|loss|claim|reported|polnum|lat"
)
"""A text file without one of these near its top is none of ours, and need not be read."""
_UNUSED = "not used"


def of_portfolio_files(paths: Sequence[Path], keys: Mapping[str, Any]) -> list[tuple[str, Tables]]:
    """The tables for each file, or none at all unless every file is of these kinds.

    A workbook may hold several. With an exposure, each curve's share of its value is shown.
    """
    kinds = []
    for path in paths if set(keys) <= {"peril"} else ():
        if not (own := _kinds(path)):
            return []
        kinds += [(path, kind) for kind in own]
    exposure = next((exposure_tables.read_exposure(p) for p, k in kinds if k == "exposure"), None)
    curves = {
        path: _curves(path, keys.get("peril"), exposure) for path, kind in kinds if kind == "curves"
    }
    rules = [each for _, each in curves.values()]
    show = {
        "exposure": lambda path: _exposure(exposure_tables.read_exposure(path), rules),
        "curves": lambda path: curves[path][0],
        "claims": _claims,
        "accounts": _accounts,
    }
    several = len(kinds) > len(paths)
    return [(f"{p.name} ({kind})" if several else p.name, show[kind](p)) for p, kind in kinds]


def _kinds(path: Path) -> list[str]:
    """What the headings of a file, or of any of its sheets, make it."""
    if files.archive_members(path) != [path]:
        return []
    start = files.first_lines(path)
    if start and not _HINT.search(start[:8000]) and not is_parquet(path):
        return []
    expected = (
        *exposure_tables.VALUE, *oed.COVERAGES, *columns.LON, *columns.LAT, *ACCOUNT_FIELDS,
        *curve_tables.INTENSITY, *curve_tables.RATIO, *curve_tables.DEGREE, *past_losses.LOSS,
        *NAME_COLUMNS, "date",
    )  # fmt: skip
    try:
        with silently(), warnings.catch_warnings(action="ignore"):  # its own reader says it all
            table = read_table(path, expect=expected)
    except CatmodError:
        return []
    if not (kind := _kind(table.columns)) or (kind == "exposure" and _is_series(table)):
        return []
    others = sheet.others.values() if (sheet := sheet_of(table)) else ()
    valued = (header for header in others if _kind(header) != "exposure" or _has_values(header))
    return list(dict.fromkeys(filter(None, [kind, *map(_kind, valued)])))


def _has_values(headings: Sequence[str]) -> bool:
    return bool(lookalikes(headings, (*exposure_tables.VALUE, *oed.COVERAGES)))


def _is_series(table: Table) -> bool:
    """Whether a table of positions holds observations: it has times, and few places or no value."""
    if table.find(*oed.COVERAGES):
        return False
    try:
        time_columns(table)
    except CatmodError:
        return bool(table.find(*columns.YEAR) and not _has_values(table.columns)) or any(
            heading[:1].isdigit() for heading in table.columns
        )
    places = len(table.cells(*columns.LON).distinct)
    return places <= len(table) / 2 or not _has_values(table.columns)


def _kind(headings: Sequence[str]) -> str | None:
    plain = set(map(columns.plain, headings))

    def has(*names: str) -> bool:
        return not plain.isdisjoint(map(columns.plain, names))

    timed = has(*columns.DATE) or (has(*columns.YEAR) and has(*columns.MONTH))
    placed = has(*columns.LON) and has(*columns.LAT)
    if has("PolNumber", "AccCurrency") and not placed:
        return "accounts"
    if has(*oed.COVERAGES) or placed:
        return "exposure"
    if has(*curve_tables.RATIO, *curve_tables.DEGREE) and not (timed or has(*past_losses.LOSS)):
        return "curves"
    named = has(*NAME_COLUMNS, "date")
    return "claims" if named and lookalikes(headings, past_losses.LOSS) else None


def _shown(table: Table, kind: str, summary: dict[str, str], used: unused.Uses) -> Tables:
    """The summary, and what becomes of every column and sheet."""
    idle = [heading or "(no heading)" for heading in unused_columns(table, used)]
    items = {"file": f"{table.path.name}, read as {kind}", **summary}
    items["unused columns"] = listed(idle, 12) or "none"
    if sheet := sheet_of(table):
        items |= {"sheet": sheet.name, "unused sheets": listed(sheet.others, 100) or "none"}
    uses = [*used.items(), *((heading, _UNUSED) for heading in idle)]
    return {
        "Summary": pd.DataFrame(list(items.items()), columns=["item", "value"]),
        "Columns": pd.DataFrame(uses, columns=["column", "use"]),
    }


def _counted(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[counted_rows(table, rows, np.ones(len(table), bool))]


def _exposure(table: Table, rules: list[CurveRules]) -> Tables:
    if not table.find(*oed.COVERAGES, *exposure_tables.VALUE):
        places = {"longitude": table.find(*columns.LON), "latitude": table.find(*columns.LAT)}
        needs = {
            "rows": f"{len(table):,}",
            "a loss needs": "a column 'value', or OED's BuildingTIV",
        }
        return _shown(table, "locations", needs, unused.uses(places))
    choosing = [exposure_column(table, key) for each in rules for key in each.keys]
    rows = _counted(table, exposure_tables.read_rows(table, choosing))
    summary = {
        "locations": f"{len(rows):,}, of which {rows[['lon', 'lat']].isna().any(axis=1).sum():,} "
        "have no position",
        "extent": ", ".join(f"{c} {rows[c].min():g} to {rows[c].max():g}" for c in ("lon", "lat")),
        "currency": exposure_tables.exposure_currency(table) or "not stated",
        "value": f"{rows['value'].sum():,.0f}",
        **{each: f"{rows[each].sum():,.0f}" for each in exposure_tables.value_columns(table)},
    }
    used = exposure_tables.exposure_uses(table) | {h: "chooses the curve" for h in choosing if h}
    tables = _shown(table, "exposure", summary, used)
    if not rules:
        tables["Summary"].loc[len(tables["Summary"])] = [
            "note",
            "curves and --by may use more columns, and Oasis gets all of OED's fields",
        ]
    return tables


def _curves(path: Path, peril: str | None, exposure: Table | None) -> tuple[Tables, CurveRules]:
    table = curve_tables.read_curve_table(path)
    numeric = (each for each in table.distinct_columns if table.is_numeric(each))
    found = CurveColumns.of(table)
    rest = (h for h in numeric if h not in found.uses(table) and not oed.location_field(h))
    heading = found.intensity or next(rest, None) or table.require(*curve_tables.INTENSITY)
    rows = rows_for_peril(table, peril)
    stated = [columns.split_units(heading)[1]]
    if column := table.find(*intensity.UNIT_COLUMNS):
        stated.insert(0, str(table.text(column, blanks=True)[rows[0]]))
    units = next((parse_unit(text).name for text in stated if text and is_understood(text)), SPEED)
    hazard = Hazard.model_construct(variables=(heading,), units=(units,))
    points, rules = curve_tables.read_curves(table, hazard, peril, exposure, 1.0, False)[:2]
    names = rules.names()
    listing = pd.DataFrame(
        [
            (names[id_], own.intensity.size, own.intensity[0], own.intensity[-1], own.ratio.max())
            for id_, own in points.items()
        ],
        columns=["curve", "points", "from", "to", "largest_ratio"],
    )
    summary = {"curves": f"{len(points):,}", "intensity": f"'{heading}', taken in {units}"}
    if exposure is not None:
        listing = listing.merge(_shares(exposure, rules), how="left")
        summary["unused curves"] = listed(listing["curve"][listing["value"] == 0], 12) or "none"
        summary["without a curve"] = f"{max(1 - listing['share'].sum(), 0):.1%} of the value"
    if rows.size < len(table):
        others = np.delete(table.text(*PERIL_COLUMNS, blanks=True), rows)
        summary["unused perils"] = f"{listed(np.unique(others))}; --set peril=CODE shows another"
    used = found.uses(table) | {heading: "intensity"} | dict.fromkeys(rules.keys, "class")
    return _shown(table, "vulnerability curves", summary, used) | {"Curves": listing}, rules


def _shares(exposure: Table, rules: CurveRules) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # they come with the exposure's own tables
        rows = exposure_tables.read_rows(exposure)
    values = (
        _counted(exposure, rows).reindex(rows.index, fill_value=0)[list(oed.COVERAGES)].to_numpy()
    )
    curve, _ = choose_curves(exposure, rules, values > 0)
    return curve_shares(rules, curve, values, values.sum())


def _claims(path: Path) -> Tables:
    table, parts = past_losses.read_claims(path), []
    bases = (
        dict.fromkeys(table.text("basis", blanks=True).tolist()) if table.find("basis") else [None]
    )
    for basis in bases:
        past, currency = past_losses.read_past_losses(path, basis)
        parts.append(past.assign(currency=currency, **({} if basis is None else {"basis": basis})))
    summary = {"rows": f"{len(table):,}"}
    used = past_losses.claims_uses(table)
    return _shown(table, "claims", summary, used) | {"Claims": pd.concat(parts, ignore_index=True)}


def _accounts(path: Path) -> Tables:
    found = account_fields(table := read_accounts(path))
    summary = {
        "accounts": f"{len(found.drop_duplicates(list(ACCOUNT_FIELDS[:2]))):,}",
        "rows": f"{len(found):,}",
        "currency": found["AccCurrency"][0],
    }
    fields = {heading: oed.field(heading, "Acc") for heading in table.columns}
    used = {h: f"{own.name}, for Oasis" for h, own in fields.items() if own and own.name in found}
    return _shown(table, "OED accounts", summary, used)
