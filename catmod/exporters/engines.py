"""What neither loss engine can hold."""

from catmod.errors import warn
from catmod.eventset.reading import EventSet
from catmod.losses.locating import warn_of_twins


def warn_of_engine_limits(event_set: EventSet) -> None:
    """An engine takes one variable, and one site in any one place."""
    first, *others = event_set.hazard.variables
    if others:
        warn(
            f"A loss engine takes one intensity, so this export holds '{first}' and not "
            f"'{others[0]}'. `catmod export netcdf` writes both."
        )
    warn_of_twins(event_set.sites)
