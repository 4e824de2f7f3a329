"""A portfolio: insured values at locations, from an OED location file or a plain table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.data.sites import Sites, wrap_longitude
from catmod.errors import CatmodError, warn
from catmod.losses.perils import COVERS, WINDS
from catmod.losses.site_matching import locate, reach_km, warn_of_colocated
from catmod.readers import Table, columns, read_table
from catmod.readers.sites import LAT_RANGE, LON_RANGE

COVERAGES = ("BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV")
"""OED's columns of insured value, in the order of its coverage types 1 to 4."""
KEYS = ("PortNumber", "AccNumber", "LocNumber")
_VALUE = ("value", "tiv", "insured_value", "sum_insured", "total_insured_value", "exposure")
_NAME = ("LocNumber", "location_id", "loc_id", "location", "id", "name", "site", "station")
OUTSIDE = "outside the simulated domain"


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Locations matched to sites.

    `locations` has `line`, `location`, `lon`, `lat`, `value`, each of `COVERAGES`, the OED text
    columns that the file had, the index of its `site`, and the `reason` why it has none (-1).
    """

    locations: pd.DataFrame
    values: Array
    """The total value at each site."""

    @property
    def excluded(self) -> pd.DataFrame:
        """The locations that can have no loss, and why."""
        shown = ["line", "location", "lon", "lat", "value", "reason"]
        return self.locations.loc[self.locations["site"] < 0, shown].reset_index(drop=True)


def read_portfolio(
    path: Path, sites: Sites, units: str, peril: str | None, max_distance_km: float | None
) -> Portfolio:
    """Read an exposure table and match it to the sites. Warn of every location left out."""
    table = read_table(path, expect=(*columns.LON, *columns.LAT, *_VALUE, *COVERAGES, *KEYS))
    found = _locations(table)
    found["covered"] = _covered(table, peril, units)
    found = _deduplicated(table, found)
    lon, lat = found["lon"].to_numpy(), found["lat"].to_numpy()
    placed = np.isfinite(lon + lat)
    site = np.full(len(found), -1)
    site[placed] = locate(sites, lon[placed], lat[placed], reach_km(sites, max_distance_km))
    faults = [~found.pop("covered").to_numpy(), ~placed, site < 0]
    reasons = [f"not covered for {peril or 'wind'}", "without a position", OUTSIDE]
    found["reason"] = np.select(faults, reasons, "")
    found["site"] = site = np.where(found["reason"] == "", site, -1)
    values = np.bincount(site + 1, found["value"].to_numpy(), len(sites) + 1)[1:]
    portfolio = Portfolio(found, values)
    _warn_of_excluded(path, portfolio, sites)
    return portfolio


def _locations(table: Table) -> pd.DataFrame:
    name = table.find(*_NAME)
    found = {
        "line": table.lines,
        "location": table.text(name, blanks=True) if name else np.arange(len(table)) + 1,
        "lon": wrap_longitude(table.numbers(*columns.LON, blanks=True, within=LON_RANGE)),
        "lat": table.numbers(*columns.LAT, blanks=True, within=LAT_RANGE),
    }
    amounts = dict.fromkeys(COVERAGES, np.zeros(len(table)))
    if present := [coverage for coverage in COVERAGES if table.find(coverage)]:
        for coverage in present:  # OED takes a blank for nothing insured
            amounts[coverage] = np.nan_to_num(
                table.numbers(coverage, blanks=True, within=(0, np.inf))
            )
    else:
        amounts[COVERAGES[0]] = table.numbers(*_VALUE, within=(0, np.inf))
    texts = {
        heading: table.text(heading, blanks=True)
        for heading in (*KEYS, "CountryCode", "LocPerilsCovered")
        if table.find(heading)
    }
    if currency := table.find("LocCurrency", "currency"):
        texts["LocCurrency"] = _one_currency(table, currency)
    return pd.DataFrame({**found, "value": sum(amounts.values()), **amounts, **texts})


def _one_currency(table: Table, heading: str) -> Array:
    currency = np.char.upper(table.text(heading))
    if (other := currency != currency[0]).any():
        raise table.fault(
            other.argmax(),
            f"'{heading}' is {currency[other][0]}, but {currency[0]} above. Losses are added up, "
            "so convert all values to one currency.",
        )
    return currency


def _covered(table: Table, peril: str | None, units: str) -> Array:
    """Whether each row's LocPerilsCovered takes in the peril."""
    if not table.find("LocPerilsCovered") or not (peril or units == "m/s"):
        return np.ones(len(table), dtype=bool)
    labels = table.labels("LocPerilsCovered")
    perils = []
    for index, label in enumerate(labels.categories):
        codes = re.findall(r"[^;\s]+", label.upper())
        if unknown := [code for code in codes if code not in COVERS]:
            raise table.fault(
                (labels.codes == index).argmax(),
                f"'{unknown[0]}' is not an OED peril code. Give codes such as WW1 or WEC;WTC.",
            )
        perils.append(frozenset().union(*(COVERS[code] for code in codes)))
    masks = {tuple(code in each for each in perils) for code in ([peril] if peril else WINDS)}
    if sum(map(any, masks)) > 1:
        raise CatmodError(
            f"{table.path}: some locations cover only one of WEC and WTC, the winds of "
            "extratropical and tropical cyclones. Say which this is with `peril`."
        )
    return np.array(max(masks))[labels.codes]


def _deduplicated(table: Table, found: pd.DataFrame) -> pd.DataFrame:
    """OED repeats a location's row for each peril's terms, yet its value counts once."""
    if "LocPerilsCovered" not in found or "LocNumber" not in found:
        return found
    keys = [key for key in KEYS if key in found]
    unlike = found.drop_duplicates([*keys, "lon", "lat", *COVERAGES])
    if (again := unlike.index[unlike.duplicated(keys)]).size:
        raise table.fault(
            again[0],
            f"location '{found['location'][again[0]]}' is also on an earlier line, with another "
            "position or value. Give each location of an account its own LocNumber.",
        )
    covered_first = found.sort_values("covered", ascending=False, kind="stable")
    return covered_first.drop_duplicates(keys).sort_index().reset_index(drop=True)


def _warn_of_excluded(path: Path, portfolio: Portfolio, sites: Sites) -> None:
    total = portfolio.locations["value"].sum()
    if total == 0:
        raise CatmodError(f"{path}: every insured value is zero. Check the columns of values.")
    notes = []
    for reason, rows in portfolio.excluded.groupby("reason"):
        first, value = rows.iloc[0], rows["value"].sum()
        notes.append(
            f"{len(rows):,} of {len(portfolio.locations):,} location(s), worth {value:,.0f} "
            f"({100 * value / total:.3g}% of the value), are {reason}. The first is "
            f"'{first['location']}' on line {first['line']}."
        )
        if reason == OUTSIDE:
            notes[-1] += (
                f" It is at lon {first['lon']:g}, lat {first['lat']:g}, and the sites span lon "
                f"{sites.lon.min():g} to {sites.lon.max():g}, lat {sites.lat.min():g} to "
                f"{sites.lat.max():g}. Check the positions, or raise `max_distance_km`."
            )
    if not portfolio.values.any():
        raise CatmodError(f"{path}: nothing is left to have a loss. {' '.join(notes)}")
    for note in notes:
        warn(f"{path}: left out of the loss: {note}")
    warn_of_colocated(sites)
