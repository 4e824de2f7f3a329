"""Dependence `spde`.

Each standardised variable X solves

    [κ⁻²(κ² - ∇·H∇)]^(α/2) X = white noise,   κ² = |H̃|^(-1/2),   H = κ² H̃,
    H̃ = [[exp h₁, c], [c, exp h₂]],   c = tanh(h₃/2) · exp((h₁ + h₂)/2),

where each h is a sum of cosines across the observations, and H̃ is in km². The range along an axis
of H̃ with the eigenvalue λ is √(8(α - 1)λ). In triangles that touch land, H is multiplied by
`barrier`². The period is driven by a noise V, and the height by √(1 - r²) W + r V, where W is
independent of V and r = ρ / √(1 + ρ²).
"""

from typing import Any

import numpy as np

from catmod import CatmodError, Hazard, Probabilities, Tags
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.options import SpdeOptions


class Spde(SpdeOptions):
    """Gaussian fields whose range and direction vary in space, one or two at once, with coasts.

    After Hildeman, Bolin and Rychlik (2019). Each field solves [κ⁻²(κ² - ∇·H∇)]^(α/2) X = noise
    on a mesh on the sphere, and ρ(s) couples the two noises. The noises persist and drift, so
    storms last, travel, and make some years rougher than others. One site is enough for a fit.
    Where an option takes a pair, one number serves for both variables.
    """

    name = "spde"
    fitted = FittedSpde

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        continuous = None if fitted is None else not fitted.independent_steps
        return Tags(variable_counts=(1, 2), continuous=continuous)

    def fit(self, data: Probabilities) -> FittedSpde:
        from catmod_sea_state.spde.fitting import fit

        self._check(len(data.exceedance))
        return fit(self, data)

    def refit(self, fitted: FittedSpde, data: Probabilities) -> FittedSpde:
        from catmod_sea_state.spde.fitting import fit

        return fit(self, data, fitted)

    def given(self, hazard: Hazard) -> FittedSpde:
        count = len(hazard.variables)
        self._check(count)
        if self.range_km is None or (count == 2 and self.rho is None):
            raise CatmodError(
                "[dependence]: without [observations], `spde` needs `range_km`, and for two "
                "variables `rho`. State them, or add observations."
            )
        return FittedSpde(
            variables=hazard.variables,
            fields=self.stated_fields(count),
            rho=None if self.rho is None else np.full((1, 1), self.rho),
            mesh_km=self.mesh_km,
            persistence=self.stated_persistence(count),
        )
