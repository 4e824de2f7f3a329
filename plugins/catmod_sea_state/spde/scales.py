"""Keeping a fit true at the scale of the whole region.

Nearly all of a field's likelihood lies in its finest detail. Reanalyses are smoother there than
any Matérn field with their true range, so plain maximum likelihood buys smoothness with too
short a range, and totals over a route or a region then vary far too little.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from catmod import log, warn
from catmod_sea_state.series import independent_count
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.estimation import fit_field
from catmod_sea_state.spde.likelihood import FieldLikelihood
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.sample import Block
from catmod_sea_state.spde.smoothing import Smoother

_BLUR = 0.3
_STANDARD_ERRORS = 2.5
_IMMATERIAL = 0.1


@dataclass(frozen=True, eq=False)
class FieldSearch:
    """The fits of one variable's field. `fixed` holds the scalars that the user stated."""

    elements: Elements
    blocks: Sequence[Block]
    variable: int
    name: str
    fixed: Mapping[str, float]

    def best(self, start: MaternField, blur: float | None) -> tuple[MaternField, float]:
        """The fitted field and its blur: by default 0, unless blurring is needed and helps."""
        observed, tolerance = self._observed()
        fits = []
        for each in (0.0, _BLUR) if blur is None else (blur,):
            if fits:
                log.info("Fitting '%s' again, with its finest detail blurred", self.name)
            likelihood = FieldLikelihood(self.elements, self.blocks, self.variable, each)
            field, shortfall = fit_field(likelihood, start, self.fixed, self.name)
            modelled = self._modelled(field)
            log.info("  mean correlation between sites: %.3f, observed %.3f", modelled, observed)
            fits.append((abs(np.log(modelled / observed)), each, modelled, shortfall, field))
            if fits[-1][0] <= tolerance:
                break
        error, blur, modelled, shortfall, field = min(fits, key=lambda fit: fit[0])
        if shortfall:
            warn(
                f"The `spde` fit of '{self.name}' did not converge: its log-likelihood could rise "
                f"by about {shortfall:.0f} more. Try a lower `order`, or state `alpha`."
            )
        if error > tolerance:
            warn(
                f"The mean correlation of '{self.name}' between sites is {modelled:.2g} in the "
                f"`spde` fit but {observed:.2g} in the data, so totals over the region will vary "
                f"too {'little' if modelled < observed else 'much'}. Try a `blur` above {blur:g}."
            )
        return field, blur

    def _observed(self) -> tuple[float, float]:
        """The data's mean correlation, and how far in its logarithm a model may be from it."""
        scores = self.blocks[0].scores[self.variable]
        means = scores.mean(axis=0)
        observed = max(float(np.mean(means**2) / np.mean(scores**2)), 1e-9)
        standard_error = (1 - observed) * np.sqrt(2 / independent_count(means))
        return observed, max(_STANDARD_ERRORS * standard_error, _IMMATERIAL)

    def _modelled(self, field: MaternField) -> float:
        nodes = self.blocks[0].nodes
        projector = sparse.eye_array(len(self.elements.mesh), format="csr")[nodes]
        smooth = Smoother(self.elements, field, projector).mean_correlation()
        return (1 - field.nugget) * smooth + field.nugget / nodes.size
