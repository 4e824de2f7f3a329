"""Units: the one place that reads them, for observations, rasters, tracks and curves alike.

Pint does the arithmetic. This module adds the spellings of the weather services and of UDUNITS,
and settles the symbols that mean something else in physics: "mb" is no millibarn here.
"""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.toolkit.resemblance import misspelt

__all__ = ["unit_factor"]

SPEED = "m/s"
KNOT = 1852 / 3600
MILE_PER_HOUR = 0.44704
DEPTHS = {"mm": 1.0, "cm": 10.0, "in": 25.4}
"""The units that rain is kept in, and the millimetres in each."""

_KEPT = (SPEED, *DEPTHS, "m", "ft", "km", "s", "hPa", "degrees", "°C", "%")
_SPELLINGS = {
    "meter": "m meter metre metro mtr",
    "millimeter": "mm millimeter millimetre",
    "centimeter": "cm centimeter centimetre",
    "decimeter": "dm decimeter decimetre",
    "kilometer": "km kilometer kilometre",
    "inch": "in inch inches",
    "foot": "ft foot feet",
    "mile": "mi mile",
    "nautical_mile": "nm nmi nmile nauticalmile",
    "second": "s sec second sek seg",
    "minute": "min minute",
    "hour": "h hr hour std",
    "day": "d day",
    "knot": "knot kn kt knt knoten noeud nœud nudo",
    "(meter/second)": "mps",
    "(kilometer/hour)": "kmh kph kmph",
    "(mile/hour)": "mph",
    "(foot/second)": "fps",
    "kilogram": "kg kilogram",
    "pascal": "pa pascal",
    "hectopascal": "hpa hectopascal mb mbar millibar",
    "kilopascal": "kpa kilopascal",
    "inch_Hg": "inhg",
    "degree": "° deg degt degree degreetrue degreestrue",
    "degree_Celsius": "°c degc celsius degreec degreesc degreecelsius degreescelsius",
    "percent": "% percent pct pc percentage prozent",
    "permille": "‰ permille permil promille",
    "(percent*percent)": "‱ bp basispoint",
    "dimensionless": "fraction ratio proportion dimensionless unitless",
}
_WORDS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_PHRASES = (
    (r"^(in|en) (?=(?!(per|h|hr|d|day|hg)\b)[^\s/])| of water( equivalent)?$", ""),
    (r"^(1|-|\(?0 ?(-|to) ?1\)?)$", "fraction"),
    (r"^\(?0 ?(-|to) ?100\)?$", "percent"),
    (r"\b(per) ?-?(cent|mille?|mil)\b|\b(nautical|basis|n) (mile|point)", r"\1\2\3\4"),
    (r"(°|\bdeg(?:rees?)?) (c|celsius|t|true)\b", r"\1\2"),
    (r"\b(k?m|cm|mm|ft|meter|metre|kg)(s|h|hr|d|day|second|m)(?=-\d)", r"\1 \2"),  # as in ms-1
    (r"(?<=-\d)(?=[a-z])|(?<=[a-z]\d)(?=[a-z])", " "),
    (r"\bm\.p\.h\.?", "mph"),
    (r" (per|an|pro|par|por) ", "/"),
)
_SIGNS = str.maketrans("⁻−–¹²³_·⋅／º", "---123   /°")
_WORD = r"[^\W\d]+|°[a-z]*|[%‰‱]"
_TERM = re.compile(rf"({_WORD})(-?\d)?")
_SCALED = re.compile(
    r"(?:(1/10+|\d*[.,]?\d+(?:[eE]-?\d)?)\s*[*x×]?|(tenth|hundredth)s?(?: of)?(?: an?\b)?)"
    r"\s*(?!-|to |[eE]-?\d)([^\d\s.,].*)"
)
_SUFFIXED = (SPEED, "mm", "cm", "km", "ft", "hPa")  # "m", "s" and "in" end too many other names
_MEASURE = re.compile(  # a height or an averaging period
    r"(?i)(at )?(?<![\w.,/^*-])(?!1 ?m\b)[1-9]\d*[ -]?(m|s|sec|second|min|minute|h|hr|hour)s?\b"
    r"(?! ?(/|per|s-|s\*|s\^))"
)
_FRACTIONS = {"tenth": 0.1, "hundredth": 0.01}
_SLOWEST = 0.01  # m/s in a unit of speed; slower ones, such as mm/h, are rates of rain
_LONGEST = 60


@dataclass(frozen=True)
class Unit:
    """A unit of the files, as a multiple of the unit `name` that values are kept in."""

    name: str
    factor: float = 1.0

    def convert(self, values: Array) -> Array:
        """The `values` in the unit that they are kept in."""
        if self.factor == 1:
            return values
        scaled = values * self.factor
        return scaled.round(10) if scaled.dtype == np.float64 else scaled  # 3 × 0.1 is not 0.3


def unit_factor(unit: str, to: str, source: object = "") -> float:
    """What turns values in one unit into another.

    Args:
        unit: As a file or a user writes it, such as "km hr-1", "0.1 m/s", "kts" or "per mille".
        to: The unit that is wanted, such as "m/s", or "1" for a ratio.
        source: The file and column, for the message.

    Returns:
        The factor to multiply by.

    Raises:
        CatmodError: If `unit` is not understood, or measures something else than `to` does.
    """
    if (factor := factor_between(unit, to)) is None:
        wanted = "a ratio" if to == "1" else to
        cause = f"cannot be converted to {wanted}" if is_understood(unit) else "is not understood"
        raise CatmodError(
            f'{f"{source}: the" if source else "The"} unit "{unit}" {cause}. Give one such as '
            f'"{"%" if to == "1" else to}".'
        )
    return factor


@lru_cache(maxsize=1024)
def factor_between(unit: str, to: str) -> float | None:
    """As `unit_factor`, but None where that refuses."""
    (scale, name), (other, target) = _split_scale(unit), _split_scale(to)
    if target == SPEED and name.lower() == "ms":  # as in the heading wind_ms
        name = SPEED
    ours, theirs = _expression(name), _expression(target)
    if not (ours and theirs and scale):
        return None
    if ours != theirs:
        one, wanted = _quantity(ours), _quantity(theirs)
        if one is None or wanted is None or one.units != wanted.units:
            return None
        if "kelvin" in str(one.units):  # a temperature needs an offset too
            return None
        scale *= one.magnitude / wanted.magnitude
    return float(f"{scale / other:.15g}")


def parse_unit(text: str) -> Unit:
    """A unit as a multiple of the one that values are kept in.

    Speeds are kept in m/s. Any other unit only loses its scale, as in "0.1 mm", and one that is
    not understood stays as it is written: see `is_understood`.
    """
    scale, name = _split_scale(text)
    if not name or not scale:
        raise CatmodError(f'`units`: "{text}" is not a unit. Give one such as "m/s" or "0.1 mm".')
    own = _expression(name)
    if kept := next((kept for kept in _KEPT if _expression(kept) == own), None):
        return Unit(kept, scale)
    if (factor_between(name, SPEED) or 0) >= _SLOWEST:
        return Unit(SPEED, unit_factor(text, SPEED))
    return Unit(name, scale)


def is_understood(text: str) -> bool:
    """Whether text that is meant as a unit, such as a NetCDF attribute, is one."""
    scale, name = _split_scale(text)
    own = _expression(name)
    usual = own in _SPELLINGS or own == _expression(SPEED)
    return bool(scale and own and (usual or _quantity(own) is not None))


def is_known(text: str) -> bool:
    """Whether text that may be any remark, such as a heading's brackets, is certainly a unit."""
    name = _split_scale(text)[1]
    words = re.findall(_WORD, _tidied(name))
    doubtful = name.lower() in ("min", "d", "day", "h", "hr", "hour", "std", "pa", "mi", "nm", "pc")
    usual = bool(words) and all(map(_usual_word, words)) and not doubtful
    return usual and bool(re.search(_WORD, name)) and is_understood(text)


def looks_like_unit(text: str) -> bool:
    """Whether text that is not understood was probably meant as a unit."""
    if re.search(r"(?i)^[^\d\s]{1,6} ?/ ?[^\d\s]{1,4}$|[a-z]\^?-\d$| per |^(bft|beaufort)$", text):
        return True
    return any(misspelt(text, word) for word in ("knots", "inches", "metres", "meters", "kmph"))


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading without its unit, and that unit: "gust (3 s, km/h)", "vmax_kt", "rain in mm".

    Remarks stay with the name, periods and heights among them. Text in brackets that only looks
    like a unit is returned as one, for the caller to refuse.
    """
    heading = heading.replace("（", "(").replace("）", ")")
    for group in reversed(list(re.finditer(r"[(\[]([^()\[\]]*)[)\]]", heading))):
        for part in re.split(r"[;,](?!\d)", group[1]):
            text = re.sub(r"^in (?=\S)", "", _MEASURE.sub("", part).strip())
            if group.start() and (is_known(text) or text == "ms" or looks_like_unit(text)):
                rest = re.sub(r"\bin$", "", group[1].replace(text, "").strip()).strip(" ,;")
                own = f"({rest})" if rest else ""
                return f"{heading[: group.start()]}{own}{heading[group.end() :]}".strip(), text
    name, bracket, remark = re.split(r"(\s*[(\[]|$)", heading, maxsplit=1)
    for cut in re.finditer(r"(?<=\w)[ _.,-]+(in[ _])?(?=[^\W\d])", name):
        text = re.sub(r"(?i)^(k?m)[_.-](s|h|hr)$", r"\1/\2", name[cut.end() :])
        text = SPEED if text.lower() == "ms" else text
        if is_known(text) and parse_unit(text).name in _SUFFIXED:
            return name[: cut.start()] + bracket + remark, text
    return heading, None


def _split_scale(text: str) -> tuple[float, str]:
    """The number in a unit such as "0.1 m/s" or "tenths of mm", and the rest."""
    if not (scaled := _SCALED.fullmatch(text.strip())):
        return 1.0, text.strip()
    if scaled[2]:
        return _FRACTIONS[scaled[2]], scaled[3]
    top, _, bottom = scaled[1].replace(",", ".").partition("/")
    return float(top) / float(bottom or 1), scaled[3]


def _tidied(name: str) -> str:
    text = " ".join(re.sub(r"\*\*|\^|[{}]", "", name.lower().translate(_SIGNS)).split())
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    return text


def _usual_word(word: str) -> str | None:
    plural = word.endswith("s") and len(word) > 2
    return _WORDS.get(word) or (_WORDS.get(word[:-1]) if plural else None)


@lru_cache(maxsize=1024)
def _expression(name: str) -> str | None:
    """A unit in Pint's words and grammar. Words that are not usual here keep their case."""
    text = _tidied(name)
    if period := re.fullmatch(r"([^/]+)/ ?([1-9]\d?) ?(h|hr|hour|min)s?", text):  # as in mm/3h
        return (own := _expression(period[1])) and f"{own}/({period[2]}*{_WORDS[period[3]]})"
    if not text or len(text) > _LONGEST or re.search(r"[^ ./*()]", _TERM.sub("", text)):
        return None
    cased = {word.lower(): word for word in re.findall(_WORD, name.translate(_SIGNS))}

    def term(match: re.Match[str]) -> str:
        word = str(_usual_word(match[1]) or cased.get(match[1], match[1]))
        return f"{word}^{match[2]}" if match[2] else word

    text = re.sub(r" ?([/*]) ?", r"\1", " ".join(text.replace(".", " ").split()))
    return _TERM.sub(term, text).replace(" ", "*")


@lru_cache(maxsize=1024)
def _quantity(expression: str) -> Any:
    """One of a unit in base units, or None if Pint does not know it."""
    registry = _registry()
    try:
        return registry.Quantity(registry.parse_expression(expression)).to_base_units()
    except Exception:  # Pint's parser raises errors of many kinds, its own and Python's
        return None


@cache
def _registry() -> Any:
    import pint  # slow to import, and not needed for a unit that is already the one wanted

    return pint.UnitRegistry()
