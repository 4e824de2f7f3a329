"""A year of storms and their footprints, in some view of the climate."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from catmod import Array, Event, Factors, Simulation, Stage, warn
from catmod.toolkit.climate import covered, factors_at
from catmod_cyclones.catalogue.damaging import DamagingStorms
from catmod_cyclones.catalogue.event_columns import describe, start_step, track_table
from catmod_cyclones.catalogue.storm_source import ClimateChange, DrawnStorm, StormSource
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.wind.footprint import Footprints, Swept
from catmod_cyclones.wind.residual import ResidualMargins
from catmod_cyclones.wind.swath import Swaths

_PILOT_STORMS, _PILOT_HITS = 200, 40  # the trial ends at either, or at the length of the run


class _SweptStorm(NamedTuple):
    swept: Swept
    facts: dict[str, float | str]
    track: dict[str, Array]


class Catalogue(Simulation):
    """The years of one stage. All that is costly to prepare is shared with the other stages that
    differ from it only in their conditions."""

    def __init__(
        self,
        stage: Stage,
        perturb: Perturbation | None,
        change: ClimateChange,
        factors: tuple[Factors, ...] | None,
        years: int,
    ) -> None:
        self._years = years
        self._stage, self._days, self._counts = stage, stage.hazard.season.days, stage.state.counts
        self._made_from = stage.state, stage.margins, stage.hazard, stage.floor, perturb, factors
        regional = [each for each in factors or () if each.countries or each.polygon]
        source, self._margins, self._footprints = stage.once(
            "cyclones", lambda: _shared(stage, perturb, regional), *self._made_from
        )
        overall: list[ClimateChange | Factors] = [change]
        overall += [each for each in factors or () if each not in regional]
        frequency, intensity = np.prod([(x.frequency, x.intensity) for x in overall], axis=0)
        self._source = source.under(stage.conditions, float(frequency), float(intensity))
        self._sampler = stage.sampler(1)
        self.max_events = self._source.most
        self._fixed = [] if source.random else self._storms(np.random.default_rng(0))

    def year(self, rng: np.random.Generator) -> Iterator[Event]:
        storms = self._fixed or self._storms(rng)
        swaths = [each.swept._replace(rng=rng) if self._fixed else each.swept for each in storms]
        rows = self._footprints.draw(self._sampler, rng, swaths)
        for swept, facts, track in storms:
            yield Event(swept.start, 1, *next(rows), facts, {"tracks": track})

    def damaging(self, rng: np.random.Generator) -> Iterator[Event]:
        return self.year(rng) if self._fixed else self._damaging.year(self._source, rng)

    @cached_property
    def _damaging(self) -> DamagingStorms:
        make = partial(DamagingStorms, self._stage, self._margins, self._sampler)
        return self._stage.once("damaging cyclones", make, self._sampler, *self._made_from)

    def rows_per_year(self) -> float:
        rng = np.random.default_rng(0)
        years = int(_PILOT_STORMS / self._counts.mean) + 1 if self._counts else 10
        sizes: list[int] = []
        for year in range(1, years + 1):
            sizes += [event.site.size for event in self.year(rng) if event.site.size]
            if len(sizes) >= _PILOT_HITS or (sizes and year >= self._years):
                return sum(sizes) / year
        rows = sum(sizes)
        if not rows:
            warn(
                f"No storm of {years} trial years brought wind above the threshold to any site. "
                "Check that the sites are in the tracks' basin, and that west is negative."
            )
        return rows / years

    def _storms(self, rng: np.random.Generator) -> list[_SweptStorm]:
        return sorted(map(self._swept, self._source.year(rng)), key=lambda each: each.swept.start)

    def _swept(self, drawn: DrawnStorm) -> _SweptStorm:
        storm, footprints = drawn.storm, self._footprints
        swept = Swept(start_step(storm, self._days), footprints.swath(storm), drawn.rng)
        return _SweptStorm(swept, describe(storm, footprints.swaths), track_table(storm))


def _shared(
    stage: Stage, perturb: Perturbation | None, regional: list[Factors]
) -> tuple[StormSource, ResidualMargins, Footprints]:
    """A region's `frequency` is that of the storms that pass its sites, and its `intensity` that of
    the wind at them."""
    sites, margins = stage.sites, stage.margins
    assert isinstance(margins, ResidualMargins)
    margins = margins.scaled(factors_at(regional, sites.lon, sites.lat)[1])
    inside = ((np.flatnonzero(covered(x, sites.lon, sites.lat)), x.frequency) for x in regional)
    regions = [(Swaths(sites.take(index)), f) for index, f in inside if f != 1 and index.size]
    return StormSource(stage.state, perturb, regions), margins, Footprints(stage, margins)
