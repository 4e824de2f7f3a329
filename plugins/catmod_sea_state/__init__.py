"""Sea states: wave height and period together, after Hildeman, Bolin and Rychlik (2019).

These are the smaller departures from the paper:

- It prints κ = |H̃|^(-1/2), but its own deformation gives that for κ².
- Its pointwise likelihood lacks the term -1 / (1 - γ²).
- It takes a field's variance to be 1, which is wrong near coasts. Here it is normalised exactly.
- It puts a barrier in the mesh's extension. Here the barrier is land, since open sea is none.
- Its rational polynomials are multiplied out, which is ill-conditioned at higher orders. Here
  they are partial fractions.
- Its T₁ has the formula of Te and the constant of Tm01. Here the two are kept apart.
- Its m₁₁ is positive. Here it is negative, since the waves travel with the ship.
- The bracket in its fatigue rate is a frequency of encounter, so its absolute value is taken.
"""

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
