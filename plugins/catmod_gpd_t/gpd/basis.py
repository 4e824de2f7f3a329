"""Splines of position and covariates, with one row a site.

`Basis` is what is stored: a fitted surface is a weighted sum of its functions. `Design` recasts
the same functions so that every roughness penalty becomes a plain sum of squares.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, Self

import numpy as np
import scipy

from catmod import Array, Record

_MOST_KNOTS, _MOST_RANK = 200, 100
_SPLINES, _TENSOR_SPLINES = 10, 5
_ROWS_AT_ONCE = 4096

FEWEST_FOR_A_SLOPE = 5
"""With fewer sites than this, a slope cannot be told from the sites' own effects."""
_FEWEST_FOR_A_CURVE, _FEWEST_FOR_A_TENSOR = 8, 25
_PLAUSIBLE_BENDS = 0.05
"""In an additive design, how much a covariate's curve is expected to vary beside its slope."""

Form = Literal["constant", "slope", "thin plate", "bends", "pair"]


class Basis(Record):
    """The constant, a thin-plate spline of position, and P-splines of covariates and their pairs.

    Inputs are positions in units of the network's size, and covariates scaled to [0, 1].
    """

    knots: Array

    @classmethod
    def spread_over(cls, position: Array) -> Self:
        """Knots at the distinct positions, or at an even selection of them."""
        points = np.unique(position.round(3), axis=0)
        chosen, distance = [0], np.linalg.norm(points - points[0], axis=1)
        while len(chosen) < min(len(points), _MOST_KNOTS):
            chosen.append(int(distance.argmax()))
            distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
        return cls(knots=points[np.sort(chosen)])

    def blocks(self, position: Array, covariates: Array) -> list[Array]:
        """The functions at each row: constant, plane, radial, each covariate, each pair."""
        coarse = [_b_splines(x, _TENSOR_SPLINES) for x in covariates.T]
        return [
            np.ones((len(position), 1)),
            position,
            _radial(position, self.knots),
            *(_b_splines(x, _SPLINES) for x in covariates.T),
            *(
                (first[:, :, None] * second[:, None, :]).reshape(len(position), -1)
                for first, second in combinations(coarse, 2)
            ),
        ]

    def evaluate(self, position: Array, covariates: Array, weights: Array) -> Array:
        """Surfaces with `weights` (function, surface) at each row."""
        pieces = (slice(i, i + _ROWS_AT_ONCE) for i in range(0, len(position), _ROWS_AT_ONCE))
        return np.concatenate(
            [np.hstack(self.blocks(position[rows], covariates[rows])) @ weights for rows in pieces]
        )


@dataclass(frozen=True, eq=False)
class Design:
    """Columns whose coefficients are independent a priori, with one variance for each term.

    Column 0 and term 0 are the constant. Other terms are centred, and scaled so that with
    standard normal coefficients they vary over the sites with variance 1. `to_weights` turns
    coefficients into the weights of the basis. `forms` says what each term is.

    An `additive` design has no pairs of covariates, and expects each covariate to act nearly as a
    straight line. `most_warp` limits how much the thin-plate spline is expected to vary.
    """

    columns: Array
    term: Array
    to_weights: Array
    forms: tuple[Form, ...]
    additive: bool = False
    most_warp: float = np.inf

    @classmethod
    def build(
        cls, basis: Basis, position: Array, covariates: Array, additive: bool = False
    ) -> Self:
        blocks = basis.blocks(position, covariates)
        functions = np.hstack(blocks)
        first = np.cumsum([0, *(block.shape[1] for block in blocks)])
        terms = [np.eye(first[-1], 1)]
        forms: list[Form] = ["constant"]

        def add(form: Form, block: int, mixture: Array, apart_from: list[Array]) -> Array:
            """Add a term, less whatever the constant and the terms `apart_from` can express."""
            term = np.zeros((first[-1], mixture.shape[1]))
            term[first[block] : first[block + 1]] = mixture
            simpler = np.hstack([terms[0], *apart_from])
            term -= simpler @ np.linalg.lstsq(functions @ simpler, functions @ term, rcond=1e-6)[0]
            size = np.linalg.norm(functions @ term) / np.sqrt(len(functions))
            if size > 1e-6:
                terms.append(term / size)
                forms.append(form)
            return term

        if len(basis.knots) >= FEWEST_FOR_A_SLOPE:
            plane = add("slope", 1, np.eye(2), [])
            if len(basis.knots) >= _FEWEST_FOR_A_CURVE:
                add("thin plate", 2, _thin_plate_modes(basis.knots), [plane])
        count = covariates.shape[1]
        slopes = [
            add("slope", 3 + i, np.linspace(0, 1, _SPLINES)[:, None], []) for i in range(count)
        ]
        for i in range(count if len(position) >= _FEWEST_FOR_A_CURVE else 0):
            add("bends", 3 + i, _bends(_SPLINES), [slopes[i]])
        if not additive and len(position) >= _FEWEST_FOR_A_TENSOR:
            margin = np.c_[np.linspace(-2, 2, _TENSOR_SPLINES), _bends(_TENSOR_SPLINES)]
            for pair, (i, j) in enumerate(combinations(range(count), 2)):
                add("pair", 3 + count + pair, np.kron(margin, margin), [slopes[i], slopes[j]])
        to_weights = np.hstack(terms)
        term = np.repeat(np.arange(len(terms)), [each.shape[1] for each in terms])
        return cls(functions @ to_weights, term, to_weights, tuple(forms), additive)

    def with_slope(self, values: Array, weights: Array | None = None) -> Self:
        """With a slope on centred `values` at the sites. Elsewhere they are the surface with these
        `weights`, or else zero."""
        size = np.sqrt(np.mean(values**2)) or 1.0
        weights = np.zeros(len(self.to_weights)) if weights is None else weights
        return replace(
            self,
            columns=np.c_[self.columns, values / size],
            term=np.r_[self.term, self.term[-1] + 1],
            to_weights=np.c_[self.to_weights, weights / size],
            forms=(*self.forms, "slope"),
        )

    def plausible(self, sd: float) -> Array:
        """For each term, the standard deviation that it is expected to have."""
        limits = {
            "thin plate": self.most_warp,
            "bends": _PLAUSIBLE_BENDS * sd if self.additive else sd,
        }
        return np.array([min(sd, limits.get(form, sd)) for form in self.forms])


def _radial(position: Array, knots: Array) -> Array:
    """The thin-plate kernel r² log r."""
    square = (position[:, :1] - knots[:, 0]) ** 2 + (position[:, 1:] - knots[:, 1]) ** 2
    return 0.5 * square * np.log(square + 1e-300)


def _thin_plate_modes(knots: Array) -> Array:
    """The smoothest mixtures of radial functions, each of unit bending energy (Wood 2003)."""
    plane = np.c_[np.ones(len(knots)), knots]
    off_plane = np.eye(len(knots)) - plane @ np.linalg.pinv(plane)
    energy, modes = scipy.linalg.eigh(off_plane @ _radial(knots, knots) @ off_plane)
    kept = np.flatnonzero(energy > 1e-7 * energy[-1])[::-1][:_MOST_RANK]
    return modes[:, kept] / np.sqrt(energy[kept])


def _b_splines(x: Array, count: int) -> Array:
    """Cubic B-splines on equally spaced knots, which sum to 1 on [0, 1]."""
    distance = np.abs(x[:, None] * (count - 3) + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _bends(count: int) -> Array:
    """Mixtures of B-splines whose second differences each have a sum of squares of 1."""
    _, size, modes = np.linalg.svd(np.diff(np.eye(count), 2, axis=0), full_matrices=False)
    return modes.T / size
