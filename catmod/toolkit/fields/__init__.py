"""Gaussian fields: exact at a few sites, on grids, and at any number of scattered points.

`isotropic_fields` takes any correlation function of distance, and `GaussianSampler` makes a
dependence's sampler of them. `space_time_field` has the anisotropic, drifting `CoxIsham`
correlation.
"""

from catmod.toolkit.fields._exact import ExactField
from catmod.toolkit.fields._grain import Grain
from catmod.toolkit.fields._isotropic import (
    Fields,
    GaussianSampler,
    correlation_matrix,
    isotropic_fields,
)
from catmod.toolkit.fields._space_time import (
    FieldWithNugget,
    SpaceTimeField,
    detailed_field,
    space_time_field,
)
from catmod.toolkit.fields._vecchia import JITTER, Vecchia

__all__ = [
    "JITTER",
    "ExactField",
    "FieldWithNugget",
    "Fields",
    "GaussianSampler",
    "Grain",
    "SpaceTimeField",
    "Vecchia",
    "correlation_matrix",
    "detailed_field",
    "isotropic_fields",
    "space_time_field",
]
