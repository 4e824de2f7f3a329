"""Options that several components share."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from catmod import Array, CatmodError, Options
from catmod_hybrid_wind.anomalies import MOST_ANOMALIES, Anomalies

Estimator = Literal["tail", "paper"]
SMOOTHING_KM = 300.0


def monthly(least: float, most: float) -> AfterValidator:
    """Checks an option that is one number, or twelve from January on."""

    def check(value: Any) -> Any:
        if isinstance(value, tuple) and len(value) != 12:
            raise ValueError("give one number, or twelve from January to December")
        numbers = value if isinstance(value, tuple) else [value]
        if not all(least <= n <= most for n in numbers if isinstance(n, float)):
            raise ValueError(f"must be between {least:g} and {most:g}")
        return value

    return AfterValidator(check)


Numbers = float | tuple[float, ...] | None


def by_month(value: Any) -> Array:
    """A monthly option with shape (month, 1): the same at every site."""
    return np.broadcast_to(np.asarray(value, dtype=float), 12)[:, None].copy()


def require(options: Options, table: str, *names: str) -> None:
    """Refuse a recipe without observations that does not state all of `names`."""
    if missing := [name for name in names if getattr(options, name) is None]:
        raise CatmodError(
            f"[{table}]: with no [observations] to fit, state `{'`, `'.join(missing)}`."
        )


def forbid(options: Options, table: str, *names: str) -> None:
    """Refuse stated parameters that a fit would overrule."""
    if stated := [name for name in names if getattr(options, name) is not None]:
        raise CatmodError(
            f"[{table}] {stated[0]}: this is fitted to the observations. Remove it, or replace "
            "[observations] by [hazard] and state every parameter."
        )


class AnomalyOptions(Options):
    """The Laplace anomalies of the hybrid model."""

    anomalies: Annotated[Numbers | Literal["laplace"], monthly(0, MOST_ANOMALIES)] = None
    """N, the anomalies in a region of 3.5τ × 3.5Lx × 3.5Ly: one number or twelve. 0 is the
    Gaussian model and "laplace" the pure Laplace one. Without it, N is fitted."""
    theta: Annotated[Numbers, monthly(0, 2)] = None
    """Without observations: ϑ, the size of the anomalies. One number or twelve."""
    kurtosis: Annotated[Numbers, monthly(3, 300)] = None
    """Without observations, in place of `theta`: the kurtosis of the transformed wind."""
    smoothing_km: float = Field(default=SMOOTHING_KM, ge=0)
    """The radius over which fitted parameters are smoothed; 0 fits each site alone."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.theta is not None and self.kurtosis is not None:
            raise ValueError("give `theta` or `kurtosis`, not both")
        if self.theta is not None and self.anomalies == "laplace":
            raise ValueError('with `anomalies = "laplace"`, give `kurtosis` in place of `theta`')
        return self

    def fixed_count(self) -> Array | None:
        """The stated N for each month, infinite for the Laplace model."""
        if self.anomalies is None:
            return None
        return by_month(np.inf if self.anomalies == "laplace" else self.anomalies)

    def stated_anomalies(self, table: str) -> tuple[Array, Array]:
        """N and ϑ with shape (month, 1)."""
        require(self, table, "anomalies")
        count = self.fixed_count()
        assert count is not None
        if not count.any():
            return count, np.zeros_like(count)
        if self.theta is not None:
            theta = by_month(self.theta)
            if (count * np.log1p(theta)).max() > np.log(200):
                raise CatmodError(
                    f"[{table}] theta: so many anomalies of this size are the pure Laplace "
                    'model. Use `anomalies = "laplace"` with `kurtosis`.'
                )
            return count, theta
        require(self, table, "kurtosis")
        kinds = list(map(Anomalies.from_kurtosis, count.flat, by_month(self.kurtosis).flat))
        return by_month([k.count for k in kinds]), by_month([k.theta for k in kinds])
