"""The semivariogram models."""

from typing import Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from catmod import Array, Record, Sites
from catmod.toolkit.correlation import whittle
from catmod.toolkit.fields import Fields, isotropic_fields

ModelName: TypeAlias = Literal["exponential", "gaussian", "spherical", "matern"]
MODELS: tuple[ModelName, ...] = get_args(ModelName)
SMOOTHNESS_BOUNDS = (0.1, 5.0)


class Variogram(Record):
    """γ(h) = nugget + partial_sill · (1 − ρ(h / range)) for h > 0, and γ(0) = 0.

    With x = h / range, ρ is exp(−x) for `exponential`, exp(−x²) for `gaussian`,
    1 − 1.5x + 0.5x³ up to x = 1 for `spherical`, and 2^(1−ν) x^ν K_ν(x) / Γ(ν) for `matern`,
    whose smoothness ν = 0.5 is the exponential model.
    """

    model: ModelName
    range: float = Field(gt=0, allow_inf_nan=False)
    nugget: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    partial_sill: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    smoothness: float | None = Field(default=None, gt=0, le=SMOOTHNESS_BOUNDS[1])

    @model_validator(mode="after")
    def _smoothness_for_matern(self) -> Self:
        if (self.smoothness is None) == (self.model == "matern"):
            raise ValueError("the matern model needs `smoothness`, and no other takes it")
        return self

    @property
    def sill(self) -> float:
        """The semivariance at a great distance, which is the nugget plus the partial sill."""
        return self.nugget + self.partial_sill

    @property
    def practical_range(self) -> float:
        """The distance at which γ reaches 95% of the partial sill."""
        return self.distance_at(0.05)

    def __call__(self, distance: ArrayLike) -> Array:
        rise = self.nugget + self.partial_sill * (1 - self.correlation(distance))
        return np.where(np.asarray(distance) > 0, rise, 0.0)

    def correlation(self, distance: ArrayLike) -> Array:
        """The correlation ρ of the field without its nugget, at each `distance`."""
        scaled = np.asarray(distance, dtype=float) / self.range
        return shape(self.model, scaled, self.smoothness)

    def distance_at(self, correlation: float) -> float:
        """The distance at which ρ has fallen to `correlation`, which is from 1e-6 to 0.9."""
        distance = self.range * np.geomspace(1e-6, 40, 4000)
        return float(np.interp(-correlation, -self.correlation(distance), distance))


def fields_of(variogram: Variogram, places: Sites | Array) -> Fields:
    """Fields of variance 1 with a model's correlation, without its nugget."""
    # Near points do not screen far ones in a perfectly smooth field.
    neighbours = 60 if variogram.model == "gaussian" else 30
    reach = variogram.distance_at(1e-3)
    return isotropic_fields(variogram.correlation, places, reach_km=reach, neighbours=neighbours)


def shape(model: ModelName, scaled: Array, smoothness: float | None) -> Array:
    """ρ at distances in units of the range."""
    if model == "exponential":
        return np.exp(-scaled)
    if model == "gaussian":
        return np.exp(-scaled * scaled)
    if model == "spherical":
        within = np.minimum(scaled, 1)
        return 1 - within * (1.5 - 0.5 * within * within)
    assert smoothness is not None
    return whittle(scaled, smoothness)
