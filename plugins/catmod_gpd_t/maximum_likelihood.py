"""Maximising a likelihood over named parameters, some of which the user may have fixed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from catmod import warn


@dataclass(frozen=True)
class FreeParameter:
    """A parameter on its working scale. A weak normal prior about `centre` settles what a small
    network cannot tell; against real information it counts for nothing."""

    centre: float
    prior_sd: float
    lower: float
    upper: float


def maximise(
    log_likelihood: Callable[[dict[str, float]], float],
    free: Mapping[str, FreeParameter],
    what: str,
) -> dict[str, float]:
    """The best values of the parameters. `what` names them in a warning if the search fails."""
    from scipy.optimize import minimize

    if not free:
        return {}
    centre, sd, lower, upper = np.array([list(vars(u).values()) for u in free.values()]).T

    def named(values: np.ndarray) -> dict[str, float]:
        return dict(zip(free, values.tolist(), strict=True))

    first = np.clip(centre, lower, upper)
    base = log_likelihood(named(first))

    def cost(values: np.ndarray) -> float:
        return base - log_likelihood(named(values)) + 0.5 * np.square((values - centre) / sd).sum()

    result = minimize(
        cost,
        first,
        method="SLSQP",
        bounds=list(zip(lower, upper, strict=True)),
        options={"eps": 1e-5, "ftol": 1e-4, "maxiter": 200},
    )
    if not result.success:
        warn(
            f"The fit of {what} did not converge ({result.message}). Check the result with "
            "`catmod validate`, or fix some of its parameters in [dependence]."
        )
    return named(result.x)
