"""The tables of a recipe that belong to no component."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import (
    Field,
    FiniteFloat,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from catmod.core.data.hazard import WHOLE_YEAR, Hazard, Months, Season, StepHours
from catmod.core.data.model_folder import model_folder
from catmod.core.interfaces.component import InputPath, Options


class HazardOptions(Options):
    """[hazard]: what is simulated, for a recipe that gives parameters and no observations."""

    variables: tuple[str, ...] = Field(default=("value",), min_length=1)
    units: str | dict[str, str]
    months: Months = WHOLE_YEAR
    step_hours: StepHours = 24.0
    averaging_seconds: PositiveFloat | None = None
    """The period that the first variable is averaged over: 3 for a gust."""
    height_m: PositiveFloat | None = None
    """Its height above the surface."""

    @model_validator(mode="after")
    def _units_for_all(self) -> Self:
        if isinstance(self.units, dict) and set(self.units) != set(self.variables):
            raise ValueError(f"`units` needs exactly the keys {', '.join(self.variables)}")
        return self

    def hazard(self) -> Hazard:
        units = self.units
        return Hazard(
            variables=self.variables,
            units=tuple(units if isinstance(units, str) else units[v] for v in self.variables),
            season=Season(months=self.months, step_hours=self.step_hours),
            averaging_seconds=self.averaging_seconds,
            height_m=self.height_m,
        )


class OutputOptions(Options):
    """[output]: which rows are stored."""

    keep: Literal["exceedances", "all", "none"] | float = "exceedances"
    """Rows above the threshold, all rows, none, or also every row above this value."""

    @field_validator("keep", mode="before")
    @classmethod
    def _word_or_number(cls, keep: object) -> object:
        if keep not in ("exceedances", "all", "none") and type(keep) not in (int, float):
            raise ValueError('give "exceedances", "all", "none" or a number')
        return keep


class UncertaintyOptions(Options):
    """[uncertainty]: refits to resampled seasons."""

    replicates: int = Field(default=0, ge=0, le=1000)
    """How many refits to store with the model."""
    mix: bool = False
    """Simulate from the refits in turn, in place of the best fit."""
    seed: int = Field(default=1, ge=0)


class StoredModel(Options):
    """The top-level key that names a stored model."""

    model: InputPath


class BlendMember(Options):
    """[[blend]]: one of several models, each of which draws a share of the years."""

    model: InputPath
    """A stored model, an event set or a recipe."""
    weight: NonNegativeFloat
    """Its share of the years. With 0 it is no member, and only its scores are kept."""
    scores: dict[str, FiniteFloat] = Field(default_factory=dict)
    """Its figures from `catmod score`, which the report shows. They change nothing."""

    def input_files(self) -> Iterator[Path]:
        yield model_folder(self.model)
