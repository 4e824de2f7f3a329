"""A portfolio: insured values at locations, from an OED location file or a plain table."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import Table
from catmod.risk.losses.building_classes import NO_CURVE, CurveRules, exposure_column
from catmod.risk.losses.exposure_tables import read_exposure, read_rows
from catmod.risk.losses.oed import COVERAGES, KEYS
from catmod.risk.losses.perils import COVERS, WINDS
from catmod.risk.losses.site_matching import locate, reach_km, warn_of_colocated

OUTSIDE = "outside the simulated domain"
_MOST_SHOWN = 12
_NO_CURVE = "without a vulnerability curve"
_PARTLY = "without a vulnerability curve for some coverage"


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Locations matched to sites and curves.

    `rows` are those of the file, with `line`, `location`, `lon`, `lat`, `value` and each of
    `COVERAGES`. A location may be on several, and counts on one.
    """

    table: Table
    rows: pd.DataFrame
    items: pd.DataFrame
    """Each coverage that can have a loss: its `row`, `coverage` (from 0), `site`, the id of its
    `curve`, and its `value`."""
    excluded: pd.DataFrame
    """The locations with a `value` that can have no loss, and the `reason`."""
    values: Array
    """The total value of the items at each site."""
    curve_shares: pd.DataFrame
    """Each `curve`, unused ones too, with the `value` that it takes and its `share` of all."""


def read_portfolio(
    exposure: Path | Table,
    sites: Sites,
    units: str,
    peril: str | None,
    max_distance_km: float | None,
    rules: CurveRules | None = None,
) -> Portfolio:
    """Match an exposure to the sites, and to curves by `rules`. Warn of all that is left out."""
    table = exposure if isinstance(exposure, Table) else read_exposure(exposure)
    rows = read_rows(table, [exposure_column(table, key) for key in rules.keys] if rules else ())
    covered = _covered(table, peril, units)
    counted = counted_rows(table, rows, covered)
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    placed = np.isfinite(lon + lat)
    site = np.full(len(rows), -1)
    site[placed] = locate(sites, lon[placed], lat[placed], reach_km(sites, max_distance_km))
    located = counted & covered & (site >= 0)
    amounts = rows[list(COVERAGES)].to_numpy()
    curve, unmatched_class = choose_curves(table, rules, located[:, None] & (amounts > 0))
    modelled = curve != NO_CURVE
    row, coverage = np.nonzero(modelled)
    found = {"row": row, "coverage": coverage, "site": site[row], "curve": curve[modelled]}
    if rules and rules.site_offset is not None:
        found["curve"] = found["curve"] + rules.site_offset[site[row]]
    items = pd.DataFrame({**found, "value": amounts[modelled]})
    lost = np.where(modelled, 0, amounts).sum(axis=1)
    out = np.flatnonzero(counted & (~located | (lost > 0)))
    faults = [~covered[out], ~placed[out], site[out] < 0, ~modelled[out].any(axis=1)]
    reasons = [f"not covered for {peril or 'wind'}", "without a position", OUTSIDE, _NO_CURVE]
    excluded = rows.loc[out, ["line", "location", "lon", "lat"]].reset_index(drop=True)
    excluded = excluded.assign(value=lost[out], reason=np.select(faults, reasons, _PARTLY))
    values = np.bincount(items["site"], items["value"], len(sites))
    shares = curve_shares(rules or CurveRules.single(""), curve, amounts, amounts[counted].sum())
    portfolio = Portfolio(table, rows, items, excluded, values, shares)
    _warn_of_excluded(portfolio, int(counted.sum()), sites, unmatched_class)
    if rules:
        _log_shares(rules, shares)
    return portfolio


def curve_shares(rules: CurveRules, curve: Array, amounts: Array, total: float) -> pd.DataFrame:
    """What each curve takes of the `total` value, most first, from the `curve` of some amounts."""
    names = rules.names()
    value = pd.Series(amounts.ravel()).groupby(curve.ravel()).sum()
    value = value.reindex(list(names), fill_value=0.0).to_numpy()
    table = pd.DataFrame(
        {"curve": list(names.values()), "value": value, "share": value / (total or 1)}
    )
    return table.sort_values("value", ascending=False, kind="stable", ignore_index=True)


def _log_shares(rules: CurveRules, shares: pd.DataFrame) -> None:
    most = len(shares) if len(shares) <= _MOST_SHOWN else min(_MOST_SHOWN, sum(shares["value"] > 0))
    shown, rest = shares[:most], shares[most:]
    parts = [f"{curve}: {100 * share:.3g}%" for curve, _, share in shown.to_numpy()]
    if len(rest):
        idle = f", of which {(rest['value'] == 0).sum():,} take none"
        parts.append(f"{len(rest):,} more{idle}: {100 * rest['share'].sum():.3g}%")
    log.info("Share of the value by curve of %s: %s", f"{rules.source}", "; ".join(parts))


def choose_curves(table: Table, rules: CurveRules | None, insured: Array) -> tuple[Array, str]:
    """The curve of each (row, coverage) in the mask `insured`, and the first class with none."""
    if rules is None:
        return np.where(insured, 1, NO_CURVE), ""
    classes, index = rules.classes(table)
    rules.warn_of_misses(table, classes)
    chosen = np.full((len(classes), len(COVERAGES)), NO_CURVE)
    for coverage, present in enumerate(insured.T):
        for each in np.flatnonzero(np.bincount(index[present])):
            chosen[each, coverage] = rules.choose((*classes[each], str(coverage + 1)))
    curve = np.where(insured, chosen[index], NO_CURVE)
    missing = np.argwhere(insured & (curve == NO_CURVE))
    if not missing.size:
        return curve, ""
    row, coverage = missing[0]
    codes = (each or "(blank)" for each in classes[index[row]])
    wanted = rules.describe((*codes, f"{coverage + 1} ({COVERAGES[coverage]})"))
    return curve, f" {rules.source} has none for {wanted}, on {table.line_name(table.lines[row])}."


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


def counted_rows(table: Table, rows: pd.DataFrame, covered: Array) -> Array:
    """The rows that count. OED repeats a location for each peril's terms, yet it has one value."""
    if not (table.find("LocPerilsCovered") and table.find("LocNumber")):
        return np.ones(len(table), dtype=bool)
    keys = pd.DataFrame({key: table.cells(key).index for key in KEYS if table.find(key)})
    repeated = keys.duplicated(keep=False).to_numpy()
    found = keys[repeated].join(rows[["lon", "lat", *COVERAGES]])
    unlike = found.drop_duplicates()
    if (again := unlike.index[unlike.duplicated(list(keys))]).size:
        raise table.fault(
            again[0],
            f"location '{rows['location'][again[0]]}' is also on an earlier line, with another "
            "position or value. Give each location of an account its own LocNumber.",
        )
    covered_first = found.iloc[np.argsort(~covered[repeated], kind="stable")]
    counted = ~repeated
    counted[covered_first.drop_duplicates(list(keys)).index] = True
    return counted


def _warn_of_excluded(portfolio: Portfolio, count: int, sites: Sites, unmatched: str) -> None:
    path, total = portfolio.table.path, portfolio.values.sum() + portfolio.excluded["value"].sum()
    if total == 0:
        raise CatmodError(f"{path}: every insured value is zero. Check the columns of values.")
    notes = []
    for reason, rows in portfolio.excluded.groupby("reason"):
        first, value = rows.iloc[0], rows["value"].sum()
        line = portfolio.table.line_name(first["line"])
        notes.append(
            f"{len(rows):,} of {count:,} location(s), worth {value:,.0f} "
            f"({100 * value / total:.3g}% of the value), are {reason}. The first is "
            f"'{first['location']}' on {line}."
        )
        if reason in (_NO_CURVE, _PARTLY) and f"{line}." in unmatched:
            notes[-1] += unmatched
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
