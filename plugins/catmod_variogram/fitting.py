"""Fitting a model by least squares or by maximum likelihood."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from catmod import Array, CatmodError, warn
from catmod_variogram.empirical import EmpiricalVariogram
from catmod_variogram.likelihood import Likelihood
from catmod_variogram.models import MODELS, SMOOTHNESS_BOUNDS, ModelName, Variogram, shape

Method: TypeAlias = Literal["ols", "wls", "ml"]
Weights: TypeAlias = Literal["pairs", "pairs-over-distance-squared"]
_SHORTEST, _LONGEST = 0.05, 100.0  # ranges tried, against the first and last bin's distance


def fit_variogram(
    empirical: EmpiricalVariogram,
    model: ModelName = "exponential",
    *,
    method: Method = "wls",
    weights: Weights = "pairs",
    nugget: float | None = None,
    sill: float | None = None,
    range: float | None = None,
    smoothness: float | None = None,
) -> Variogram:
    """Fit a model to a variogram. Any of the last four arguments that is given stays fixed.

    Args:
        empirical: The result of `empirical_variogram`.
        model: "exponential", "gaussian", "spherical" or "matern".
        method: "ols" and "wls" fit the bins at their mean distances, by least squares. "ml" fits
            the data themselves, as Gaussian fields with a constant mean, and so uses every distance
            and direction.
        weights: For "wls", "pairs" or "pairs-over-distance-squared".
        nugget: The semivariance just above distance 0, in the values' units squared.
        sill: The semivariance at a great distance, which includes the nugget.
        range: The scale of the distances, in the variogram's units of distance.
        smoothness: The Matérn model's ν.

    Returns:
        The fitted variogram, which gives the semivariance when it is called with distances.
    """
    for name, value, choices in (
        ("model", model, MODELS),
        ("method", method, get_args(Method)),
        ("weights", weights, get_args(Weights)),
    ):
        if value not in choices:
            raise CatmodError(f"`{name}` is one of {', '.join(choices)}, not {value!r}.")
    fixed = {"nugget": nugget, "sill": sill, "range": range}
    _check_fixed(model, smoothness, **fixed)
    if model == "matern":
        fixed["smoothness"] = smoothness
    problem = _LeastSquares(empirical, model, None if method == "ols" else weights, fixed)
    best = problem.solve()
    if method == "ml":
        likelihood = Likelihood(empirical.require_sample("Maximum likelihood"))
        best = _maximise(likelihood, best, fixed, problem.ranges)
    if range is None and best.range > 0.95 * problem.ranges[1]:
        warn(
            f"The {model} variogram's range did not converge: the data show no sill. Remove any "
            "trend, use a larger maximum distance, or fix the sill."
        )
    return best


def _check_fixed(model: ModelName, smoothness: float | None, **fixed: float | None) -> None:
    for name, value in fixed.items():
        if value is not None and not (0 < value < np.inf or (name, value) == ("nugget", 0)):
            raise CatmodError(f"`{name}` must be a positive number, not {value!r}.")
    if (fixed["nugget"] or 0) > (fixed["sill"] or np.inf):
        raise CatmodError("`sill` includes the nugget, so it cannot be smaller than `nugget`.")
    if smoothness is not None and (model != "matern" or not 0 < smoothness <= SMOOTHNESS_BOUNDS[1]):
        raise CatmodError(
            f"`smoothness` is for the matern model, above 0 and up to {SMOOTHNESS_BOUNDS[1]:g}."
        )


class _LeastSquares:
    """The nugget and sill enter linearly, so only the range and smoothness are searched for."""

    def __init__(
        self,
        empirical: EmpiricalVariogram,
        model: ModelName,
        weights: Weights | None,
        fixed: dict[str, float | None],
    ) -> None:
        filled = (empirical.pairs > 0) & (empirical.distance > 0)
        needed = max(sum(value is None for value in fixed.values()), 1)
        if filled.sum() < needed:
            raise CatmodError(
                f"{filled.sum()} bin(s) of the variogram hold pairs, and the {model} model needs "
                f"{needed}. Use more points, more bins or a larger maximum distance."
            )
        self._model, self._fixed = model, fixed
        self._distance, self._observed = empirical.distance[filled], empirical.semivariance[filled]
        if not self._observed.any():
            raise CatmodError("The values are the same everywhere, so they have no variogram.")
        weight = empirical.pairs[filled] if weights else np.ones(filled.sum())
        if weights == "pairs-over-distance-squared":
            weight = weight / self._distance**2
        self._root_weight = np.sqrt(weight / weight.sum())
        self.ranges = (_SHORTEST * self._distance.min(), _LONGEST * self._distance.max())

    def solve(self) -> Variogram:
        def best_range(smoothness: float | None) -> float:
            return self._fixed["range"] or _minimise(
                lambda range_: self._sills(range_, smoothness)[0], self.ranges, 50
            )

        smoothness = self._fixed.get("smoothness")
        if self._model == "matern" and smoothness is None:
            smoothness = _minimise(
                lambda nu: self._sills(best_range(nu), nu)[0], SMOOTHNESS_BOUNDS, 8
            )
        range_ = best_range(smoothness)
        _, nugget, partial_sill = self._sills(range_, smoothness)
        return Variogram(
            model=self._model,
            range=range_,
            nugget=nugget,
            partial_sill=partial_sill,
            smoothness=smoothness,
        )

    def _sills(self, range_: float, smoothness: float | None) -> tuple[float, float, float]:
        """The least misfit at this range, and the nugget and partial sill that give it."""
        from scipy.optimize import nnls

        nugget, sill = self._fixed["nugget"], self._fixed["sill"]
        ones = self._root_weight
        rise = ones * (1 - shape(self._model, self._distance / range_, smoothness))
        target = ones * self._observed
        if sill is not None:
            if nugget is None:
                nugget = min(_slope(ones - rise, target - sill * rise), sill)
            partial_sill = sill - nugget
        elif nugget is not None:
            partial_sill = _slope(rise, target - nugget * ones)
        else:
            nugget, partial_sill = nnls(np.column_stack([ones, rise]), target)[0].tolist()
        misfit = target - nugget * ones - partial_sill * rise
        return float(misfit @ misfit), nugget, partial_sill


def _slope(x: Array, y: Array) -> float:
    """The least-squares slope through the origin, not below 0."""
    return max(float(x @ y) / max(float(x @ x), 1e-300), 0.0)


def _minimise(loss: Callable[[float], float], bounds: tuple[float, float], tries: int) -> float:
    """The best of a geometric series, refined between its neighbours. Misfits have local minima."""
    from scipy.optimize import minimize_scalar

    logs = np.log(np.geomspace(*bounds, tries))
    best = int(np.argmin([loss(value) for value in np.exp(logs)]))
    around = logs[max(best - 1, 0)], logs[min(best + 1, tries - 1)]
    found = minimize_scalar(lambda x: loss(np.exp(x)), bounds=around, options={"xatol": 1e-7})
    return float(np.clip(np.exp(found.x), *bounds))


def _maximise(
    likelihood: Likelihood,
    start: Variogram,
    fixed: dict[str, float | None],
    ranges: tuple[float, float],
) -> Variogram:
    """Search the logarithms of the free parameters, from the least-squares fit."""
    from scipy.optimize import minimize

    sill = fixed["sill"]
    bounds = {}
    if fixed["range"] is None:
        bounds["range"] = ranges
    if fixed["nugget"] is None:
        bounds["nugget"] = (1e-7 * start.sill, sill or 100 * start.sill)
    if sill is None:
        bounds["partial_sill"] = (1e-7 * start.sill, 1e4 * start.sill)
    if start.model == "matern" and fixed["smoothness"] is None:
        bounds["smoothness"] = SMOOTHNESS_BOUNDS
    if not bounds:
        return start
    lowest, highest = np.array(list(bounds.values())).T

    def candidate(logs: Array) -> Variogram:
        free = dict(zip(bounds, np.clip(np.exp(logs), lowest, highest).tolist(), strict=True))
        if sill is not None:
            free["partial_sill"] = sill - free.get("nugget", start.nugget)
        return start.model_copy(update=free)

    # On the log scale a search that starts from a variance of nearly 0 never leaves it.
    first: dict[str, Any] = dict(start) | {
        name: np.clip(getattr(start, name), 0.05 * start.sill, 0.95 * start.sill)
        for name in ("nugget", "partial_sill")
    }
    result = minimize(
        lambda logs: -likelihood(candidate(logs)) / likelihood.count,
        np.log(np.clip([first[name] for name in bounds], lowest, highest)),
        method="L-BFGS-B",
        bounds=np.log(list(bounds.values())),
        options={"eps": 1e-5, "ftol": 1e-10, "gtol": 1e-6, "maxiter": 200},
    )
    if not result.success and np.abs(result.jac).max() > 1e-3:
        warn(f"The {start.model} variogram's likelihood did not converge. Try least squares.")
    return candidate(result.x)
