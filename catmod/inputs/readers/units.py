"""Which unit a variable is in, from what its files state and what the recipe gives."""

import difflib
import re
from pathlib import Path

from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.messages import MissingKey
from catmod.toolkit.units import _WORDS as _KNOWN
from catmod.toolkit.units import DEPTHS, KNOT, MILE_PER_HOUR, SPEED, Unit, is_known, parse_unit

__all__ = ["DEPTHS", "KNOT", "MILE_PER_HOUR", "SPEED", "Unit", "is_known", "parse_unit"]

UNKNOWN = "(units not given)"
GUST_SECONDS = 3.0
"""The averaging period of a gust, as the WMO defines it."""


def spelling(name: str) -> str:
    """A unit without its case, plurals, spaces and signs of powers, for looking it up."""
    name = re.sub(r"[ _]per[ _]", "/", name.lower().replace("⁻¹", "-1").replace("−", "-"))
    name = re.sub(r"(knot|met(?:er|re)|mile|second|degree|millibar)s", r"\1", name)
    return re.sub(r"[\s*^._·]", "", name)


def given_unit(variable: str, given: str | dict[str, str] | None) -> str | None:
    """What a recipe's `units` says of one variable."""
    if isinstance(given, dict):
        return next((v for k, v in given.items() if k.casefold() == variable.casefold()), None)
    return given


def settle_unit(
    variable: str, stated: str | None, given: str | dict[str, str] | None, source: object
) -> Unit:
    """The unit that a file states or the recipe gives. They may not disagree."""
    given = given_unit(variable, given)
    if stated and given and parse_unit(stated) != parse_unit(given):
        raise CatmodError(
            f"{source} gives '{variable}' in {stated}, but `units` says {given}. Remove `units`: "
            "it describes the files, and speeds are converted to m/s in any case."
        )
    if not (text := stated or given):
        raise MissingKey(
            f"{source} does not give the units of '{variable}'. Set `units`, such as "
            f'`units = "m/s"`, "knots", "0.1 m/s" or "mm", or `units = {{ {variable} = "m" }}`.',
            [{"units": UNKNOWN}],
        )
    if not (stated or is_known(text) or re.search(r"\d", text)):
        for close in difflib.get_close_matches(spelling(text), _KNOWN, n=1, cutoff=0.8):
            warn(f'`units`: "{text}" is not known, so is not converted. Did you mean "{close}"?')
    return parse_unit(text)


def common_unit(variable: str, seen: dict[Unit, Path]) -> str:
    """The unit that a variable is kept in, which all files must share. Conversions are noted."""
    paths = {unit.name: path for unit, path in seen.items()}
    if len(paths) > 1:
        found = " but ".join(f"{name} in {path}" for name, path in paths.items())
        raise CatmodError(f"'{variable}' has the units {found}. Give files in the same units.")
    for unit in seen:
        if unit.factor != 1:
            log.info("Converted '%s' to %s (× %.6g)", variable, unit.name, unit.factor)
    return next(iter(paths))
