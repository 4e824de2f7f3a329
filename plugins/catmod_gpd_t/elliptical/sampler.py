"""Drawing a Student-t or Gaussian process's events, in full or as a preview."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from catmod import Array, FieldSampler, Preview, Season, Sites
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.distributions import StandardNormal, StudentT, month_of
from catmod.toolkit.fields import (
    ExactField,
    FieldWithNugget,
    Grain,
    SpaceTimeField,
    space_time_field,
)
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.elliptical.geography import Places

_FEWEST_VELOCITIES = 16


@dataclass(frozen=True, eq=False)
class Stationary:
    """A process that is the same in time: its correlation and usual nugget, the season's `share` of
    its variance, and the mean and a square root of the covariance of its storms' velocity."""

    correlation: CoxIsham
    nugget: float
    share: float
    velocity: Array
    velocity_root: Array


class Ground:
    """What all months share at some sites: their `places`, which are `varied` unless the process is
    stationary, and the nugget's short-range part, as its share and its range in km."""

    def __init__(
        self,
        sites: Sites,
        projection: Projection,
        places: Places,
        varied: bool,
        short: tuple[float, float],
    ) -> None:
        self.places, (self.short_share, self.short_range_km) = places, short
        self._sites, self._projection, self._varied = sites, projection, varied
        grid, self._grain = sites.grid, None
        if self.short_share:
            cell = projection.km_per_degree * [grid.lon_step, grid.lat_step] if grid else None
            self._grain = Grain(places.flat, self.short_range_km, cell)

    def smooth(self, process: Stationary, lags: Array, drifting: bool) -> SpaceTimeField:
        deformed = self.places.deformed if self._varied else None
        where = self._projection, self._sites
        return space_time_field(process.correlation, *where, lags, drifting, deformed)

    def with_nugget(self, field: SpaceTimeField, nugget: float, share: float) -> FieldWithNugget:
        local = self.places.nugget(nugget) if self._varied else nugget
        return FieldWithNugget(field, local, share, self._grain, self.short_share)


class _Storms:
    """Z_event of one month's process. `rivals` is how many such share the memory."""

    def __init__(self, process: Stationary, ground: Ground, lags: Array, rivals: int) -> None:
        self.process = process
        drifting = bool(process.velocity_root.any()) and lags.size > 1
        field = ground.smooth(process, lags, drifting)
        self.field = ground.with_nugget(field, process.nugget, 1 - process.share)
        # Factorising for every event would cost a hundred times the draw.
        self._scores = None
        if drifting and isinstance(field, ExactField):
            self._scores = _normal_lattice(max(field.most_velocities // rivals, _FEWEST_VELOCITIES))

    def velocity(self, score: Array, key: Array) -> Array:
        """Of some events, from two standard normals each."""
        if self._scores is not None:
            score = self._scores[key[..., 0] % len(self._scores)]
        return self.process.velocity + score @ self.process.velocity_root.T


class Sampler(FieldSampler):
    """`whole` is the process of the season as a whole, which gives Z_season. `months` has one for
    each month of the season, or is empty. No `nu` means a Gaussian process."""

    def __init__(
        self,
        whole: Stationary,
        months: Sequence[Stationary],
        nu: float | None,
        ground: Ground,
        season: Season,
        steps: int,
    ) -> None:
        self._nu, self.latent = nu, StudentT(nu) if nu else StandardNormal()
        lags, parts = np.arange(steps) / season.steps_per_day, months or [whole]
        self.storms = [_Storms(part, ground, lags, len(parts)) for part in parts]
        self._part_of_step = ((month_of(season.days) - season.months[0]) % 12 % len(parts)).tolist()
        self.season, self.season_weights = None, np.zeros(len(parts), np.float32)
        if whole.share:
            steady = ground.smooth(whole, lags[:1], False)
            self.season = ground.with_nugget(steady, whole.nugget, whole.share)
            self._level = np.zeros(steady.white.size, np.float32)
            self.season_weights[:] = np.sqrt([part.share / whole.share for part in parts])

    def part(self, window: range) -> int:
        """Which of `storms` draws a window."""
        return self._part_of_step[(window.start + len(window) // 2) % len(self._part_of_step)]

    def outline(self, rng: np.random.Generator, events: int) -> tuple[Array, Array, Array, Array]:
        """What a year draws first, for `draw` and the preview alike: the seed of the season's fine
        detail, the keys to the waves of each event and lastly of the season, and each event's
        scores of velocity and its scale."""
        seed, nu = rng.bit_generator.random_raw(2), self._nu
        keys, scores = rng.bit_generator.random_raw((events + 1, 2)), rng.normal(size=(events, 2))
        scales = np.sqrt(nu / rng.chisquare(nu, events)) if nu else np.ones(events)
        return seed, keys, scores, scales

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        return self.draw_at(rng, windows, None)

    def draw_at(
        self, rng: np.random.Generator, windows: Sequence[range], sites: Array | None
    ) -> Iterator[Array]:
        seed, keys, scores, scales = self.outline(rng, len(windows))
        season_rng = np.random.default_rng(seed)
        anomaly = None
        if self.season:  # an offset like the events' spares compiling for another kind
            anomaly = self.season.draw(season_rng, offset=self._level, key=keys[-1])[0]
        own = slice(0, 0)
        for part, run in groupby(windows, self.part):
            steps = [len(window) for window in run]
            own = slice(own.stop, own.stop + len(steps))
            storms, weight = self.storms[part], self.season_weights[part]
            offset = None if anomaly is None else weight * anomaly
            velocities = storms.velocity(scores[own], keys[own])
            fields = storms.field.draws(rng, velocities, offset, scales[own], keys[own], sites)
            for length, field in zip(steps, fields, strict=False):
                yield field[None, :length]

    def preview(self, windows: Sequence[range]) -> Preview | None:
        events = [storms.field.coarse() for storms in self.storms]
        season = self.season and self.season.coarse()
        shown = all(events) and (season or not self.season)
        return _Preview(self, windows, events, season) if shown else None


class _Preview(Preview):
    def __init__(
        self, sampler: Sampler, windows: Sequence[range], events: list[Any], season: Any
    ) -> None:
        self._sampler, self._events, self._season = sampler, events, season
        self._part = np.array([sampler.part(window) for window in windows])
        self._steps = np.array([len(window) for window in windows])
        self.sites = events[0].sites
        shown = np.array([field.variance for field in events])
        shown += sampler.season_weights**2 * (season.variance if season else 0)
        self.spread = float(np.sqrt(max(1 - shown[self._part].mean(), 0)))

    def years(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        events, peaks = self.reaching(rngs, np.full(self._part.size, -np.inf))
        return np.sort(events) // self._part.size, peaks[np.argsort(events)]

    def reaching(self, rngs: Sequence[np.random.Generator], levels: Array) -> tuple[Array, Array]:
        sampler, count = self._sampler, self._part.size
        outlines = zip(*(sampler.outline(rng, count) for rng in rngs), strict=True)
        _, keys, scores, scales = map(np.array, outlines)
        anomaly = np.zeros((len(rngs), self.sites.size), np.float32)
        if self._season:
            anomaly = self._season(keys[:, -1].copy(), np.zeros((len(rngs), 2)))[:, 0]
        least = levels / scales - anomaly.max(axis=1)[:, None] * sampler.season_weights[self._part]
        events, peaks = [], []
        for part, steps in sorted(set(zip(self._part.tolist(), self._steps.tolist(), strict=True))):
            alike, field = (self._part == part) & (self._steps == steps), self._events[part]
            year, window = own = np.nonzero(np.broadcast_to(alike, scales.shape))
            key, velocity = keys[own], sampler.storms[part].velocity(scores[own], keys[own])
            kept = np.flatnonzero(field.may_reach(key, velocity, least[own]))
            year, window = own = year[kept], window[kept]
            peak = field(key[kept], velocity[kept], least[own])[:, :steps].max(axis=1)
            peak += sampler.season_weights[part] * anomaly[year]
            peak *= scales[own].astype(np.float32)[:, None]
            kept = np.flatnonzero(peak.max(axis=1) > levels[window])
            events.append((year * count + window)[kept])
            peaks.append(peak[kept])
        return np.concatenate(events), np.concatenate(peaks)


def _normal_lattice(count: int) -> Array:
    """Equally likely points, on a sunflower spiral, with a standard bivariate normal's mean and
    covariance."""
    index = np.arange(count) + 0.5
    angle = index * np.pi * (3 - np.sqrt(5))
    points = np.sqrt(-2 * np.log(index / count)) * np.stack([np.cos(angle), np.sin(angle)])
    points -= points.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / count), points).T
