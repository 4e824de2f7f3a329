"""The peril codes of the Open Exposure Data standard (OED 5), and the groups that cover them."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, suggest
from catmod.inputs.readers import Table
from catmod.store.eventset.reading import EventSet

WINDS = ("WEC", "WTC")
"""The wind of extratropical and of tropical cyclones."""
CLIMADA_TYPES = {"WEC": "WS", "WTC": "TC"}
PERIL_COLUMNS = ("peril_id", "peril", "peril_code", "haz_type")
_MEMBERS = {
    "BB1": "BBF BSK",
    "CC1": "CSB CPD",
    "GG1": "XCH",
    "MM1": "MNT MTR",
    "OO1": "ORF OSF",
    "PP1": "PNF",
    "QQ1": "QEQ QFF QTS QSL QLS QLF",
    "VV1": "VVA VVE VVL",
    "WW1": "WTC WEC WSS",
    "WW2": "WTC WEC",
    "XX1": "XSL XTD XHL XLT",
    "ZZ1": "ZSN ZIC ZFZ ZST",
    "XZ1": "XSL XTD XHL XLT ZSN ZIC ZFZ ZST",
}
PERILS = frozenset(" ".join([*_MEMBERS.values(), "BFR SBU SSD"]).split())
COVERS = (
    {group: frozenset(members.split()) for group, members in _MEMBERS.items()}
    | {peril: frozenset([peril]) for peril in PERILS}
    | {"AA1": PERILS}
)
"""The perils that each code stands for."""


def _single_peril(code: str) -> str:
    if code.upper() not in PERILS:
        raise ValueError(f"'{code}' is not the OED code of one peril. {suggest(code, PERILS)}")
    return code.upper()


Peril = Annotated[str, AfterValidator(_single_peril)]


def usual_peril(event_set: EventSet) -> str | None:
    """The peril that the set's simulator states, or else WEC for a speed, or else None."""
    stated = event_set.options.simulator_tags.peril
    return stated or (WINDS[0] if event_set.hazard.units[0] == "m/s" else None)


def rows_for_peril(table: Table, peril: str | None) -> Array:
    """The rows of a table of curves or bins that are for the peril, or for wind if it is None.

    A table that names no peril, or only one, is taken whole. A blank stands for any peril.
    """
    heading = table.find(*PERIL_COLUMNS)
    codes = np.char.upper(table.text(heading, blanks=True)) if heading else np.full(len(table), "")
    named = sorted(set(codes.tolist()) - {""})
    if len(named) < 2:
        return np.arange(len(table))
    choices = {
        tuple(c for c in named if each in COVERS.get(c, ()) or c == CLIMADA_TYPES.get(each))
        for each in ([peril] if peril else WINDS)
    } - {()}
    if len(choices) != 1:
        fault = f"but not {peril}, which this event set is taken for" if peril else "of which one"
        raise CatmodError(
            f"{table.path}: '{heading}' names {', '.join(named)}, {fault}"
            f"{'' if peril else ' must be chosen'}. Say which to use with --peril (`peril`)."
        )
    return np.flatnonzero(np.isin(codes, ["", *choices.pop()]))
