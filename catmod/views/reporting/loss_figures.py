"""The set's own loss figures, with their sampling and parameter errors, by country or group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catmod.core.data.display import amount, percent
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, unwarned
from catmod.evidence.validation.evidence import SourcedEvidence
from catmod.evidence.validation.groups import MOST_GROUPS
from catmod.evidence.validation.portfolio import NOMINAL_VALUE, steep_curve
from catmod.inputs.readers import Table
from catmod.risk.losses.allocation import group_column
from catmod.risk.losses.exposure_tables import read_exposure
from catmod.risk.losses.perils import usual_peril
from catmod.risk.losses.portfolio import Valuation
from catmod.risk.losses.results import LossTables, source_of
from catmod.risk.losses.setting import loss_setting
from catmod.risk.losses.stored import StoredLosses, measured_as, own_portfolios
from catmod.risk.losses.tables import valued_tables
from catmod.store.eventset.reading import EventSet
from catmod.toolkit._countries import country_at
from catmod.views.reporting import page
from catmod.views.reporting.page import Panel
from catmod.views.reporting.provenance import is_wind

_COUNTRY_COLUMNS = ("CountryCode", "country")
_MOST_COUNTRIES, _OFFSHORE_KM = 8, 100.0
_GROUPS_IN_OPENING, _GROUPS_LISTED = 10, 200


class _ByCountry(Valuation):
    """Some `values` at the sites, whose `loss` is from the sites' peaks, grouped by `label`."""

    def __init__(self, loss: Callable[[Array, Array], Array], values: Array, label: Array) -> None:
        self._loss, self.exposed = loss, values > 0
        worth = pd.Series(values[self.exposed]).groupby(label[self.exposed]).sum()
        if len(worth) > _MOST_COUNTRIES:
            label = np.where(np.isin(label, worth.nlargest(_MOST_COUNTRIES - 1).index), label, "")
        label = np.where(label == "", "other", label)
        names, index = np.unique(label[self.exposed], return_inverse=True)
        self._group = np.zeros(values.size, int)
        self._group[self.exposed] = index
        self.groups = pd.DataFrame({"country": names, "value": np.bincount(self._group, values)})

    def losses(self, row: Array, site: Array, intensity: Array) -> Array:
        shape = (row[-1] + 1 if row.size else 0), len(self.groups)
        cell = row.astype(int) * shape[1] + self._group[site]
        return np.bincount(cell, self._loss(site, intensity), shape[0] * shape[1]).reshape(shape)


@dataclass(frozen=True, eq=False)
class _Losses:
    tables: LossTables | None
    text: str


def tables_of(evidence: SourcedEvidence) -> LossTables | None:
    """The losses of the opening page, if the set can have any."""
    return _losses(evidence).tables


def section(evidence: SourcedEvidence) -> Iterator[Panel]:
    found = _losses(evidence)
    table, text = "", found.text
    if found.tables is not None:
        table = page.table(_table(found.tables, _GROUPS_IN_OPENING), "figures")
        if (count := len(found.tables.groups)) > _GROUPS_IN_OPENING:
            text += f" {_largest(_GROUPS_IN_OPENING, count)} More are under Loss by group."
    yield Panel("Loss", table + page.paragraphs(text, "note"))


def all_groups(evidence: SourcedEvidence) -> Iterator[Panel]:
    """The groups, where they are too many for the opening page."""
    tables = tables_of(evidence)
    if tables is None or (count := len(tables.groups)) <= _GROUPS_IN_OPENING:
        return
    notes = []
    if count > _GROUPS_LISTED:
        notes += [_largest(_GROUPS_LISTED, count), "`catmod losses --by` writes them all."]
    if count > MOST_GROUPS:
        notes += [f"With over {MOST_GROUPS} groups, only the whole is checked against the record."]
    table = page.table(_table(tables, _GROUPS_LISTED), "figures")
    yield Panel("Loss by group", page.paragraphs(" ".join(notes)) + table)


def _largest(shown: int, count: int) -> str:
    return f"Of {count:,} groups, these are the {shown} with the largest mean loss."


def _losses(evidence: SourcedEvidence) -> _Losses:
    if _Losses not in evidence.shared:
        try:
            with unwarned():  # the portfolio's warnings were given when it was read
                evidence.shared[_Losses] = _computed(evidence)
        except CatmodError as error:
            evidence.shared[_Losses] = _Losses(None, f"There are no loss figures. {error}")
    return evidence.shared[_Losses]


def _computed(evidence: SourcedEvidence) -> _Losses:
    event_set, model = evidence.event_set, evidence.event_set.model
    if event_set.manifest.keep == "none":
        return _stored(evidence)
    valuation, text = _of_portfolio(evidence) if evidence.portfolio else _nominal(event_set)
    tables, unknown = None, ""
    if model and model.replicates:
        log.info("Carrying the losses to %d refits", len(model.replicates))
        try:
            tables = valued_tables(event_set, valuation, uncertainty=True)
        except CatmodError as error:
            unknown = f"The parameter error is not known. {error}"
    elif model:
        unknown = (
            "The parameter error is not known, as the model has no refits, and it is usually the "
            "larger one. Fit with `replicates` in [uncertainty]."
        )
    tables = tables or valued_tables(event_set, valuation)
    if not source_of(tables).sampling.storm:
        text += " AAL is the average annual loss, OEP the year's worst event and AEP its total."
    return _Losses(tables, " ".join(filter(None, [text, unknown, *tables.notes])))


def _stored(evidence: SourcedEvidence) -> _Losses:
    """Those that a run without footprints measured, by the user's column or the run's first."""
    event_set, own = evidence.event_set, own_portfolios(evidence.event_set)
    if not (evidence.portfolio or own):
        event_set._require_footprints("a loss without a `portfolio-loss` metric")
    metric = measured_as(event_set, evidence.portfolio) if evidence.portfolio else own[0]
    curve = getattr(metric.vulnerability, "name", metric.vulnerability)
    text = f"The ground-up loss of {metric.exposure.name}, by {curve}, as the run measured it."
    losses = StoredLosses.by(event_set, metric, [evidence.by]) if evidence.by else None
    if evidence.by and not losses:
        text += f" It was not stored by {evidence.by}."
    losses = losses or StoredLosses.by(event_set, metric, (metric.by or ())[:1])
    assert losses
    tables = valued_tables(event_set, losses, grouped=len(losses.groups.columns) > 1)
    text += (
        " The parameter error is not known, as the set has no footprints. AAL is the average annual"
        " loss, OEP the year's worst event and AEP its total."
    )
    return _Losses(tables, " ".join([text, *tables.notes]))


def _of_portfolio(evidence: SourcedEvidence) -> tuple[Valuation, str]:
    """By the user's column of the exposure, or by its countries, or else by those of the map."""
    portfolio, setting = evidence.portfolio, loss_setting(evidence.event_set)
    assert portfolio is not None
    portfolio = portfolio.model_copy(
        update={"peril": portfolio.peril or usual_peril(evidence.event_set)}
    )
    exposure = read_exposure(portfolio.exposure)
    column = _heading(exposure, evidence.by) or exposure.find(*_COUNTRY_COLUMNS)
    valuation = own = Valuation(portfolio, setting, [column] if column else [])
    if not column:
        label = _countries(setting.sites, own.exposed, _OFFSHORE_KM)
        valuation = _ByCountry(own.site_losses, own.portfolio.values, label)
    curve = getattr(portfolio.vulnerability, "name", portfolio.vulnerability)
    text = f"The ground-up loss of {portfolio.exposure.name}, by {curve}."
    if len(out := own.portfolio.excluded):
        share = out["value"].sum() / (out["value"].sum() + own.portfolio.values.sum())
        text += (
            f" Left out: {len(out):,} location(s), with {percent(share)} of the value "
            f"({'; '.join(out['reason'].unique())})."
        )
    return valuation, text


def _heading(exposure: Table, by: str | None) -> str | None:
    """`by`, if it names a column of the exposure rather than one of the stations."""
    try:
        return by and (group_column(exposure, by) or by)
    except CatmodError:
        return None


def _nominal(event_set: EventSet) -> tuple[Valuation, str]:
    """The default portfolio of the checks. On a grid of winds, it is on land if there is any."""
    threshold, sites = event_set.setting.threshold, event_set.sites
    exposed, label = np.ones(len(sites), bool), np.full(len(sites), "")
    if is_wind(event_set):
        label = _countries(sites, exposed, 0 if sites.grid else _OFFSHORE_KM)
        exposed = label != "" if sites.grid and (label != "").any() else exposed
    if (threshold[exposed] <= 0).any():
        raise CatmodError(
            "The default curve needs thresholds above zero. Give --exposure and --vulnerability."
        )
    values = exposed * NOMINAL_VALUE / exposed.sum()

    def loss(site: Array, peak: Array) -> Array:
        return values[site] * steep_curve(peak, threshold[site])

    text = (
        f"No portfolio was given, so this is an index and not a price: the loss of "
        f"{amount(NOMINAL_VALUE)} spread evenly over the sites{'' if exposed.all() else ' on land'}"
        ", by the checks' cubic curve. `--exposure` and `--vulnerability` give your own."
    )
    return _ByCountry(loss, values, label), text


def _countries(sites: Sites, among: Array, reach_km: float) -> Array:
    """The country of each site in a mask, or the nearest within reach, or else a blank."""
    label = np.full(among.size, "", "U2")
    label[among] = country_at(sites.lon[among], sites.lat[among], reach_km)
    return label


def _table(tables: LossTables, most: int) -> pd.DataFrame:
    """A row for the whole and for the `most` groups with the largest losses. Every figure has its
    value and its two intervals."""
    source, groups = source_of(tables), tables.groups
    aal = groups["aal"] if len(groups) > 1 else ()
    largest = np.argsort(np.asarray(aal), kind="stable")[::-1][:most]
    each, by_group = len(tables.curves), _rows(groups)
    if source.sampling.storm:
        rows = [
            {("", "figure"): x["figure"]} | _cells("", x, "value") for x in _rows(tables.summary)
        ]
        for place in largest:
            name = f"mean loss, {groups.iloc[place, 0]}"
            rows.append({("", "figure"): name} | _cells("", by_group[place], "aal", "aal_"))
        return _headed(rows)
    curves = f"return_period == {source.period}"
    names = {"occurrence": "OEP", "aggregate": "AEP"}

    def figures(name: str, value: float, aal: dict[Any, str], own: pd.DataFrame) -> dict[Any, str]:
        cells = {("", ""): name, ("", "value"): amount(value)} | aal
        for row in _rows(own.query(curves)) if source.period > 1 else ():
            cells |= _cells(f"1-in-{source.period:g} {names[row['curve']]}", row, "level")
        return cells

    whole = _cells("AAL", _rows(tables.summary)[0], "value")
    rows = [figures("All", source.value, whole, tables.curves)]
    for place in largest:
        row, own = by_group[place], tables.group_curves[place * each : (place + 1) * each]
        name = str(groups.iloc[place, 0]) or "other"
        rows.append(figures(name, row["value"], _cells("AAL", row, "aal", "aal_"), own))
    return _headed(rows)


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.to_dict("records")


def _cells(title: str, row: dict[str, Any], key: str, prefix: str = "") -> dict[Any, str]:
    cells = {(title, "loss"): amount(row[key])}
    for name, part in (("sampling (95%)", ""), ("parameters (90%)", "parameter_")):
        if (ends := f"{prefix}{part}") + "lower" in row:
            cells[title, name] = f"{amount(row[ends + 'lower'])}–{amount(row[ends + 'upper'])}"
    return cells


def _headed(rows: list[dict[Any, str]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.set_axis(pd.MultiIndex.from_tuples(list(table.columns)), axis=1)
