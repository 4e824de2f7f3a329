"""What a model, or an event set made from it, can do. The rest of the core asks only here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capabilities:
    """The facts on which checks, reports and return levels depend.

    `every_step`: the marginal is the distribution of a site's value at any step, so return
    levels and fields at any sites can be had from the model alone.
    `continuous`: fields run on unbroken from one event to the next.
    `peak_footprints`: an event holds one step of peak values, and events do not tile the season.
    """

    every_step: bool = False
    continuous: bool = False
    peak_footprints: bool = False
