"""The spatial correlation's options and working parameters, which several dependences share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from catmod import Array, CatmodError, Dependence, warn
from catmod_gpd_t.maximum_likelihood import FreeParameter

_FEWEST_SITES = 5


def both(value: Any) -> Any:
    """Lets one number stand for a pair."""
    return (value, value) if isinstance(value, int | float) else value


class WhittleDependence(Dependence):
    """A dependence built on the anisotropic Whittle correlation with a nugget."""

    range_km: Annotated[tuple[PositiveFloat, PositiveFloat], BeforeValidator(both)] | None = None
    """The ranges φ along and across the axis, or one for both. Parameters left out are fitted."""
    angle_deg: float | None = None
    """The axis, anticlockwise from east. Goes with `range_km`, and is then 0 by default."""
    smoothness: float | None = Field(default=None, ge=0.1, le=10)
    """The Whittle κ; 0.5 is the exponential correlation."""
    nugget: float | None = Field(default=None, ge=0, le=1)
    """The share of variance that is independent between sites and steps: the paper's 1 - τ."""

    @model_validator(mode="after")
    def _angle_needs_ranges(self) -> Self:
        if self.angle_deg is not None and self.range_km is None:
            raise ValueError("`angle_deg` goes with `range_km`. Give both, or neither")
        return self

    def require(self, *keys: str) -> None:
        """Refuse a recipe that has neither observations nor these parameters."""
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise CatmodError(
                f"[dependence]: with no [observations] to fit to, '{self.name}' needs "
                f"{', '.join(missing)}. Add them, or add observations."
            )

    def free_spatial_parameters(self, points: Array) -> dict[str, FreeParameter]:
        """The working parameters that the options leave open, for sites at these km."""
        free = {}
        if self.range_km is None:
            places = len(np.unique(points, axis=0))
            if places < _FEWEST_SITES:
                warn(
                    f"{places} site(s) say little about spatial correlation, so don't simulate "
                    "elsewhere from this fit. Add sites, or give `range_km` in [dependence]."
                )
            size = np.log(max(np.hypot(*np.ptp(points, axis=0)), 10.0))
            free["log_range"] = FreeParameter(size - 0.7, 2.0, size - 7, size + 3)
            free["stretch_east"] = free["stretch_diagonal"] = FreeParameter(0, 0.7, -1.6, 1.6)
        if self.smoothness is None:
            free["log_smoothness"] = FreeParameter(np.log(0.8), 0.7, np.log(0.25), np.log(3))
        if self.nugget is None:
            free["nugget"] = FreeParameter(0.1, 1.0, 0.001, 0.95)
        return free

    def spatial(self, working: Mapping[str, float]) -> dict[str, Any]:
        """`range_km`, `angle_deg`, `smoothness` and `nugget`, from the options or else `working`.

        The stretches are the logarithm of the ranges' ratio times the cosine and sine of twice
        the angle, which stays smooth through isotropy.
        """
        ranges, angle = self.range_km, self.angle_deg or 0.0
        if ranges is None:
            stretch = complex(working["stretch_east"], working["stretch_diagonal"])
            along, across = np.exp(working["log_range"] + np.array([0.5, -0.5]) * abs(stretch))
            ranges, angle = (along, across), np.degrees(np.angle(stretch)) / 2
        return {
            "range_km": ranges,
            "angle_deg": angle,
            "smoothness": self.smoothness or np.exp(working["log_smoothness"]),
            "nugget": working["nugget"] if self.nugget is None else self.nugget,
        }
