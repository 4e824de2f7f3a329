"""The user's location and account files, as the OED that Oasis reads.

Every row, id and term is passed on. Only what Oasis would misread or refuse is changed: the
separator, the form of numbers and peril codes, longitudes over 180, and names that OED lacks.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import log, warn
from catmod.inputs.readers import Table, columns, read_table
from catmod.inputs.readers.tables import listed
from catmod.risk.exporters.atomic_output import write_csv
from catmod.risk.exporters.oasis import layouts
from catmod.risk.losses import oed
from catmod.risk.losses.exposure import NAME, VALUE, Portfolio, texts
from catmod.risk.losses.perils import COVERS

_ACCOUNT_KEYS = list(oed.KEYS[:2])
_ACCOUNT_FIELDS = (*_ACCOUNT_KEYS, "AccCurrency", "PolNumber", "PolPerilsCovered")
_AMOUNT = re.compile(
    "ded|limit|attachment|participation|premium|tax|brokerage|payout|rate|percent|"
    "(area|height|elevation|period)$"
)
_PERILS = re.compile("peril$|perilscovered$")
_ANY_COUNTRY, _NO_CURRENCY = "XW", "XXX"


def write_accounts(folder: Path, path: Path, peril: str) -> pd.DataFrame:
    """Write account.csv, and give its required fields."""
    table = read_table(path, expect=_ACCOUNT_FIELDS)
    required = {field: table.require(field) for field in _ACCOUNT_FIELDS}
    found = pd.DataFrame({heading: _column(table, heading) for heading in table.columns})
    write_csv(folder / layouts.ACCOUNTS, found)
    accounts = pd.DataFrame({field: found[heading] for field, heading in required.items()})
    codes = {code for text in set(accounts["PolPerilsCovered"]) for code in text.split(";")}
    if not any(peril in COVERS.get(code, ()) for code in codes):
        warn(f"{path}: no policy's PolPerilsCovered takes in {peril}. Check it, or give --peril.")
    return accounts


def write_locations(
    folder: Path,
    portfolio: Portfolio,
    peril: str,
    needed: Mapping[str, str],
    accounts: pd.DataFrame | None,
) -> None:
    """Write location.csv, with stand-ins for the required fields that the exposure lacks.

    `needed` gives the heading for each field that the lookup or a summary uses. Of a plain table,
    which has no LocNumber, only those and the fields of its class and terms are passed on.
    """
    table, rows = portfolio.table, portfolio.rows
    is_oed = table.find("LocNumber") is not None
    parsed = {"Latitude": "lat", "Longitude": "lon"} | {each: each for each in oed.COVERAGES}
    found = {}
    for heading, field in _fields(table, is_oed, needed).items():
        amounts = rows[parsed[field]].to_numpy() if field in parsed else None
        found[field] = _column(table, heading, amounts)
    for field, heading in needed.items():
        found.setdefault(field, texts(table, heading))
    only = accounts.iloc[0] if accounts is not None else {}
    if accounts is not None and len(accounts.drop_duplicates(_ACCOUNT_KEYS)) > 1:
        table.require("AccNumber")
    stand_ins = {
        "PortNumber": only.get("PortNumber", "P1"),
        "AccNumber": only.get("AccNumber", "A1"),
        "LocNumber": rows["location"].astype(str),
        "CountryCode": _ANY_COUNTRY,
        "Latitude": rows["lat"],
        "Longitude": rows["lon"],
        "LocPerilsCovered": peril,
        **{coverage: rows[coverage] for coverage in oed.COVERAGES},
        "LocCurrency": only.get("AccCurrency", _NO_CURRENCY),
    }
    order = {**found, **stand_ins} if is_oed else {**stand_ins, **found}
    locations = pd.DataFrame({**stand_ins, **found})[list(order)]
    unnamed = locations["LocNumber"].eq("").any() or locations.duplicated(list(oed.KEYS)).any()
    if unnamed and not (is_oed and table.find("LocPerilsCovered")):
        locations["LocNumber"] = "line " + rows["line"].astype(str)
    if accounts is not None:
        _require_accounts(table, locations, accounts)
    if any(locations[key].astype(str).str.isdecimal().all() for key in oed.KEYS):
        log.info("Oasis 2.5.8 needs pandas below 3 to read ids that are all numbers, as these are")
    write_csv(folder / layouts.LOCATIONS, locations)


def _fields(table: Table, is_oed: bool, needed: Mapping[str, str]) -> dict[str, str]:
    """The OED field of each heading that is passed on."""
    known = {
        table.find(*columns.LON): "Longitude",
        table.find(*columns.LAT): "Latitude",
        table.find(*NAME): "LocNumber",
        table.find("LocCurrency", "currency"): "LocCurrency",
    }
    if not table.find(*oed.COVERAGES):
        known[table.find(*VALUE)] = oed.COVERAGES[0]
    usual = (*oed.KEYS, *oed.CLASS_CODES, *oed.COVERAGES, "CountryCode", "CondTag")
    fields, unknown = {}, []
    for heading in filter(None, table.columns):
        field = known.get(heading) or oed.location_field(heading)
        if heading not in known and field in known.values():
            field = None  # a second column for the same thing, such as Longitude beside lon
        if field and (is_oed or field in usual or field.startswith(("Loc", "Lat", "Lon"))):
            fields[heading] = field
        elif is_oed:
            own = [field for field, source in needed.items() if source == heading]
            fields[heading] = own[0] if own else oed.flexible(heading)
            unknown += [] if own else [heading]
    if unknown:
        warn(
            f"{table.path}: OED has no field {listed(unknown)}, so Oasis gets it as "
            f"{fields[unknown[0]]} and gives it no meaning. If it is a policy term, check its name."
        )
    return fields


def _column(table: Table, heading: str, amounts: Array | None = None) -> pd.Series:
    """The text as written, except where Oasis would not read it as these `amounts`."""
    text, plain = texts(table, heading), columns.plain(heading)
    if _PERILS.search(plain) and not plain.startswith("flexi"):
        return text.map(
            {each: ";".join(re.findall(r"\w+", each.upper())) for each in text.unique()}
        )
    if amounts is None:
        if not _AMOUNT.search(plain) or plain.startswith("flexi") or not table.is_numeric(heading):
            return text
        amounts = table.numbers(heading, blanks=True)
    cells = table.cells(heading)
    read = pd.to_numeric(cells.distinct.to_pandas(), errors="coerce").to_numpy(float)[cells.index]
    same = np.isclose(read, amounts, rtol=1e-12, atol=1e-9) | text.eq("").to_numpy()
    if not same.all():
        text[~same] = ["" if np.isnan(each) else f"{each:.15g}" for each in amounts[~same]]
    return text


def _require_accounts(table: Table, locations: pd.DataFrame, accounts: pd.DataFrame) -> None:
    wanted = locations[_ACCOUNT_KEYS].drop_duplicates()
    known = set(accounts[_ACCOUNT_KEYS].itertuples(index=False, name=None))
    for row, portfolio, account in wanted.itertuples():
        if (portfolio, account) not in known:
            raise table.fault(
                row,
                f"the account file has no AccNumber '{account}' in PortNumber '{portfolio}', so "
                "Oasis would refuse this location. Write the ids alike in both files.",
            )
