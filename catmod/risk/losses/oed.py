"""The location fields of the Open Exposure Data standard (OED)."""

import json
import re
from functools import cache
from pathlib import Path

from catmod.inputs.readers import columns

COVERAGES = ("BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV")
"""OED's columns of insured value, in the order of its coverage types 1 to 4."""
COVERAGE_NAMES = ("building", "other", "contents", "bi")
COVERAGE_COLUMNS = ("coverage", "coverage_type", "coverage_type_id")
"""The headings that a column of coverages may have."""
KEYS = ("PortNumber", "AccNumber", "LocNumber")
CLASS_CODES = ("OccupancyCode", "ConstructionCode")
FLEXIBLE = "FlexiLoc"
"""What begins the name of a field of the user's own."""


@cache
def _fields() -> dict[str, tuple[str, str]]:
    """Each field's name and default, by its plain name. XX in a name stands for a number."""
    listed = json.loads(Path(__file__).with_name("oed_fields.json").read_bytes())["fields"]
    return {
        columns.plain(name): (name, default)
        for default, lines in listed.items()
        for name in " ".join(lines).split()
    }


def location_field(heading: str) -> str | None:
    """OED's spelling of a heading, or None if it is no location field."""
    plain = columns.plain(heading)
    if plain in _fields():
        return heading if plain.endswith(("xx", "zzz")) else _fields()[plain][0]
    numbered = re.sub(r"\d+$", "xx", plain) in _fields()
    return heading if numbered or plain.startswith(FLEXIBLE.lower()) else None


def field_for(heading: str) -> str:
    """The location field that carries a column: its own, or else a flexible one."""
    return location_field(heading) or flexible(heading)


def flexible(heading: str) -> str:
    """The name of a field of the user's own."""
    return FLEXIBLE + re.sub(r"\W+", "_", heading)


def is_coverage(heading: str) -> bool:
    return columns.plain(heading) in map(columns.plain, COVERAGE_COLUMNS)


def default_of(heading: str) -> str:
    """What OED takes a blank in this field to mean, such as 1000 for an unknown occupancy."""
    return _fields().get(columns.plain(heading), ("", ""))[1]
