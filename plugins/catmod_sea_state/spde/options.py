"""The options of dependence `spde`."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from catmod import CatmodError, Dependence
from catmod_sea_state.spde.parameters import MaternField
from catmod_sea_state.spde.persistence import Persistence, TimeScale

_Range = Annotated[float, Field(gt=0, le=20_000)]
_Alpha = Annotated[float, Field(ge=1.1, lt=6)]
_Nugget = Annotated[float, Field(ge=0, lt=1)]
_Hours = Annotated[float, Field(gt=0, le=8760)]
_Speed = Annotated[float, Field(ge=-300, le=300)]
_UNLESS_STATED = {"alpha": 3.0, "nugget": 0.0, "barrier": 0.2}


class SpdeOptions(Dependence):
    """Where an option takes a pair, one number serves for both variables."""

    time: Literal["continuous", "independent"] = "continuous"
    """Whether a sea persists and drifts, or every step is a new one, as in the paper. Without
    observations, a continuous sea needs `persistence_hours`."""
    order: int | None = Field(default=None, ge=0, le=8, strict=True)
    """The highest cosine in H(s) and ρ(s); 0 is stationary. By default the data choose, up to 4."""
    coupling: Literal["pointwise", "shifted", "full"] = "pointwise"
    """Fit ρ to each site's own cross-correlation, to the largest one nearby, or to whole fields."""
    blur: float | None = Field(default=None, ge=0, le=0.9)
    """The share of white noise that hides fine detail from the likelihood. 0 is the paper's fit.
    By default 0, or 0.3 or 0.6 where that fit misses the correlation across the region."""
    thin_hours: float = Field(default=24.0, gt=0, le=720)
    """Fit to one field in so many hours, since the likelihood takes fields as independent."""
    mesh_km: float | None = Field(default=None, gt=0, le=2000)
    """The spacing of the mesh. By default that of the sites, within what the range allows."""
    alpha: _Alpha | tuple[_Alpha, _Alpha] | None = None
    """The Matérn smoothness plus 1, or a pair. Fitted unless stated; with `range_km`, 3."""
    nugget: _Nugget | tuple[_Nugget, _Nugget] | None = None
    """The share of white noise, or a pair. Fitted unless stated; with `range_km`, 0."""
    barrier: float | None = Field(default=None, ge=0.05, le=1)
    """The range on land over that at sea, so 1 is no barrier.
    Fitted unless stated; with `range_km`, 0.2."""
    range_km: _Range | tuple[_Range, _Range] | None = None
    """State the range, or a pair, at which correlation is about 0.14, instead of fitting it."""
    rho: float | None = Field(default=None, ge=-100, le=100)
    """State ρ instead of fitting it. Two like fields have the correlation ρ / √(1 + ρ²)."""
    persistence_hours: _Hours | tuple[_Hours, _Hours] | None = None
    """State the time, or a pair, after which a sea's correlation with itself is about 0.14,
    instead of fitting its time scales and drift."""
    drift_km_h: tuple[_Speed, _Speed] | None = None
    """With `persistence_hours`: the velocity of the first variable's pattern, [east, north]."""

    @model_validator(mode="after")
    def _time_agrees(self) -> Self:
        if self.drift_km_h is not None and self.persistence_hours is None:
            raise ValueError("`drift_km_h` is stated together with `persistence_hours`. Add that")
        if self.time == "independent" and self.persistence_hours is not None:
            raise ValueError('`persistence_hours` needs `time = "continuous"`. Remove one of them')
        return self

    def each(self, option: str, count: int) -> list[float]:
        """An option's value for each of `count` variables; nothing if it is not stated."""
        value = getattr(self, option)
        return [] if value is None else np.broadcast_to(value, count).tolist()

    def stated_scalars(self, variable: int, count: int) -> dict[str, float]:
        values = {option: self.each(option, count) for option in _UNLESS_STATED}
        return {option: value[variable] for option, value in values.items() if value}

    def stated_fields(self, count: int) -> tuple[MaternField, ...]:
        """The fields that `range_km` states; none if they are to be fitted."""
        return tuple(
            MaternField.stationary(range_km, **_UNLESS_STATED | self.stated_scalars(index, count))
            for index, range_km in enumerate(self.each("range_km", count))
        )

    def stated_persistence(self, count: int) -> Persistence | None:
        """What `persistence_hours` and `drift_km_h` state, if anything."""
        velocity = self.drift_km_h if any(self.drift_km_h or ()) else None
        scales = tuple(
            (TimeScale.of_range(hours, drifts=index == 0 and velocity is not None),)
            for index, hours in enumerate(self.each("persistence_hours", count))
        )
        return Persistence(scales=scales, drift_km_h=velocity) if scales else None

    def _check(self, count: int) -> None:
        for option, value in self:
            pair = isinstance(value, tuple) and option != "drift_km_h"
            if count == 1 and (pair or (option == "rho" and value is not None)):
                raise CatmodError(
                    f"[dependence] {option}: this is for two variables, but there is one. "
                    + ("Remove it." if option == "rho" else "Give a single number.")
                )
