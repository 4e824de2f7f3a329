"""Choosing a field's blur and its order.

Nearly all of a field's likelihood lies in its finest detail. Reanalyses are smoother there than
any Matérn field with their true range, so plain maximum likelihood buys smoothness with too
short a range, and totals over a route or a region then vary far too little. Blurring
keeps the fit true at the scale of the region.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from catmod import log, warn
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.estimation import fit_field, held_out_gains
from catmod_sea_state.spde.likelihood import FieldLikelihood
from catmod_sea_state.spde.normal_scores import Block
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.smoothing import Smoother
from catmod_sea_state.time_series import independent_count

_BLUR, _STRONGER_BLUR = 0.3, 0.6
_STANDARD_ERRORS = 2.5
_IMMATERIAL = 0.1
_NEARLY_ALL, _CHANCE_GAIN = 0.9, 4.0


@dataclass(frozen=True, eq=False)
class _Candidate:
    field: MaternField
    blur: float
    shortfall: float
    mean_correlation: float
    error: float
    """How far the logarithm of the mean correlation is from the data's."""


@dataclass(frozen=True, eq=False)
class FieldSearch:
    """The fits of one variable's field. `fixed` holds the scalars that the user stated."""

    elements: Elements
    blocks: Sequence[Block]
    variable: int
    name: str
    fixed: Mapping[str, float]

    def best(
        self, start: MaternField, blur: float | None, highest: int
    ) -> tuple[MaternField, float]:
        """The fitted field and its blur: by default 0, unless blurring is needed and helps.

        The order then rises, up to `highest`, as far as that predicts fields left out better.
        A blurred fit that still misses the regional correlation is tried with more blur.
        """
        observed, standard_error = self._observed()
        fit = self._fit(start, blur or 0.0, observed)
        if blur is None and fit.error > max(standard_error, _IMMATERIAL):
            fit = self._blurred_if_closer(fit, start, _BLUR, observed)
        if (order := self._supported_order(fit, highest)) > start.order:
            log.info("Fitting '%s' again, with cosines of order %d", self.name, order)
            fit = self._fit(fit.field.of_order(order), fit.blur, observed)
        if blur is None and fit.blur and fit.error > _IMMATERIAL:
            fit = self._blurred_if_closer(fit, fit.field, _STRONGER_BLUR, observed)
        if fit.shortfall:
            warn(
                f"The `spde` fit of '{self.name}' did not converge: its log-likelihood could rise "
                f"by about {fit.shortfall:.0f} more. Try a lower `order`, or state `alpha`."
            )
        if fit.error > max(_STANDARD_ERRORS * standard_error, _IMMATERIAL):
            amount = "little" if fit.mean_correlation < observed else "much"
            warn(
                f"The mean correlation of '{self.name}' between sites is {fit.mean_correlation:.2g}"
                f" in the `spde` fit but {observed:.2g} in the data, so totals over the region "
                f"will vary too {amount}. Try a `blur` above {fit.blur:g}."
            )
        return fit.field, fit.blur

    def _blurred_if_closer(
        self, fit: _Candidate, start: MaternField, blur: float, observed: float
    ) -> _Candidate:
        log.info("Fitting '%s' again, with a blur of %g on its finest detail", self.name, blur)
        blurred = self._fit(start, blur, observed)
        return blurred if blurred.error < fit.error - _IMMATERIAL / 2 else fit

    def _fit(self, start: MaternField, blur: float, observed: float) -> _Candidate:
        likelihood = FieldLikelihood(self.elements, self.blocks, self.variable, blur)
        field, shortfall = fit_field(likelihood, start, self.fixed, self.name)
        nodes = self.blocks[0].nodes
        projector = sparse.eye_array(len(self.elements.mesh), format="csr")[nodes]
        smooth = Smoother(self.elements, field, projector).mean_correlation()
        modelled = (1 - field.nugget) * smooth + field.nugget / nodes.size
        log.info("  mean correlation between sites: %.3f, observed %.3f", modelled, observed)
        return _Candidate(field, blur, shortfall, modelled, abs(np.log(modelled / observed)))

    def _supported_order(self, fit: _Candidate, highest: int) -> int:
        """The lowest order that gains nearly as much as any, if any gains."""
        order, blocks = fit.field.order, [block for block in self.blocks if block.count > 1]
        if highest <= order or not blocks:
            return order
        split = [[Block(b.nodes, s) for s in np.array_split(b.scores, 2, axis=2)] for b in blocks]
        parts = zip(*split, strict=True)
        halves = [FieldLikelihood(self.elements, part, self.variable, fit.blur) for part in parts]
        gains = held_out_gains(halves, fit.field, highest)[order:]
        gains -= gains[0]
        return order + int(np.argmax(gains >= _NEARLY_ALL * gains.max() - _CHANCE_GAIN))

    def _observed(self) -> tuple[float, float]:
        """The data's mean correlation, and the standard error of its logarithm."""
        scores = self.blocks[0].scores[self.variable]
        means = scores.mean(axis=0)
        observed = max(float(np.mean(means**2) / np.mean(scores**2)), 1e-9)
        return observed, (1 - observed) * np.sqrt(2 / independent_count(means))
