"""The stations in groups, such as networks or countries, that are each checked on their own."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, suggest
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.evidence import PartEvidence, SourcedEvidence
from catmod.evidence.validation.portfolio import portfolio_of, valuation_of
from catmod.evidence.validation.records import network_of
from catmod.toolkit._countries import country_at

MOST_GROUPS = 30
_OFFSHORE_KM = 100.0
_SHOWN = ("verdict", "doubtful", "ratio", "lower", "upper", "too_short", "detail")


def station_groups(evidence: Evidence, sites: Sites) -> dict[str, Array]:
    """A mask of `sites`, which are any of the observed ones, for each group that has some.

    The groups are those of the column that the user named, or else the networks. A station with a
    blank there goes by its network. With fewer than two groups, the result is empty.
    """
    column = evidence.by if isinstance(evidence, SourcedEvidence) else None
    columns = _columns(sites, column)
    if column is not None and column.lower() not in columns:
        if portfolio_of(evidence) is None:
            raise CatmodError(
                f"--by (`by`): the stations have no column '{column}'. Add it to their table. "
                f"{suggest(column, columns)}"
            )
        column = None  # it is the portfolio's
    label = _as_text(columns.get((column or "network").lower(), np.full(len(sites), "")))
    label = np.where(label == "", "other" if sites.network is None else sites.network, label)
    names = list(dict.fromkeys(label.tolist()))
    if column:
        _check_count(column, len(names))
    return {name: label == name for name in names} if names[1:] else {}


def parts_of(
    evidence: SourcedEvidence, of_loss: bool, strict: bool = False
) -> tuple[str, dict[str, PartEvidence]]:
    """What the checks of the margins, or those of loss, are grouped by, and each group.

    A portfolio with too many groups to check has none, or is refused if `strict`.
    """
    try:
        sites = network_of(evidence).sites
    except NotApplicable:
        return "", {}
    same = {each.name: getattr(evidence, each.name) for each in fields(evidence) if each.init}
    column, portfolio = evidence.by, portfolio_of(evidence)
    if column and portfolio and column.lower() not in _columns(sites, column):
        if of_loss:
            labels = valuation_of(evidence, portfolio, by_group=True).groups.iloc[:, 0]
            if len(labels) > MOST_GROUPS and not strict:
                return "", {}
            _check_count(column, len(labels))
            return column, {
                str(label) or "other": PartEvidence(**same, whole=evidence, portfolio_group=group)
                for group, label in enumerate(labels)
            }
        column = None
    if PartEvidence not in evidence.shared:
        evidence.shared[PartEvidence] = {
            name: PartEvidence(**same, whole=evidence, stations=mask)
            for name, mask in station_groups(evidence, sites).items()
        }
    return column or "network", evidence.shared[PartEvidence]


def by_group(column: str, checks: dict[str, list[Check]]) -> Iterator[Check]:
    """For each of the groups' checks, one that has the worst group's verdict and figures."""
    for name in dict.fromkeys(check.name for own in checks.values() for check in own):
        found = {group: c for group, own in checks.items() for c in own if c.name == name}
        if not (made := {group: c for group, c in found.items() if c.verdict != "skip"}):
            continue
        group = max(made, key=lambda each: _badness(made[each]))
        ratios = ", ".join(f"{each} {_in_brief(check)}" for each, check in found.items())
        rows = [{"group": each, **{k: getattr(c, k) for k in _SHOWN}} for each, c in found.items()]
        yield replace(
            made[group],
            name=f"{name}-by-{column.lower()}",
            detail=f"Ratios: {ratios}. Furthest out is {group}. {made[group].detail}",
            table=pd.DataFrame(rows),
        )


def _columns(sites: Sites, wanted: str | None) -> dict[str, Array]:
    """The stations' columns. Where their country is `wanted`, the map fills in any blanks."""
    columns = {**sites.covariates, **sites.labels}
    if wanted and wanted.lower() == "country":
        stated = _as_text(columns.get("country", np.full(len(sites), "")))
        mapped = country_at(sites.lon, sites.lat, _OFFSHORE_KM)
        columns["country"] = np.where(stated == "", mapped, stated)
    return columns


def _badness(check: Check) -> tuple[bool, bool, float]:
    miss = abs(np.log(check.ratio)) if check.ratio and 0 < check.ratio < np.inf else 0.0
    return check.verdict == "fail", check.doubtful, miss


def _in_brief(check: Check) -> str:
    if check.verdict == "skip":
        return "skipped"
    known = check.ratio is not None and np.isfinite(check.ratio)
    note = " (failed)" if check.verdict == "fail" else " (doubtful)" * check.doubtful
    return f"{check.ratio:.2f}{note}" if known else f"none{note}"


def _check_count(column: str, groups: int) -> None:
    if groups > MOST_GROUPS:
        raise CatmodError(
            f"--by (`by`): '{column}' gives {groups:,} groups, and the limit is {MOST_GROUPS}. "
            "Name a column such as a country or a region."
        )


def _as_text(column: Array) -> Array:
    if column.dtype.kind == "U":
        return column
    return np.array(["" if np.isnan(value) else f"{value:g}" for value in column])
