"""Units: their many spellings, and the one unit that each kind of value is kept in."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.messages import MissingKey

SPEED = "m/s"
UNKNOWN = "(units not given)"
KNOT = 1852 / 3600
MILE_PER_HOUR = 0.44704
GUST_SECONDS = 3.0
"""The averaging period of a gust, as the WMO defines it."""
DEPTHS = {"mm": 1.0, "cm": 10.0, "in": 25.4}
"""The units that rain is kept in, and the millimetres in each."""

_SPELLINGS = {
    (SPEED, 1.0): "m/s ms-1 m/sec mps m/second meter/second metre/second metersecond-1",
    (SPEED, 0.01): "cm/s cms-1",
    (SPEED, 0.3048): "ft/s fts-1",
    (SPEED, KNOT): "knot kn kt kts",
    (SPEED, 1 / 3.6): "km/h kmh kmh-1 km/hr kph kmph km/hour kilometer/hour kilometre/hour",
    (SPEED, MILE_PER_HOUR): "mph mi/h mile/hour mile/h",
    ("mm", 1.0): "mm millimeter millimetre",
    ("cm", 1.0): "cm centimeter centimetre",
    ("m", 1.0): "m meter metre",
    ("in", 1.0): "in inch inches",
    ("ft", 1.0): "ft foot feet",
    ("s", 1.0): "s sec second",
    ("hPa", 1.0): "hpa mb mbar millibar",
    ("degrees", 1.0): "° deg degt degree degreetrue",
    ("°C", 1.0): "°c degc celsius degreecelsius degreec",
}
_KNOWN = {text: unit for unit, names in _SPELLINGS.items() for text in names.split()}
_SCALED = re.compile(r"(?:(\d*[.,]?\d+)\s*[*x×]?|(tenth|hundredth)s?(?: of)?(?: an?\b)?)\s*(\D.*)")
_FRACTIONS = {"tenth": 0.1, "hundredth": 0.01}


@dataclass(frozen=True)
class Unit:
    """A unit of the files, as a multiple of the unit `name` that values are kept in."""

    name: str
    factor: float = 1.0

    def convert(self, values: Array) -> Array:
        if self.factor == 1:
            return values
        scaled = values * self.factor
        return scaled.round(10) if scaled.dtype == np.float64 else scaled  # 3 × 0.1 is not 0.3


def parse_unit(text: str) -> Unit:
    """A unit such as "knots" or "0.1 m/s". One that is not known is kept as it is written."""
    name, factor = text.strip(), 1.0
    if scaled := _SCALED.fullmatch(name):
        factor = float(scaled[1].replace(",", ".")) if scaled[1] else _FRACTIONS[scaled[2]]
        name = scaled[3]
    if not name or not factor:
        raise CatmodError(f'`units`: "{text}" is not a unit. Give one such as "m/s" or "0.1 mm".')
    name, base = _KNOWN.get(spelling(name), (name, 1.0))
    return Unit(name, factor * base)


def is_known(text: str) -> bool:
    """Whether the text is certainly a unit, and not some other remark."""
    scaled = _SCALED.fullmatch(text.strip())
    return spelling(scaled[3] if scaled else text) in _KNOWN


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
