"""Conditional simulation of Gaussian and Student-t fields, by kriging.

Each member first draws the stations' latent values within their bounds, and for a Student-t field
the event's scale with them. An unconditional field is then corrected by the simple kriging of its
misses at the stations (Journel and Huijbregts 1978).
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

import numpy as np
import scipy

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.dependence import ConditionalSampler, LatentBounds
from catmod.toolkit.distributions import StandardNormal, StudentT

__all__ = ["GaussianField", "KrigingSampler"]

_MOST_OBSERVED = 8000
_CACHE_BYTES, _BATCH_BYTES, _PAIRS_AT_ONCE = 500e6, 100e6, 1_000_000
_MOST_IN_BATCH = 32
_DIRECTIONS = 24
_TIGHT_SWEEPS, _LOOSE_SWEEPS, _BURN_IN_DRAWS = 3, 40, 8


class GaussianField(Protocol):
    """A field of mean 0 and variance 1, nugget included, at some places and steps."""

    def covariance(self, rows: Array, columns: Array, lag: int) -> Array:
        """Between the places with the indices `rows` and, `lag` steps earlier, `columns`."""

    def draw(self, rng: np.random.Generator) -> Array:
        """An unconditional field from `rng`, as (step, place), valid until the next draw."""


class KrigingSampler(ConditionalSampler):
    """A dependence's whole conditional sampler, for windows of up to `steps` steps.

    `field` makes the `GaussianField` of some places in one part of the season. `part_of_step`
    gives the part of each step, if there are several, and a window takes that of its middle. With
    `degrees_of_freedom`, each window's field is divided by one √(χ²/ν).
    """

    def __init__(
        self,
        sites: Sites,
        stations: Sites,
        steps: int,
        field: Callable[[Sites, int], GaussianField],
        degrees_of_freedom: float | None = None,
        part_of_step: Array | None = None,
    ) -> None:
        if len(stations) * steps > _MOST_OBSERVED:
            raise CatmodError(
                f"{len(stations):,} stations at {steps:,} steps are more values than the "
                f"{_MOST_OBSERVED:,} that one event can be conditioned on. Use a shorter period, "
                "daily maxima or fewer stations."
            )
        self._nu = nu = degrees_of_freedom
        self.latent = StudentT(nu) if nu else StandardNormal()
        self._place = sites.index_in(stations)
        new = self._place < 0
        self._place[new] = len(stations) + np.arange(new.sum())
        self._places = Sites(
            name=np.r_[stations.name, sites.name[new]],
            lon=np.r_[stations.lon, sites.lon[new]],
            lat=np.r_[stations.lat, sites.lat[new]],
        )
        self._field, self._stations, self._steps = field, len(stations), steps
        self._part_of_step = np.zeros(1, int) if part_of_step is None else part_of_step
        self._parts: dict[int, _Covariances] = {}

    def draw(
        self, rng: np.random.Generator, window: range, observed: LatentBounds, members: int
    ) -> Iterator[Array]:
        part, steps, stations = self._part(window), len(window), self._stations
        step, station = seen = np.nonzero(np.isfinite(observed.lower) | np.isfinite(observed.upper))
        index, error = step * stations + station, observed.error_sd[seen]
        covariance = part.among_stations[np.ix_(index, index)]
        covariance += (station[:, None] == station) * np.outer(error, error)
        precision = scipy.linalg.inv(covariance, check_finite=False) if index.size else covariance
        chain_rng, field_rng = rng.spawn(2)
        bounds = observed.lower[seen], observed.upper[seen]
        chain = _truncated(chain_rng, precision, *bounds, self._nu)
        size = int(np.clip(_BATCH_BYTES // (4 * steps * len(self._places)), 1, _MOST_IN_BATCH))
        for first in range(0, members, size):
            count = min(size, members - first)
            fields = np.empty((steps, count, len(self._places)), np.float32)
            weights = np.zeros((steps, count, stations))
            for member, (values, scale) in enumerate(islice(chain, count)):
                fields[:, member] = scale * part.field.draw(field_rng)[:steps]
                slip = scale * error * field_rng.standard_normal(stations)[station]
                miss = values - fields[step, member, station] - slip
                weights[step, member, station] = precision @ miss
            part.add_kriged(fields, weights)
            yield from (fields[:, member, self._place] for member in range(count))

    def _part(self, window: range) -> "_Covariances":
        middle = (window.start + len(window) // 2) % self._part_of_step.size
        if (part := int(self._part_of_step[middle])) not in self._parts:
            size = 8 * (2 * self._steps - 1) * len(self._places) * self._stations
            if size * (len(self._parts) + 1) > _CACHE_BYTES and self._parts:
                self._parts.popitem()
            field, shape = self._field(self._places, part), (len(self._places), self._stations)
            self._parts[part] = _Covariances(field, *shape, self._steps, size <= _CACHE_BYTES)
        return self._parts[part]


class _Covariances:
    """A field's covariances with its first places, the stations. They are `kept` if they fit."""

    def __init__(
        self, field: GaussianField, places: int, stations: int, steps: int, kept: bool
    ) -> None:
        self.field, self._stations = field, np.arange(stations)
        self._chunks = np.array_split(np.arange(places), places * stations // _PAIRS_AT_ONCE + 1)
        self._kept: dict[tuple[int, int], Array] | None = {} if kept else None
        lags = range(1 - steps, steps)
        blocks = {lag: field.covariance(self._stations, self._stations, lag) for lag in lags}
        self.among_stations = np.block(
            [[blocks[row - column] for column in range(steps)] for row in range(steps)]
        )

    def add_kriged(self, fields: Array, weights: Array) -> None:
        """Add to fields (step, member, place) the covariances times weights at the stations."""
        steps = len(fields)
        for number, rows in enumerate(self._chunks):
            total = np.zeros((*fields.shape[:2], rows.size))
            for lag in range(1 - steps, steps):
                later = slice(max(lag, 0), steps + min(lag, 0))
                earlier = slice(max(-lag, 0), steps - max(lag, 0))
                total[later] += weights[earlier] @ self._block(number, lag).T
            fields[..., rows[0] : rows[-1] + 1] += total

    def _block(self, chunk: int, lag: int) -> Array:
        kept = {} if self._kept is None else self._kept
        if (chunk, lag) not in kept:
            kept[chunk, lag] = self.field.covariance(self._chunks[chunk], self._stations, lag)
        return kept[chunk, lag]


def _truncated(
    rng: np.random.Generator, precision: Array, lower: Array, upper: Array, nu: float | None
) -> Iterator[tuple[Array, float]]:
    """Draws without end of a normal or Student-t vector within bounds, each with its scale.

    They come from one Gibbs chain. Values with loose bounds would drift together only slowly, one
    at a time, so the chain also moves them along their main axes, and is thinned more.
    """
    from catmod.toolkit._gibbs import sweep

    loose = np.flatnonzero((upper - lower) * np.sqrt(np.diag(precision)) > 2)
    directions = np.zeros((min(loose.size, _DIRECTIONS), lower.size))
    if loose.size:
        among = precision[np.ix_(loose, loose)]
        _, vectors = scipy.linalg.eigh(among, subset_by_index=(0, len(directions) - 1))
        directions[:, loose] = vectors.T
    sweeps = _LOOSE_SWEEPS if loose.size else _TIGHT_SWEEPS
    x, precision = np.clip(0.0, lower, upper), np.ascontiguousarray(precision)
    terms = (rng, x, lower, upper, precision, directions, directions @ precision, float(nu or 0))
    sweep(*terms, _BURN_IN_DRAWS * sweeps)
    while True:
        yield x, sweep(*terms, sweeps)
