"""The Gaussian likelihood of fields observed at mesh nodes, with its gradient.

A^(-α/2) is taken as a ratio of polynomials, R(A) / L(A). The field is then R z, where z has the
sparse precision L². Observations are y = s · (R z) + noise, with s set so that they have
variance 1. The precision of z given y is M = L² + R W R, where W is s² / nugget at observed nodes.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from catmod import Array
from catmod_sea_state.spde.elements import Elements, Operator
from catmod_sea_state.spde.multifrontal import Cholesky, Dissection
from catmod_sea_state.spde.normal_scores import Block
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.rational import Rational, ResolventSum
from catmod_sea_state.spde.sparse_ldl import sampled_product

LEAST_NUGGET = 1e-6
_ORDER = 2  # multiplied out, higher orders are too ill-conditioned to factorise
_HEADROOM = 8.0  # variances stay right while the spectrum grows by this factor
_VARIANCE_TOLERANCE = 1e-5
_PROBES = 256
_STEP = 1e-4  # of the two differences that are taken: in α, and along the diagonal of A


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives of a deviance in each parameter of a `MaternField`."""

    deformation: Array
    alpha: float
    nugget: float
    log_barrier: float


class Approximation:
    """The rational functions for a range of parameters near one field's."""

    def __init__(self, elements: Elements, field: MaternField) -> None:
        self.bound = Operator(elements, field).bound
        self.resolvents = ResolventSum.within(
            self.rational(field.alpha), _HEADROOM * self.bound, _VARIANCE_TOLERANCE
        )

    def rational(self, alpha: float) -> Rational:
        """The approximation to x^(-α/2), scaled to be 1 at x = 1."""
        found = Rational.of_order(alpha / 2, self.bound, _ORDER)
        return replace(found, scale=float(np.prod((1 + found.poles) / (1 + found.zeros))))

    def rates(self, alpha: float) -> list[Array]:
        """How fast the gains of R and of L, and the resolvents' weights, change with α."""
        even = 2 * int(alpha / 2)
        middle = np.clip(alpha, even + 2 * _STEP, even + 2 - 2 * _STEP)
        below, above = (
            (*_gains(rational), self.resolvents.weights(rational))
            for rational in (self.rational(middle - _STEP), self.rational(middle + _STEP))
        )
        return [(high - low) / (2 * _STEP) for low, high in zip(below, above, strict=True)]


def _gains(rational: Rational) -> tuple[Array, Array]:
    """The g for which R and L are products of factors 1 + g · (x - 1)."""
    return 1 / (1 + rational.zeros), 1 / (1 + np.r_[rational.poles, np.zeros(rational.whole)])


class _Polynomial:
    """The product of I + gain · (A - I) over some gains."""

    def __init__(self, elements: Elements, entries: Array, gains: Array) -> None:
        self._elements, self._gains = elements, gains
        self._stiffness = entries - (elements.rows == elements.columns)
        identity = sparse.eye_array(len(elements.mesh), format="csr")
        self._factors = [identity + elements.matrix(gain * self._stiffness) for gain in gains]
        self._products = [identity]
        for factor in self._factors:
            self._products.append(self._products[-1] @ factor)
        self.matrix = self._products[-1]
        self.stencil = elements.stencil(gains.size)

    def pull_back(self, slope: sparse.csr_array) -> tuple[Array, Array]:
        """From slopes in the product's entries, those in A's entries and in the gains."""
        elements = self._elements
        by_entry, by_gain = np.zeros(self._stiffness.size), np.zeros(self._gains.size)
        for k in reversed(range(self._gains.size)):
            by_factor = (self._products[k] @ slope)[elements.rows, elements.columns]
            by_entry += self._gains[k] * by_factor
            by_gain[k] = by_factor @ self._stiffness
            slope = (slope @ self._factors[k]).multiply(elements.stencil(k))
        return by_entry, by_gain


class LatentForm:
    """One field as the likelihood sees it: the matrices R and L, and the scale s at each node."""

    def __init__(self, elements: Elements, field: MaternField, near: Approximation) -> None:
        self._elements, self._near, self._alpha = elements, near, field.alpha
        self.operator = Operator(elements, field)
        if not self.operator.bound < _HEADROOM * near.bound:
            raise np.linalg.LinAlgError("the spectrum has outgrown its approximation")
        rational = near.rational(field.alpha)
        upper, self._lower = _gains(rational)
        self.numerator = _Polynomial(elements, self.operator.entries, upper)
        self.denominator = _Polynomial(elements, self.operator.entries, self._lower)
        self.degree = self._lower.size

        self._weights = near.resolvents.weights(rational)
        shifts = np.r_[1 / self._lower - 1, near.resolvents.shifts]
        self._inverses, logs = elements.elimination.inverses(self.operator.entries, shifts)
        logs = logs[: self.degree] + len(elements.mesh) * np.log(self._lower)
        self.log_determinant = 2 * float(logs.sum())
        """That of z's precision."""
        self._variance = self._inverses[elements.diagonal, self.degree :] @ self._weights
        self.nugget = max(field.nugget, LEAST_NUGGET)
        self.scale = np.sqrt((1 - self.nugget) / self._variance)

    def observer(self, nodes: Array) -> sparse.csr_array:
        """The matrix from z to the observations at some nodes, in nugget standard deviations;
        its other rows are empty."""
        scale = np.zeros(self.scale.size)
        scale[nodes] = self.scale[nodes] / np.sqrt(self.nugget)
        return sparse.diags_array(scale, format="csr") @ self.numerator.matrix

    def whitened(self, nodes: Array, values: Array) -> Array:
        """Observations in nugget standard deviations, with a row for every node."""
        spread = np.zeros((self.scale.size, values.shape[1]))
        spread[nodes] = values / np.sqrt(self.nugget)
        return spread

    def pull_back(
        self,
        by_numerator: sparse.csr_array,
        by_denominator: sparse.csr_array,
        by_log_determinant: float,
        by_nugget: float,
    ) -> Slopes:
        """Slopes in the parameters, from those in R, in L, and in the two named numbers."""
        elements, entries = self._elements, self.operator.entries
        by_entry, by_upper = self.numerator.pull_back(by_numerator)
        more, by_lower = self.denominator.pull_back(by_denominator)
        by_entry += more

        inverses = 2 * by_log_determinant * self._inverses[:, : self.degree]
        by_entry += inverses.sum(axis=1)
        by_lower += (entries - (elements.rows == elements.columns)) @ inverses / self._lower

        by_log_scale = by_numerator.multiply(self.numerator.matrix).sum(axis=1)
        by_variance = -by_log_scale / (2 * self._variance)
        by_entry += self._through_variance(by_variance)
        by_weight = by_variance @ self._inverses[elements.diagonal, self.degree :]

        rates = self._near.rates(self._alpha)
        by_alpha = by_upper @ rates[0] + by_lower @ rates[1] + by_weight @ rates[2]
        by_deformation, by_barrier = self.operator.pull_back(by_entry)
        by_nugget -= by_log_scale.sum() / (2 * (1 - self.nugget))
        return Slopes(by_deformation, by_alpha, by_nugget, by_barrier)

    def _through_variance(self, by_variance: Array) -> Array:
        """Slopes in A's entries. For an inverse K they are -K D K, with `by_variance` on the
        diagonal of D, and that is the rate at which K changes as D is added to A."""
        elements = self._elements
        step = _STEP / max(np.abs(by_variance).max(), 1e-300)
        moved = []
        for sign in (1, -1):
            entries = self.operator.entries.copy()
            entries[elements.diagonal] += sign * step * by_variance
            inverses = elements.elimination.inverses(entries, self._near.resolvents.shifts)[0]
            moved.append(inverses @ self._weights)
        return (moved[0] - moved[1]) / (2 * step)


class FieldLikelihood:
    """The deviance, -2 log-likelihood, of one variable's fields, taken as independent.

    With `blur`, it is the expected deviance once that share of the variance, in both the data
    and the model, has been replaced by white noise. Detail that is fainter than the noise then
    has no say, and the true parameters are still the best.
    """

    def __init__(
        self, elements: Elements, blocks: Sequence[Block], variable: int, blur: float = 0.0
    ) -> None:
        self.elements, self.blur = elements, blur
        self._data = [
            (b.nodes, b.count, _condensed(_blurred(b.scores[variable], blur))) for b in blocks
        ]
        self.counts = np.zeros(len(elements.mesh))
        """The number of observations at each node."""
        for block in blocks:
            self.counts[block.nodes] += block.count

    def deviance(self, field: MaternField, near: Approximation) -> tuple[float, Slopes]:
        form = LatentForm(self.elements, field.blurred(self.blur), near)
        lower, dissection = form.denominator.matrix, self.elements.dissection(2 * form.degree)
        prior = lower @ lower
        total = by_nugget = 0.0
        by_numerator = by_denominator = sparse.csr_array(lower.shape)
        for nodes, count, values in self._data:
            observer, observed = form.observer(nodes), form.whitened(nodes, values)
            posterior = Cholesky(dissection, prior + observer.T @ observer)
            mean = posterior.solve(observer.T @ observed)
            noise, misfit = lower @ mean, observer @ mean - observed
            squares = np.vdot(misfit, misfit)
            logs = posterior.log_determinant() - form.log_determinant
            total += count * (logs + nodes.size * np.log(2 * np.pi * form.nugget))
            total += squares + np.vdot(noise, noise)

            spread = count * posterior.inverse()
            seen = (observer @ spread).multiply(form.numerator.stencil)
            by_observer = seen + sampled_product(form.numerator.stencil, misfit, mean)
            to_observer = sparse.diags_array(2 * form.scale / np.sqrt(form.nugget), format="csr")
            by_numerator = by_numerator + to_observer @ by_observer
            by_denominator = by_denominator + 2 * (
                (lower @ spread).multiply(form.denominator.stencil)
                + sampled_product(form.denominator.stencil, noise, mean)
            )
            explained = seen.multiply(observer).sum()
            by_nugget += (count * nodes.size - explained - squares) / form.nugget
        fields = sum(count for _, count, _ in self._data)
        slopes = form.pull_back(by_numerator, by_denominator, -fields, by_nugget)
        return float(total), replace(slopes, nugget=(1 - self.blur) * slopes.nugget)


class PairLikelihood:
    """The deviance of two variables' fields together, as a function of ρ at the nodes.

    The noises u = L₁z₁ and v = L₂z₂ have the correlation ρ / √(1 + ρ²) at each node.
    """

    def __init__(
        self, elements: Elements, blocks: Sequence[Block], fields: Sequence[MaternField]
    ) -> None:
        self._forms = [LatentForm(elements, f, Approximation(elements, f)) for f in fields]
        self._lower = sparse.block_diag([f.denominator.matrix for f in self._forms], format="csr")
        self._data = []
        for block in blocks:
            nodes = block.nodes
            values = np.split(_condensed(np.concatenate(block.scores)), 2)
            observer = sparse.block_diag([f.observer(nodes) for f in self._forms], format="csr")
            observed = [f.whitened(nodes, v) for f, v in zip(self._forms, values, strict=True)]
            self._data.append((nodes.size, block.count, observer, np.vstack(observed)))
        degrees = [form.degree for form in self._forms]
        stencils = [[elements.stencil(one + other) for other in degrees] for one in degrees]
        pattern = sparse.block_array(stencils, format="csr")
        pattern.sort_indices()
        self._dissection = Dissection(pattern, np.tile(elements.mesh.points, (2, 1)))

    def deviance(self, rho: Array) -> tuple[float, Array]:
        """The deviance, and its slope in ρ at each node."""
        size, lower, root = rho.size, self._lower, np.sqrt(1 + rho**2)
        bands = [-rho * root, np.tile(root**2, 2), -rho * root]
        coupling = sparse.diags_array(bands, offsets=[-size, 0, size], format="csr")
        prior = lower @ coupling @ lower
        log_prior = sum(form.log_determinant for form in self._forms) + 2 * np.log(root).sum()
        log_nuggets = sum(np.log(2 * np.pi * form.nugget) for form in self._forms)
        total, slope = 0.0, np.zeros(size)
        for sites, count, observer, observed in self._data:
            posterior = Cholesky(self._dissection, prior + observer.T @ observer)
            mean = posterior.solve(observer.T @ observed)
            noise, misfit = lower @ mean, observer @ mean - observed
            total += count * (posterior.log_determinant() - log_prior + sites * log_nuggets)
            total += np.vdot(misfit, misfit) + np.vdot(noise, coupling @ noise)

            half = count * (lower @ posterior.inverse())
            squares = half.multiply(lower).sum(axis=1) + (noise**2).sum(axis=1)
            products = half[:size].multiply(lower[size:]).sum(axis=1)
            products += (noise[:size] * noise[size:]).sum(axis=1)
            slope += 2 * rho * (squares[:size] + squares[size:] - count / root**2)
            slope -= 2 * (1 + 2 * rho**2) / root * products
        return float(total), slope


def _blurred(values: Array, blur: float) -> Array:
    """Columns whose sums of products are, on average, those of the values with noise mixed in.

    Up to `_PROBES` rows they are so exactly. Beyond, random signs stand for the noise, seeded
    by the values so that a fit repeats exactly and two samples get different signs.
    """
    if not blur:
        return values
    rows, columns = values.shape
    probes = np.eye(min(rows, _PROBES))
    if rows > _PROBES:
        rng = np.random.default_rng(zlib.crc32(values[0].tobytes()))
        probes = rng.choice([-1.0, 1.0], (rows, _PROBES)) / np.sqrt(_PROBES)
    return np.hstack([np.sqrt(1 - blur) * values, np.sqrt(blur * columns) * probes])


def _condensed(values: Array) -> Array:
    """No more columns than rows, with the same sums of products, which are all that matter."""
    rows, columns = values.shape
    return values if columns <= rows else linalg.qr(values.T, mode="r")[0][:rows].T
