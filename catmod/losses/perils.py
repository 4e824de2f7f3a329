"""The peril codes of the Open Exposure Data standard (OED 5), and the groups that cover them."""

from typing import Annotated

from pydantic import AfterValidator

from catmod.errors import suggest
from catmod.eventset.reading import EventSet
from catmod.interfaces.simulator import Simulator
from catmod.registry import installed

WINDS = ("WEC", "WTC")
"""The wind of extratropical and of tropical cyclones."""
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
    simulator = event_set.manifest.recipe.get("simulator", {}).get("use")
    stated = {each.name: each.peril for each in installed().all(Simulator)}.get(simulator)
    return stated or (WINDS[0] if event_set.hazard.units[0] == "m/s" else None)
