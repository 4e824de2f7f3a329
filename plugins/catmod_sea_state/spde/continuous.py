"""Drawing fields that run on through time."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from catmod import Array, FieldSampler
from catmod.toolkit.distributions import StandardNormal
from catmod_sea_state.spde.drift import Drift
from catmod_sea_state.spde.markov import MarkovNoise
from catmod_sea_state.spde.persistence import TimeScale
from catmod_sea_state.spde.sampling import MeshSampler
from catmod_sea_state.spde.simd import LANES

_MOST_DENSE_SITES = 400
_DENSE_BATCH_VALUES = 150_000


class NoiseMap(Protocol):
    """A linear map from white noises, one for each variable, to fields at the sites."""

    sizes: list[int]
    """The length of each variable's noise."""
    steps: int
    """How many steps to map at once."""

    def turn(self, noise: Array, change: Array) -> None:
        """Add to each drifting pair of the first noise its own value times `change`."""

    def fields(self, noises: Sequence[Array]) -> Array:
        """From noises with shape (step, size) to fields with shape (variable, step, site)."""


class MeshMap:
    """By sparse solves. A noise has an entry for each node, and then one for each site's nugget.

    The first field is driven by its own noise W, and the second by h W + √(1 - h²) V.
    """

    steps = LANES

    def __init__(self, space: MeshSampler, drift: Drift | None) -> None:
        self._space, self._nodes = space, space.own.size
        self._modes = None if drift is None else drift.modes.astype(np.float32)
        self.sizes = [self._nodes + space.size] * len(space.smoothers)

    def turn(self, noise: Array, change: Array) -> None:
        assert self._modes is not None
        pairs = (noise[:, : self._nodes] @ self._modes).view(np.complex64)
        noise[:, : self._nodes] += (pairs * change).view(np.float32) @ self._modes.T

    def fields(self, noises: Sequence[Array]) -> Array:
        space, nodes = self._space, self._nodes
        drivers = [np.ascontiguousarray(noise[:, :nodes].T) for noise in noises]
        if len(drivers) == 2:
            drivers[1] *= space.own
            drivers[1] += space.shared * drivers[0]
        return space.fields(drivers, np.stack([noise[:, nodes:] for noise in noises]))


class DenseMap:
    """By one matrix for each noise, with shape (size, variable, site): quicker at a few sites.

    The first noise opens with the drifting pairs.
    """

    def __init__(self, loadings: Sequence[Array]) -> None:
        self._shape = loadings[0].shape[1:]
        self._loadings = [each.reshape(len(each), -1).astype(np.float32) for each in loadings]
        self.sizes = [len(each) for each in loadings]
        self.steps = int(np.clip(_DENSE_BATCH_VALUES // sum(self.sizes), LANES, 2048))

    @classmethod
    def at_one_site(cls, rho: float | None) -> "DenseMap":
        """For one variable, or with `rho` for two."""
        if rho is None:
            return cls([np.ones((1, 1, 1))])
        own = (1 + rho**2) ** -0.5
        return cls(list(np.reshape([1, rho * own, 0, own], (2, 1, 2, 1))))

    @classmethod
    def of(cls, space: MeshSampler, drift: Drift | None) -> "DenseMap":
        """The fields of `MeshMap`, from just the part of the noise that the sites can see."""
        count, sites = len(space.smoothers), np.arange(space.size)
        kernels = [space.kernels(sites, variable) for variable in range(count)]
        driven = [kernels]
        if count == 2:
            driven = [[kernels[0], space.shared * kernels[1]], [space.own * kernels[1]]]
        loadings = []
        for index, columns in enumerate(map(np.hstack, driven)):
            turning = np.empty((0, columns.shape[1]))
            if index == 0 and drift is not None:
                turning = drift.modes.T @ columns
                columns = columns - drift.modes @ turning
            values, vectors = np.linalg.eigh(columns.T @ columns)
            still = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
            nugget = space.nuggets[index] ** 0.5 * np.eye(sites.size, columns.shape[1])
            rows = np.vstack([turning, still, nugget]).reshape(-1, count - index, sites.size)
            loadings.append(np.pad(rows, [(0, 0), (index, 0), (0, 0)]))
        return cls(loadings)

    def turn(self, noise: Array, change: Array) -> None:
        pairs = noise[:, : 2 * change.shape[1]].view(np.complex64)
        pairs += pairs * change

    def fields(self, noises: Sequence[Array]) -> Array:
        total = sum(noise @ each for noise, each in zip(noises, self._loadings, strict=True))
        return np.reshape(total, (-1, *self._shape)).transpose(1, 0, 2)


def noise_map(space: MeshSampler, drift: Drift | None) -> NoiseMap:
    """The quicker of the two maps for these sites."""
    few = space.size <= min(_MOST_DENSE_SITES, space.own.size // 4)
    return DenseMap.of(space, drift) if few else MeshMap(space, drift)


class ContinuousSampler(FieldSampler):
    """Fields whose noises persist, and the first of which drifts.

    `scales` holds each noise's time scales, and `frequencies` those of the drift, in radians an
    hour. A year's field depends on where the first window starts, and not on how it is cut.
    """

    latent = StandardNormal()

    def __init__(
        self,
        mapping: NoiseMap,
        scales: Sequence[Sequence[TimeScale]],
        step_hours: float,
        frequencies: Array | None = None,
    ) -> None:
        self._map, self._scales, self._step_hours = mapping, scales, step_hours
        self._angles = step_hours * (np.empty(0) if frequencies is None else frequencies)
        turns = np.exp(1j * np.outer(np.arange(mapping.steps), self._angles))
        self._turns = turns.astype(np.complex64)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        if not windows:
            return
        batches, start = self._batches(rng), windows[0].start
        ready = next(batches)
        for window in windows:
            missing = window.stop - start - ready.shape[1]
            if missing > 0:
                more = [next(batches) for _ in range(0, missing, self._map.steps)]
                ready = np.concatenate([ready, *more], axis=1)
            ready, start = ready[:, window.start - start :], window.start
            yield ready[:, : len(window)].copy()

    def _batches(self, rng: np.random.Generator) -> Iterator[Array]:
        steps = self._map.steps
        noises = [np.empty((steps, size), np.float32) for size in self._map.sizes]
        parts = [
            (scale.drifts, MarkovNoise(scale, self._step_hours, noise.shape[1], rng), noise)
            for scales, noise in zip(self._scales, noises, strict=True)
            for scale in scales
        ]
        angles = np.zeros(self._angles.size)
        while True:
            for noise in noises:
                noise[:] = 0
            for drifts, part, noise in parts:
                if drifts:
                    part.add_to(noise)
            if angles.size:
                turns = self._turns * np.exp(1j * angles).astype(np.complex64)
                self._map.turn(noises[0], turns - 1)
                angles += steps * self._angles
            for drifts, part, noise in parts:
                if not drifts:
                    part.add_to(noise)
            yield self._map.fields(noises)
