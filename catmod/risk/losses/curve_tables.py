"""A table of vulnerability curves: its columns, the curves in it, and what chooses among them."""

import re
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from catmod.core.data.hazard import Hazard
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.core.interfaces.simulator import Setting
from catmod.inputs.readers import Table, columns, read_table
from catmod.risk.losses import building_classes as classes
from catmod.risk.losses import intensity as winds
from catmod.risk.losses import money, oed, unused
from catmod.risk.losses.building_classes import Codes, CurveRules
from catmod.risk.losses.perils import PERIL_COLUMNS, rows_for_peril
from catmod.risk.losses.site_winds import SiteWind, for_curves
from catmod.toolkit.resemblance import lookalikes, words
from catmod.toolkit.units import SPEED, is_known, unit_factor

INTENSITY = ("intensity", "gust", "wind_speed", "wind", "speed")
RATIO = ("damage_ratio", "mean_damage_ratio", "mdr", "loss_ratio", "damage", "ratio")
DEGREE = ("mdd", "mean_damage_degree")
_AFFECTED = ("paa", "percentage_of_affected_assets")
_SD = (
    "sd", "damage_ratio_sd", "damage_sd", "sd_damage_ratio", "standard_deviation", "std",
    "std_dev", "stdev", "damage_ratio_std", "damage_std", "mdr_sd", "sigma",
)  # fmt: skip
_CV = ("cv", "coefficient_of_variation")
_DESCRIBED = {
    "unit": (*winds.UNIT_COLUMNS, "unit", "units"),
    "averaging period": winds.PERIOD_COLUMNS,
    "height": (winds.HEIGHT_COLUMN,),
}


class Points(NamedTuple):
    """What a `Curve` is made of."""

    name: str
    intensity: Array
    ratio: Array
    sd: Array | None
    bend: Array | None


class CurveColumns(NamedTuple):
    """The headings of a table's numbers. CLIMADA's `degree` and `affected` multiply to a ratio."""

    intensity: str | None
    ratio: str | None
    degree: str | None
    affected: str | None
    sd: str | None
    cv: str | None

    @classmethod
    def of(cls, table: Table, variable: str = INTENSITY[0]) -> Self:
        """`variable` is the event set's, whose name may head the intensities."""
        intensity = table.find(INTENSITY[0], variable, *INTENSITY[1:]) or winds.wind_heading(table)
        ratio, degree, affected = (table.find(*names) for names in (RATIO, DEGREE, _AFFECTED))
        if not ratio and (degree or affected):
            degree, affected = table.require(*DEGREE), table.require(*_AFFECTED)
        elif not (degree and affected):
            ratio, degree, affected = table.require(*RATIO), None, None
        sd = table.find(*_SD)
        return cls(intensity, ratio, degree, affected, sd, None if sd else table.find(*_CV))

    def uses(self, table: Table) -> unused.Uses:
        """All the columns that are used, but for those of the class."""
        meanings = (
            "intensity", "damage ratio", "mean damage degree", "share affected",
            "standard deviation", "coefficient of variation",
        )  # fmt: skip
        named = {"curve's id": classes.ID_COLUMNS, "coverage": oed.COVERAGE_COLUMNS}
        found = {
            k: table.find(*v) for k, v in {**_DESCRIBED, **named, "peril": PERIL_COLUMNS}.items()
        }
        return unused.uses(dict(zip(meanings, self, strict=True)) | found)


def read_curve_table(path: Path, variable: str = INTENSITY[0]) -> Table:
    """A table of curves, not yet interpreted."""
    return read_table(path, expect=(variable, *INTENSITY, *RATIO, *DEGREE, *_AFFECTED))


def read_curves(
    table: Table,
    setting: Setting | Hazard,
    peril: str | None,
    exposure: Table | None,
    wind_factor: float | None,
    by_id: bool,
) -> tuple[dict[int, Points], CurveRules, SiteWind | None]:
    """The curves by id, their rules, and the wind that they are for if it is not the event set's.

    With `by_id`, nothing but the ids tells curves apart.
    """
    hazard, wind = setting if isinstance(setting, Hazard) else setting.hazard, None
    path, found = table.path, CurveColumns.of(table, hazard.variables[0])
    heading = found.intensity or table.require(INTENSITY[0], hazard.variables[0], *INTENSITY[1:])
    id_column = table.require(*classes.ID_COLUMNS) if by_id else table.find(*classes.ID_COLUMNS)
    rows = rows_for_peril(table, peril)
    keys = (id_column,) if id_column and by_id else _keys(table, found, id_column, rows, exposure)
    groups = _grouped(table, keys, rows)
    ids = _curve_ids(table, id_column, list(groups.values()), by_id)
    rules = CurveRules(path, keys, dict(zip(groups, ids, strict=True)))
    alike = _described_alike(table, list(groups.values()))
    stated = [winds.stated_wind(table, heading, own) for own in alike]
    if isinstance(setting, Setting) and not wind_factor and hazard.units[0] == SPEED:
        wind = for_curves(path, stated, setting)
        hazard = wind.hazard if wind else hazard
    intensity = np.full(len(table), np.nan)
    for own, meaning in zip(alike, stated, strict=True):
        values = winds.read_intensities(table, heading, hazard.units[0], own)
        intensity[own] = values / winds.wind_factor(path, meaning, hazard, wind_factor)
    ratio, factors = _ratios(table, found, rows)
    sd = _standard_deviations(table, found, ratio)
    if not ratio[rows].any():
        raise CatmodError(f"{path}: give two points or more, with some damage above zero.")
    _warn_of_unused(table, found, keys, exposure, hazard)
    curves = {}
    for id_, (rule, own) in zip(ids, groups.items(), strict=True):
        name = f"{path} ({rules.describe(rule)})" if len(groups) > 1 and any(rule) else f"{path}"
        order = own[np.argsort(intensity[own], kind="stable")]
        if order.size < 2:
            raise CatmodError(f"{name}: give two points or more, with some damage above zero.")
        if (again := order[1:][(steps := np.diff(intensity[order])) == 0]).size:
            raise table.fault(
                again[0],
                "this intensity is given twice. Keep one row for each, or tell curves apart by a "
                "column that the exposure has too, such as OccupancyCode.",
            )
        if (falls := order[1:][np.diff(ratio[order]) < 0]).size:
            warn(str(table.fault(falls[0], "the damage falls as the intensity rises.")))
        spread = sd[order] if sd[order].any() else None
        bend = None if factors is None else np.diff(factors[:, order]).prod(axis=0) / steps**2
        curves[id_] = Points(name, intensity[order], ratio[order], spread, bend)
    return curves, rules, wind


def whole_of(table: Table, heading: str) -> float:
    """The number that stands for all of a value in a column of ratios: 1, or 100 for per cent."""
    name, bracketed = columns.split_units(heading)
    bare = re.sub(r"(?i)\b(mean|average|expected)\b,?| of .*", "", bracketed or "").strip(" ,")
    stated = [*re.findall("[%‰‱]", name), *filter(None, [bare])]
    wholes = {1 / unit_factor(unit, "1", f"{table.path}, '{heading}'") for unit in stated}
    if len(wholes) > 1:
        raise CatmodError(f"{table.path}: the heading '{heading}' states two units. Keep one.")
    return round(wholes.pop(), 9) if wholes else 1.0


def _shares(table: Table, heading: str, blanks: bool = False) -> Array:
    whole = whole_of(table, heading)
    share = (
        np.nan_to_num(money.strict_numbers(table, heading, blanks, (0, max(whole, 100)))) / whole
    )
    if (share > 1).any():
        raise table.fault(
            int((share > 1).argmax()),
            f"'{heading}' is {whole * share[share > 1][0]:g}, but a damage ratio runs from 0 to "
            f"{whole:g}. For percentages, head the column '{columns.split_units(heading)[0]} (%)'.",
        )
    return share


def _ratios(table: Table, found: CurveColumns, rows: Array) -> tuple[Array, Array | None]:
    """The damage ratios, and their two factors where it is those that run straight."""
    if not (found.degree and found.affected):
        return _shares(table, str(found.ratio)), None
    factors = np.array([_shares(table, found.degree), _shares(table, found.affected)])
    product = factors.prod(axis=0)
    if found.ratio:  # often a formula, which a program that writes workbooks leaves uncalculated
        cells = table.cells(found.ratio).distinct.to_pylist()
        if all(not cell or cell.startswith("=") for cell in cells):
            return product, factors
        stated = _shares(table, found.ratio)
        places = next((n for n in range(3, 9) if np.allclose(stated.round(n), stated, 0, 1e-12)), 9)
        if (other := rows[~np.isclose(stated, product, 1e-3, 0.5 * 10.0**-places)[rows]]).size:
            cause = (
                f"'{found.ratio}' is not '{found.degree}' times '{found.affected}', so those two "
                "are not used. Remove it to use them, as CLIMADA does."
            )
            warn(str(table.fault(other[0], cause)))
            return stated, None
    return product, factors


def _warn_of_unused(
    table: Table, found: CurveColumns, keys: Codes, exposure: Table | None, hazard: Hazard
) -> None:
    rest = unused.filled(table, {*found.uses(table), *keys})
    if not table.find(*winds.UNIT_COLUMNS) and (loose := table.find("unit", "units")):
        rest += [loose] * any(
            t and not is_known(t) for t in table.cells(loose).distinct.to_pylist()
        )
    for names, otherwise in (
        (_DESCRIBED["unit"], f"the intensities are not converted to {hazard.units[0]} by it"),
        ((*winds.PERIOD_COLUMNS, "averaging"), "the curves are not converted by it"),
        ((winds.HEIGHT_COLUMN, "wind_height"), "the curves are taken to be for the set's height"),
        ((*_SD, *_CV, "variance"), "the damage has no spread"),
        (oed.COVERAGE_COLUMNS, "the curves serve every coverage"),
    ):
        unused.warn_of_lookalikes(table, rest, names, otherwise)
    for heading in (each for each in rest if each in table.distinct_columns):
        texts = [text for text in table.cells(heading).distinct.to_pylist() if text]
        rivals = [] if found.degree else [*DEGREE, *_AFFECTED, *RATIO[:3]]
        twin = lookalikes([heading], rivals) and table.is_numeric(heading)
        second = columns.plain(heading) in map(columns.plain, (*RATIO, *INTENSITY))
        unit = all(map(_is_unit, texts)) or {"unit", "units"} & set(words(heading))
        if twin or unit or second:
            used = ", ".join(f"'{each}'" for each in found if each)
            warn(
                f"{table.path}: the column '{heading}' is not used, though it looks like a part of "
                f"the curves. They are made of {used}, in the units that those headings state."
            )
    if exposure is not None:
        classes.warn_of_unpaired(table, rest, exposure)
    unused.warn_of_unheaded(table)
    unused.warn_of_other_sheets(table, INTENSITY, (*RATIO, *DEGREE))


def _is_unit(text: str) -> bool:
    return is_known(text) and not re.match(r"[\d.]|[A-Za-z]$", text)


def _keys(
    table: Table, found: CurveColumns, id_column: str | None, rows: Array, exposure: Table | None
) -> Codes:
    """An id that the exposure shares, or else the columns of the class.

    Any other column that sets curves apart must be in the exposure, or they would be run together.
    """
    if id_column and exposure is not None and classes.exposure_column(exposure, id_column):
        return (id_column,)
    taken = list(found.uses(table))
    keys = classes.class_columns(table, taken, exposure)
    groups, intensity = (
        list(_grouped(table, keys, rows).values()),
        table.numbers(str(found.intensity)),
    )
    for column in filter(None, [id_column, *(each for each in table.columns if each not in taken)]):
        labels = table.text(column, blanks=True)
        mixed = [own for own in groups if np.unique(labels[own]).size > 1]
        if column != id_column:
            mixed = [own for own in mixed if _overlapping(labels[own], intensity[own])]
        if not mixed:
            continue
        if exposure is None or classes.exposure_column(exposure, column):
            return (column,) if column == id_column else (*keys, column)
        raise CatmodError(
            f"{table.path}: '{column}' names several curves, but {exposure.path} does not say "
            f"which each location uses. Give it the column '{column}', give the curves columns "
            "such as OccupancyCode, or give --vulnerability-dict."
        )
    return keys


def _overlapping(labels: Array, intensity: Array) -> bool:
    """Whether the labels mark whole curves over the same intensities, not stretches of one."""
    spans = pd.Series(intensity).groupby(labels).agg(["min", "max"]).sort_values("min")
    low, high = spans.to_numpy().T
    return bool((low < high).all() and (low[1:] < high[:-1]).any())


def _grouped(table: Table, keys: Codes, rows: Array) -> dict[Codes, Array]:
    """The rows of each curve, by its rule."""
    rules = classes.rule_codes(table, keys)
    groups: dict[Codes, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(rules[row], []).append(row)
    return {rule: np.array(own) for rule, own in groups.items()}


def _curve_ids(table: Table, heading: str | None, groups: list[Array], needed: bool) -> list[int]:
    """The table's own ids where an engine could use them, or else 1, 2, 3..."""
    if heading:
        texts = table.text(heading, blanks=True)
        given = [classes.code(texts[rows[0]]) for rows in groups]
        usable = {int(each) for each in given if each.isdecimal() and 0 < int(each) < 2**31}
        if len(usable) == len(groups):
            return [int(each) for each in given]
        if needed:
            raise CatmodError(f"{table.path}: give each curve its own whole number in '{heading}'.")
    return list(range(1, len(groups) + 1))


def _described_alike(table: Table, groups: list[Array]) -> list[Array]:
    """The rows of the curves that share their unit, period and height."""
    described = [each for each in (table.find(*own) for own in _DESCRIBED.values()) if each]
    texts = [table.text(each, blanks=True) for each in described]
    alike: dict[tuple[frozenset[str], ...], list[Array]] = {}
    for rows in groups:
        stated = tuple(frozenset(column[rows].tolist()) - {""} for column in texts)
        for name, column, own in zip(described, texts, stated, strict=True):
            if not own and (column != "").any():
                raise table.fault(rows[0], f"'{name}' is blank for this curve alone. Fill it in.")
        alike.setdefault(stated, []).append(rows)
    return [np.concatenate(own) for own in alike.values()]


def _standard_deviations(table: Table, found: CurveColumns, ratio: Array) -> Array:
    if heading := found.sd:
        sd = _shares(table, heading, blanks=True)
    elif heading := found.cv:
        cv = money.strict_numbers(table, heading, True, (0, np.inf)) / whole_of(table, heading)
        sd = ratio * np.nan_to_num(cv)
    else:
        return np.zeros(len(table))
    most = np.sqrt(ratio * (1 - ratio))
    if (over := (sd > most) & (most > 0)).any():
        row = over.argmax()
        warn(
            f"{table.path}, {table.line_name(table.lines[row])}: a damage ratio with the mean "
            f"{ratio[row]:g} cannot have a standard deviation over {most[row]:.3g}, so "
            f"'{heading}' is held at that limit wherever it is higher."
        )
    return sd
