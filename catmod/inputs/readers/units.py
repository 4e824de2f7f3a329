"""Which unit a variable is in, from what its files state and what the recipe gives."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers import columns
from catmod.inputs.readers.messages import MissingKey, listed
from catmod.toolkit.units import (
    SPEED,
    Unit,
    factor_between,
    is_understood,
    looks_like_unit,
    parse_unit,
)

UNKNOWN = "(units not given)"
GUST_SECONDS = 3.0
"""The averaging period of a gust, as the WMO defines it."""
_WIND = re.compile(rf"{columns.GUST}|wind.?sp|^(sfc)?wind(max)?$|^(wspd|si10|[uv]10m?|i?fg10)$")
_NO_SPEED = re.compile("dir|factor|ratio|time|hour|count|press|index")


class GivenUnits:
    """A recipe's `units`: one for all, or a table by variable, station or file.

    Stations and files may be named with wildcards, and their entries are for the first variable.
    """

    def __init__(self, units: str | dict[str, str] | None, variables: Collection[str]) -> None:
        self._variables = list(variables)
        self._for_all = units if isinstance(units, str) else None
        self._table = units if isinstance(units, dict) else {}
        self._used: set[str] = set()
        self._overruled: dict[tuple[str, str], list[Path]] = {}
        self._unstated: dict[str, Path] = {}
        self._seen: dict[str, dict[Unit, Path]] = {}

    def of_variable(self, variable: str) -> str | None:
        key = next((key for key in self._table if key.casefold() == variable.casefold()), None)
        self._used.add(key or "")
        return self._table[key] if key else self._for_all

    def of_part(self, variable: str, *names: str) -> str | None:
        """The unit that is given for a station or a file by itself. The fullest pattern wins."""
        if variable != self._variables[0]:
            return None
        variables = {name.casefold() for name in self._variables}
        keys = [
            key
            for key in self._table
            if key.casefold() not in variables
            if any(key == name or fnmatchcase(name.casefold(), key.casefold()) for name in names)
        ]
        self._used.update(keys)
        return self._table[max(keys, key=lambda key: len(key.replace("*", "")))] if keys else None

    def of_file(self, variable: str, path: Path) -> str | None:
        return self.of_part(variable, path.name, f"{path.parent.name}/{path.name}")

    def settle(self, variable: str, stated: str | None, path: Path, own: str | None = None) -> Unit:
        """The unit of a variable in a file. The recipe overrules it, with a warning unless the
        entry is the file's or station's `own`."""
        given = self.of_variable(variable)
        if own or given:
            unit = _given(variable, own or given or "")
            if not (own or stated):
                self._unstated.setdefault(variable, path)
            elif not own and stated and not _same(stated, given or "", unit):
                self._overruled.setdefault((variable, stated), []).append(path)
        elif not stated:
            raise MissingKey(
                f"{path} does not give the units of '{variable}'. Set `units`, such as "
                f'`units = "m/s"`, "knots", "0.1 mm", or `units = {{ {variable} = "m" }}`.',
                [{"units": UNKNOWN}],
            )
        elif cause := _fault(variable, stated):
            raise MissingKey(
                f"{path} gives '{variable}' in \"{stated}\", which {cause}. Set `units` to what "
                'the values are in, such as "m/s", "knots" or "mm".',
                [{"units": UNKNOWN}],
            )
        else:
            unit = _parsed(variable, stated)
        return self.note(variable, unit, path)

    def note(self, variable: str, unit: Unit, path: Path) -> Unit:
        self._seen.setdefault(variable, {}).setdefault(unit, path)
        return unit

    def kept(self, others: Iterable[str] = ()) -> dict[str, str]:
        """The unit that each variable is kept in, once every file is settled. The recipe's table
        may also name some `others`."""
        allowed = {name.casefold() for name in others}
        if idle := [k for k in self._table if k not in self._used and k.casefold() not in allowed]:
            warn(
                f"`units`: {listed(idle)} names no variable ({listed(self._variables)}), station "
                "or file that is read. Correct or remove it."
            )
        for (variable, stated), paths in self._overruled.items():
            self._report(variable, stated, paths)
        return {variable: _common(variable, self._seen[variable]) for variable in self._variables}

    def _report(self, variable: str, stated: str, paths: list[Path]) -> None:
        """`units` may be there for other files or variables, and then must not overrule these."""
        given = self.of_variable(variable)
        if given == UNKNOWN:
            return
        found = f"{paths[0]} gives '{variable}' in {stated}, but `units` says {given}"
        if variable in self._unstated and is_understood(stated):
            raise CatmodError(
                f"{found}. Say which files that is for, as in "
                f'`units = {{ "{self._unstated[variable].name}" = "{given}" }}`.'
            )
        if self._for_all and len(self._variables) > 1:
            raise CatmodError(f'{found}. Give it by variable: `units = {{ {variable} = "..." }}`.')
        warn(
            f"{found}, which overrules it in {len(paths):,} file(s). `units` describes the files, "
            "not the result: remove it unless they are wrong."
        )


def _is_wind(variable: str) -> bool:
    return bool(_WIND.search(variable.casefold())) and not _NO_SPEED.search(variable.casefold())


def _parsed(variable: str, text: str) -> Unit:
    return parse_unit(re.sub(r"(?i)\bms$", SPEED, text) if _is_wind(variable) else text)


def _same(stated: str, given: str, unit: Unit) -> bool:
    return stated == given or 1 in (
        factor_between(stated, given),
        (factor_between(stated, unit.name) or 0) / unit.factor,
    )


def _fault(variable: str, text: str) -> str | None:
    if not is_understood(text):
        return "is not understood"
    speed = _parsed(variable, text).name == SPEED
    return "is not a unit of wind speed" if _is_wind(variable) and not speed else None


def _given(variable: str, text: str) -> Unit:
    """The recipe's unit. A word that is plainly none, such as "index", can label values."""
    unit = _parsed(variable, text)
    if text != UNKNOWN and (cause := _fault(variable, text)):
        found = f'`units`: "{text}" {cause}'
        if not is_understood(text) and (_is_wind(variable) or looks_like_unit(text)):
            raise CatmodError(f'{found}. Give one such as "m/s", "km/h", "knots" or "0.1 mm".')
        warn(f"{found}, so the values of '{variable}' are labelled with it, and not converted.")
    return unit


def _common(variable: str, seen: dict[Unit, Path]) -> str:
    """The unit that a variable is kept in, which all files must share. Conversions are noted."""
    paths = {unit.name: path for unit, path in seen.items()}
    name, *others = paths
    if any(factor_between(other, name) != 1 for other in others):
        found = " but ".join(f"{name} in {path}" for name, path in paths.items())
        raise CatmodError(f"'{variable}' has the units {found}. Give files in the same units.")
    for unit in seen:
        if unit.factor != 1:
            log.info("Converted '%s' to %s (× %.6g)", variable, unit.name, unit.factor)
    return name
