"""Sea states: wave height and period together, after Hildeman, Bolin and Rychlik (2019)."""

from catmod import hookimpl
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde


@hookimpl
def catmod_components() -> list[type]:
    return [LogNormal, Spde]
