"""The options of `catmod reconstruct`, and the model and observations that a recipe gives it."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from catmod.core.data.hazard import WHOLE_YEAR
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log
from catmod.core.interfaces.component import InputPath, Options
from catmod.core.interfaces.dependence import Dependence
from catmod.core.interfaces.reader import Reader
from catmod.core.interfaces.tags import get_tags
from catmod.core.registry import installed
from catmod.inputs.readers.networks import with_each_reader
from catmod.inputs.recipe import Recipe
from catmod.inputs.recipe.parsing import Parser
from catmod.store.model import Model

TABLE = "reconstruction"
"""The table of a manifest's recipe that holds these options, and marks the set as rebuilt."""
PLAIN_SSI = "ssi_without_margin_error"
"""The events' column of the SSI that compares with a catalogue's."""
STATIONS = {"station": str, "lon": float, "lat": float, "peak": float}
"""The columns of the further table `stations`: the highest value that each had in the event."""


class ReconstructionOptions(Options):
    """As the arguments of `catmod.reconstruct`."""

    start: date | None
    end: date | None
    members: int = Field(ge=1, le=100_000, strict=True)
    seed: int = Field(ge=0, strict=True)
    hours: PositiveFloat | None
    names: InputPath | None
    margin_error: bool
    station_error: float | None = Field(ge=0, le=1)

    @field_validator("start", "end", mode="before")
    @classmethod
    def _iso_date(cls, given: object) -> object:
        try:
            return (
                given if given is None else date.fromisoformat(str(given).removesuffix(" 00:00:00"))
            )
        except ValueError:
            raise ValueError(f"'{given}' is not a day. Write it as 2007-01-17") from None

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if (self.start is None) != (self.end is None):
            raise ValueError("give both --start and --end for one storm, or neither for them all")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"--end ({self.end}) is before --start ({self.start}). Swap them")
        if self.start and self.hours:
            raise ValueError("--start and --end give the storm's length. Leave out --hours")
        return self

    def rng(self, *key: int) -> np.random.Generator:
        """The random stream with this key."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def holds(self, times: Array) -> Array:
        """Which of these times are on the days from `start` to `end`."""
        days = times.astype("datetime64[D]")
        return (days >= np.datetime64(self.start, "D")) & (days <= np.datetime64(self.end, "D"))


def refuse_unconditional(recipe: Recipe, stored: Model | None) -> None:
    """Refuse a dependence that cannot be conditioned, before anything is fitted."""
    if recipe.blend or (stored and stored.blend):
        raise CatmodError(
            f"{recipe.source}: a blend cannot rebuild storms. Use one of its members."
        )
    dependence = recipe.dependence or (stored and stored.options.dependence)
    if dependence and not get_tags(dependence).conditional:
        name, every = dependence.name, installed().all(Dependence)
        choices = ", ".join(each.name for each in every if get_tags(each).conditional)
        raise CatmodError(
            f"{recipe.source}: dependence '{name}' has no conditional simulation: it cannot draw a "
            f"field that agrees with observed values. In [dependence], use one of {choices}."
        )


def reader_of(recipe: Recipe, model: Model, options: ReconstructionOptions) -> Reader:
    """The recipe's observations, or else those of its stored model, taking in the period."""
    reader = recipe.observations
    if reader is None and not model.capabilities.every_step:
        raise CatmodError("there are no winds to condition on. Add an [observations] table.")
    if reader is None:
        try:
            reader = Parser("model", Path.cwd(), installed()).reader(model.recipe["observations"])
        except (KeyError, CatmodError):
            raise CatmodError(
                "there are no observations to rebuild storms from. Add an [observations] table."
            ) from None
        log.info("Using the observations that the stored model was fitted to")
    return with_each_reader(reader, lambda each: _taking_in(each, model, options))


def _taking_in(reader: Reader, model: Model, options: ReconstructionOptions) -> Reader:
    changes: dict[str, object] = {}
    if reader.months == WHOLE_YEAR != model.hazard.season.months:
        changes["months"] = model.hazard.season.months
    if options.start and reader.start and options.start < reader.start:
        changes["start"] = options.start
    if options.end and reader.end and options.end > reader.end:
        changes["end"] = options.end
    return reader.model_copy(update=changes)


def as_modelled(observations: Observations, model: Model) -> Observations:
    """Observations of what the model describes. Their variable may go by another name."""
    own, hazard = observations.hazard, model.hazard
    if len(own.variables) == len(hazard.variables):
        own = own.model_copy(update={"variables": hazard.variables})
    if not hazard.matches(own):
        differing = [
            k for k, v in hazard if None not in (v, getattr(own, k)) and v != getattr(own, k)
        ]
        raise CatmodError(
            f"the observations have the {differing[0]} {getattr(own, differing[0])}, but the model "
            f"has {getattr(hazard, differing[0])}. Make [observations] match the model."
        )
    return replace(observations, hazard=hazard)
