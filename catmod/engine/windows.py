"""The season cut into consecutive events: the simulator `windows`, and observations cut alike."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from catmod.core.data.event import Event
from catmod.core.data.hazard import Season
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.interfaces.marginal import Distribution
from catmod.core.interfaces.preview import Preview
from catmod.core.interfaces.simulator import Simulation, Simulator, Stage
from catmod.core.interfaces.tags import Tags
from catmod.engine.memory import refuse_too_large
from catmod.toolkit.footprints import Footprinter

_RUNGS, _RAREST = 48, 1e-9
_FEW_SITES = 0.15  # the share up to which it is quicker to pick the sites out
_CALM_CHANCE = 0.007
"""An event adds little to a severe year if its preview stays below the values that are passed on
about this share of the season's steps."""


def season_windows(season: Season, steps: int) -> list[range]:
    """The season's steps in consecutive runs of `steps`, of which the last may be shorter."""
    year = range(season.steps_per_year)
    return [year[start : start + steps] for start in year[::steps]]


class Windows(Simulator):
    """The season cut into consecutive events of equal length.

    The last event is shorter where the season is no multiple of `days`. Every window is an
    event, even one in which nothing exceeds its threshold.
    """

    name = "windows"

    days: int = Field(default=3, ge=1, le=365, strict=True)
    """The length of an event. Three days is the usual 72-hour clause."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(
            variable_counts=(1, 2),
            event_hours=24 * self.days,
            site_by_site=type(self).prepare is Windows.prepare,
        )

    def steps_at_once(self, season: Season) -> int:
        return min(self.days * season.steps_per_day, season.steps_per_year)

    def prepare(self, stage: Stage) -> Simulation:
        refuse_too_large(self, stage.hazard, len(stage.sites))
        return _WindowSimulation(stage, self.steps_at_once(stage.hazard.season))


class _WindowSimulation(Simulation):
    def __init__(self, stage: Stage, steps: int) -> None:
        season = stage.hazard.season
        self._windows = season_windows(season, steps)
        self._stage = stage
        self._sampler = stage.sampler(steps)
        self._footprinter = Footprinter(stage, self._sampler.latent)
        self.max_events = len(self._windows)
        wanted = np.flatnonzero(stage.floor < np.inf)
        self._wanted = wanted if wanted.size < _FEW_SITES * len(stage.sites) else None

    def year(self, rng: np.random.Generator) -> Iterator[Event]:
        sampler, windows, wanted = self._sampler, self._windows, self._wanted
        fields = (
            sampler.draw(rng, windows) if wanted is None else sampler.draw_at(rng, windows, wanted)
        )
        return self._footprinter.events(fields, windows)

    def preview(self) -> Preview | None:
        latent = self._sampler.preview(self._windows)
        return latent and _WindowPreview(latent, self._sampler.latent, self._stage, self._windows)

    def rows_per_year(self) -> float:
        return self._footprinter.rows_per_step() * self._windows[-1].stop


class _WindowPreview(Preview):
    """A sampler's preview, carried to the hazard's units by a table for each window and site."""

    def __init__(
        self, preview: Preview, latent: Distribution, stage: Stage, windows: list[range]
    ) -> None:
        self._preview, self.sites = preview, preview.sites
        margins, site = stage.margins, preview.sites[:, None]
        day = stage.hazard.season.days[[window[len(window) // 2] for window in windows]]
        day = day[:, None, None]
        rate = margins.exceedance(stage.threshold[site], site, day) + 0 * day
        start, high, top = (
            latent.level(chance, site, day) for chance in (rate, rate / 30, 0 * rate + _RAREST)
        )
        # Even steps in asinh span a heavy-tailed latent field too.
        self._step = float(np.arcsinh(top.max())) / (_RUNGS - 1)
        ladder = np.sinh(self._step * np.arange(_RUNGS))
        slope = (margins.level(rate / 30, site, day) - stage.threshold[site]) / (high - start)
        above = margins.level(latent.exceedance(ladder, site, day).clip(min=_RAREST), site, day)
        # A marginal of the tail alone has no values below its threshold.
        below = stage.threshold[site] + slope * (ladder - start)
        self._values = np.where(ladder > start, above, below).astype(np.float32)
        storminess = rate / np.maximum(rate.mean(axis=0), _RAREST)
        chance = (_CALM_CHANCE * storminess).clip(_RAREST, 0.5)
        self._calm = latent.level(chance, site, day).min(axis=(1, 2))
        self.spread = float(np.median(slope)) * preview.spread

    def years(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        from catmod.toolkit._ladders import interpolated

        events, latent = self._preview.reaching(rngs, self._calm)
        year, window = np.divmod(events, self._calm.size)
        return year, interpolated(self._values, window, np.arcsinh(latent) / self._step)


def observed_events(
    observations: Observations, floor: ArrayLike, steps: int
) -> Iterator[tuple[int, Event]]:
    """Each season, from 1, with each of its consecutive windows of `steps` steps.

    Rows are kept where the first variable, as float32, is above the site's `floor`. A gap gives
    no row, and a window without any observation no event. A simulated year has no leap day, so
    28 February holds the larger of its own value and that of the 29th.
    """
    for year in range(observations.years):
        season = _season(observations, year)
        for span in season_windows(observations.hazard.season, steps):
            window = season[:, span.start : span.stop]
            if np.isnan(window[0]).all():
                continue
            step, site = (index.astype(np.int32) for index in np.nonzero(window[0] > floor))
            yield year + 1, Event(span.start, len(span), step, site, window[:, step, site])


def _season(observations: Observations, year: int) -> Array:
    """One season on the simulated time axis, with shape (variable, step, site)."""
    variables, _, sites = observations.values.shape
    shape = (variables, observations.hazard.season.steps_per_year, sites)
    season = np.full(shape, np.nan, np.float32)
    rows = np.flatnonzero(observations.year == year)
    step = observations.step[rows]
    first = np.unique(step, return_index=True)[1]
    season[:, step[first]] = observations.values[:, rows[first]]
    for row in np.delete(rows, first):
        held, leap = season[:, observations.step[row]], observations.values[:, row]
        np.copyto(held, leap, where=(leap[0] > held[0]) | np.isnan(held[0]))
    return season
