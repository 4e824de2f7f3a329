"""Sea states: wave height and period together, after Hildeman, Bolin and Rychlik (2019)."""

from catmod import Options, hookimpl
from catmod_sea_state.contours import environmental_contours
from catmod_sea_state.diagnostics.contours import EnvironmentalContours
from catmod_sea_state.diagnostics.correlation import SpdeCorrelation
from catmod_sea_state.diagnostics.normality import LogNormality
from catmod_sea_state.diagnostics.persistence import SpdePersistence
from catmod_sea_state.diagnostics.voyages import VoyageDistributions
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.voyage.metrics import Broaching, Fatigue

__all__ = ["environmental_contours"]


@hookimpl
def catmod_components() -> list[type[Options]]:
    return [
        LogNormal,
        Spde,
        Fatigue,
        Broaching,
        LogNormality,
        SpdeCorrelation,
        SpdePersistence,
        EnvironmentalContours,
        VoyageDistributions,
    ]
