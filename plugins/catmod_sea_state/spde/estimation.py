"""Maximum likelihood for one field."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import minimize
from scipy.special import expit, logit

from catmod import Array, CatmodError, log
from catmod_sea_state.spde.elements import Operator
from catmod_sea_state.spde.likelihood import LEAST_NUGGET, Approximation, FieldLikelihood
from catmod_sea_state.spde.parameters import MaternField, shape_matrices

_SCALARS = ("alpha", "nugget", "barrier")
_LOWEST = np.array([1.1, LEAST_NUGGET, 0.05])
_SPAN = np.array([5.95, 0.95, 1.0]) - _LOWEST
# Standard deviations of weak normal priors, which matter only where the data are silent: for
# each scalar on its logistic scale, for the mean of each h, and for its other coefficients.
_SCALAR_SD, _MEAN_SD, _WAVE_SD = (2.0, 5.0, 2.0), 2.0, 0.5
_ITERATIONS_BY_ROUND = (5, 12, 40, 60, 60, 60)
_NEGLIGIBLE_DEVIANCE = 0.02
_CLOSE_ENOUGH = 1.0
"""The deviance that a Newton step may still promise at convergence: about one standard error."""


@dataclass(frozen=True, eq=False)
class Minimum:
    point: Array
    value: float
    gained: float
    promised: float
    """How much lower a Newton step would lead, going by the curvature that was supplied."""

    @property
    def settled(self) -> bool:
        """Whether little more is promised, or a little more was but the search could not get it."""
        stuck = self.gained < _CLOSE_ENOUGH and self.promised < 20 * _CLOSE_ENOUGH
        return self.promised < _CLOSE_ENOUGH or stuck


def descend(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    curvature: Array,
    iterations: int,
    label: str,
) -> Minimum:
    """Minimise a deviance by L-BFGS, in coordinates that make a guess at its Hessian round.

    The objective may raise `LinAlgError` away from the start, which shortens the step.
    """
    first, slope = objective(start)
    unit = linalg.inv(linalg.cholesky(curvature + np.diag(np.abs(slope))))  # no step far over 1
    stride = max(0.7 * float(np.linalg.norm(slope @ unit)), 1.0)
    best = Minimum(start, first, 0.0, float(np.sum((slope @ unit) ** 2)) / 2)
    calls = 0

    def scaled(step: Array) -> tuple[float, Array]:
        nonlocal best, calls
        if not step.any():
            return first, stride * slope @ unit
        point = start + stride * unit @ step
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                value, gradient = objective(point)
        except (np.linalg.LinAlgError, FloatingPointError):
            return first + stride**2, np.zeros(step.size)
        if value < best.value:
            best = Minimum(point, value, first - value, float(np.sum((gradient @ unit) ** 2)) / 2)
        calls += 1
        if calls % 10 == 0:
            log.info("  %s: log-likelihood %.1f after %d steps", label, -best.value / 2, calls)
        return value, stride * gradient @ unit

    def stop_when_close(_: Array) -> None:
        if best.promised < _CLOSE_ENOUGH / 4:
            raise StopIteration

    limits = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 40, "maxls": 8}
    options = {**limits, "ftol": _NEGLIGIBLE_DEVIANCE / max(abs(first), 1)}
    origin = np.zeros(start.size)
    minimize(scaled, origin, jac=True, method="L-BFGS-B", callback=stop_when_close, options=options)
    return best


def fit_field(
    likelihood: FieldLikelihood, start: MaternField, fixed: Mapping[str, float], label: str
) -> tuple[MaternField, float]:
    """The most likely field of the same order as `start` that has the `fixed` scalars, and 0;
    or, without convergence, the best found and how much log-likelihood seems left to gain.

    Each round renews the rational approximation and the guess at the curvature, which both
    depend on the parameters.
    """
    parametrisation = _Parametrisation(likelihood, start.model_copy(update=fixed), fixed)
    point = parametrisation.start
    for iterations in _ITERATIONS_BY_ROUND:
        near = Approximation(likelihood.elements, parametrisation.field(point))

        def objective(point: Array, near: Approximation = near) -> tuple[float, Array]:
            return parametrisation.penalised(near, point)

        try:
            found = descend(objective, point, parametrisation.curvature(point), iterations, label)
        except np.linalg.LinAlgError:
            raise CatmodError(
                f"[dependence]: '{label}' is too smooth for so fine a mesh, and its likelihood "
                "cannot be computed. Use a larger `mesh_km`, or state a smaller `alpha`."
            ) from None
        point, field = found.point, parametrisation.field(found.point)
        drift = Operator(likelihood.elements, field).bound / near.bound
        if found.settled and 0.5 < drift < 2:
            return field, 0.0
    return field, found.promised / 2


def held_out_gains(halves: Sequence[FieldLikelihood], field: MaternField, highest: int) -> Array:
    """For each order up to `highest`, how far the deviance of each half of the record falls when
    the deformation takes one Newton step on the other half."""
    field = field.of_order(highest)
    near, size = Approximation(halves[0].elements, field), field.deformation.size
    one, other = (half.deviance(field, near)[1].deformation.ravel() for half in halves)
    curvature = _information(halves[0], field)[:size, :size] + np.eye(size) / _WAVE_SD**2
    orders = np.tile(np.maximum(*np.indices((highest + 1, highest + 1))).ravel(), 3)
    gains = []
    for order in range(highest + 1):
        used = orders <= order
        slopes = np.array([one[used], other[used]])
        products = slopes @ linalg.solve(curvature[np.ix_(used, used)], slopes.T, assume_a="pos")
        gains.append(2 * products[0, 1] - products.trace() / 2)
    return np.array(gains)


class _Parametrisation:
    """A field as an unbounded vector: its cosine coefficients, then its free scalars.

    The data fix the power at the mesh's own scale best, and its logarithm goes as (α - 1) times
    h less its value at that scale. The vector holds that product, which straightens a valley.
    """

    def __init__(
        self, likelihood: FieldLikelihood, start: MaternField, fixed: Collection[str]
    ) -> None:
        self._likelihood, self._template = likelihood, start
        self._size = start.deformation.size
        self._free = np.array([name not in fixed for name in _SCALARS])
        self._kept = np.r_[np.ones(self._size, dtype=bool), self._free]
        shares = (np.array([getattr(start, name) for name in _SCALARS]) - _LOWEST) / _SPAN
        scalars = logit(np.clip(shares, [0.02, 1e-7, 0.02], 0.98))[self._free]
        is_mean = np.arange(self._size) % (self._size // 3) == 0
        self._pivot = np.zeros(start.deformation.shape)
        self._pivot[:2, 0, 0] = np.log(np.median(likelihood.elements.area) / 2)
        offsets = (start.deformation - self._pivot).ravel()
        self.start = np.r_[offsets, scalars]
        self._centre = np.r_[np.where(is_mean, offsets, 0), scalars]
        spread = np.r_[np.where(is_mean, _MEAN_SD, _WAVE_SD), np.array(_SCALAR_SD)[self._free]]
        self._precision = spread**-2

    def field(self, point: Array) -> MaternField:
        values = _LOWEST[self._free] + _SPAN[self._free] * expit(point[self._size :])
        scalars = dict(zip(np.array(_SCALARS)[self._free].tolist(), values.tolist(), strict=True))
        field = self._template.model_copy(update=scalars)
        offsets = point[: self._size].reshape(self._pivot.shape) * self._stretch(field)
        return field.model_copy(update={"deformation": self._pivot + offsets})

    def penalised(self, near: Approximation, point: Array) -> tuple[float, Array]:
        field, offset = self.field(point), point - self._centre
        deviance, by = self._likelihood.deviance(field, near)
        slope = np.r_[by.deformation.ravel(), by.alpha, by.nugget, by.log_barrier / field.barrier]
        slope = slope[self._kept] @ self._jacobian(point)
        return deviance + offset**2 @ self._precision, slope + 2 * self._precision * offset

    def curvature(self, point: Array) -> Array:
        information = _information(self._likelihood, self.field(point))
        jacobian = self._jacobian(point)
        information = jacobian.T @ information[np.ix_(self._kept, self._kept)] @ jacobian
        return information + 2 * np.diag(self._precision)

    def _stretch(self, field: MaternField) -> float:
        return (self._template.alpha - 1) / (field.alpha - 1)

    def _jacobian(self, point: Array) -> Array:
        """The derivative of each free parameter in each coordinate."""
        field, size, share = self.field(point), self._size, expit(point[self._size :])
        rates = _SPAN[self._free] * share * (1 - share)
        jacobian = np.diag(np.r_[np.full(size, self._stretch(field)), rates])
        if self._free[0]:
            offsets = (field.deformation - self._pivot).ravel()
            jacobian[:size, size] = -offsets / (field.alpha - 1) * rates[0]
        return jacobian


def _information(likelihood: FieldLikelihood, field: MaternField) -> Array:
    """Roughly the deviance's Hessian, as if each node lay in a stationary lattice (Whittle)."""
    elements, counts = likelihood.elements, likelihood.counts
    field = field.blurred(likelihood.blur)
    mesh, nodes = elements.mesh, np.flatnonzero(counts)
    area = np.bincount(mesh.triangles.ravel(), np.repeat(elements.area, 3))[nodes] / 3
    spacing_km = np.sqrt(area)[:, None]
    basis = elements.box.cosines(mesh.lon[nodes], mesh.lat[nodes], field.order)
    east, north = np.pi * (np.mgrid[-8:8, 0:8].reshape(2, -1) + 0.5) / 8
    waves = np.array(
        [2 - 2 * np.cos(east), *[np.sin(east) * np.sin(north)] * 2, 2 - 2 * np.cos(north)]
    )

    def log_spectrum(step: Array) -> Array:
        shape = shape_matrices(field.deformation.reshape(3, -1) @ basis.T + step[:3, None])
        alpha, nugget = field.alpha + step[3], max(field.nugget, LEAST_NUGGET) + step[4]
        height = 4 * np.pi * (alpha - 1) * np.sqrt(np.linalg.det(shape))[:, None] / spacing_km**2
        signal = height * (1 + shape.reshape(-1, 4) @ waves / spacing_km**2) ** -alpha
        return np.log((1 - nugget) * signal + nugget)

    steps = np.diag([1e-4] * 4 + [1e-4 * max(field.nugget, LEAST_NUGGET)])
    slopes = np.array([(log_spectrum(s) - log_spectrum(-s)) / (2 * s.sum()) for s in steps])
    local = np.einsum("asw,bsw,s->abs", slopes, slopes, counts[nodes]) / east.size
    bases = [basis] * 3 + [np.ones((nodes.size, 1))] * 2
    blocks = [[(a.T * local[i, j]) @ b for j, b in enumerate(bases)] for i, a in enumerate(bases)]
    coast = counts[np.unique(mesh.triangles[elements.on_land])].sum()
    return linalg.block_diag(np.block(blocks), 6 * coast)
