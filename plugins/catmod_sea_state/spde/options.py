"""The options of dependence `spde`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from catmod import CatmodError, Dependence
from catmod_sea_state.spde.parameters import MaternField

_Range = Annotated[float, Field(gt=0, le=20_000)]
_Alpha = Annotated[float, Field(ge=1.1, lt=6)]
_Nugget = Annotated[float, Field(ge=0, lt=1)]
_UNLESS_STATED = {"alpha": 3.0, "nugget": 0.0, "barrier": 0.2}


class SpdeOptions(Dependence):
    """Where an option takes a pair, one number serves for both variables."""

    order: int | None = Field(default=None, ge=0, le=8, strict=True)
    """The highest cosine in H(s) and ρ(s); 0 is stationary. By default the data choose, up to 4."""
    coupling: Literal["pointwise", "shifted", "full"] = "pointwise"
    """Fit ρ to each site's own cross-correlation, to the largest one nearby, or to whole fields."""
    blur: float | None = Field(default=None, ge=0, le=0.9)
    """The share of white noise that hides fine detail from the likelihood. 0 is the paper's fit.
    By default 0, or 0.3 where that fit misses the correlation across the region."""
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

    def _check(self, count: int) -> None:
        for option, value in self:
            if count == 1 and (isinstance(value, tuple) or (option == "rho" and value is not None)):
                raise CatmodError(
                    f"[dependence] {option}: this is for two variables, but there is one. "
                    + ("Remove it." if option == "rho" else "Give a single number.")
                )
