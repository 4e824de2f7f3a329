"""Spectral simulation on a grid, and at scattered points through a lattice laid over them."""

from collections.abc import Iterator

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.toolkit.correlation import CoxIsham, whittle
from catmod.toolkit.fields._bands import LatticeField, Terms
from catmod.toolkit.fields._kernels import gather, interpolate
from catmod.toolkit.fields._waves import RandomWaves
from catmod.toolkit.geometry import Projection

_WHITE_VARIANCE = 0.014
"""So little variance in the shortest waves may become white noise. It bounds the error in
correlation that this causes; with more, the waves are drawn at random."""
_RADIANS_PER_NODE = 1.0  # of the shortest wave, at which cubic interpolation is good to 2%
_FEWEST_NODES, _MOST_NODES = 64, 768
_SHORTEST_RUNS = 20  # of neighbouring nodes, on average, that are worth copying whole
_MOST_VALUES = 1_000_000  # of several events that are drawn at once
_NODE_TO_NODE = (0.002, 0.02)
"""The fall of the correlation from one node to the next: the least that is worth resolving, and the
most at which a point may take the nearest node."""


def _wanted_cutoff(correlation: CoxIsham, white: float) -> Array:
    """The half-sides of a rectangle of wavenumbers that leaves out under `white`.

    Outside the circle of radius k (in reciprocal ranges) lies (1 + k²)^-κ, and the square around
    it leaves out as much as a circle at least 1.09 times as wide.
    """
    radius = np.sqrt(white ** (-1 / correlation.smoothness) - 1) / 1.09
    return radius * np.sqrt(np.diag(np.linalg.inv(correlation.ranges)))


def grid_field(
    correlation: CoxIsham,
    projection: Projection,
    sites: Sites,
    lags: Array,
    deformed: Array | None = None,
) -> "GridField | ScatteredField":
    """The field on a grid, whose cells may have been moved to the points `deformed`.

    Moved cells take the nearest node of a lattice that has no more nodes than their grid, so they
    cost no more. Where that would be too coarse for the correlation, they are interpolated.
    """
    assert sites.grid is not None and sites.cell is not None
    row, column = (index - index.min() for index in np.divmod(sites.cell, sites.grid.columns))
    if deformed is None:
        spacing = projection.km_per_degree * [sites.grid.lon_step, sites.grid.lat_step]
        return GridField(correlation, np.column_stack([column, row]) * spacing, spacing, lags)
    ranges = np.diag(np.linalg.inv(correlation.ranges)) ** -0.5
    apart = np.geomspace(1e-6, 1, 200)
    fine, coarse = np.interp(_NODE_TO_NODE, 1 - whittle(apart, correlation.smoothness), apart)
    area = np.prod(np.ptp(deformed, axis=0) / ranges)
    side = np.sqrt(area / (row.max() + 1) / (column.max() + 1))
    if side > coarse:
        return ScatteredField(correlation, deformed, lags)
    return GridField(correlation, deformed, max(side, fine) * ranges, lags)


class SpectralField:
    points: Array
    """The sites on the lattice, in km."""

    def __init__(
        self, correlation: CoxIsham, cutoff: Array, x: Array, y: Array, lags: Array, white: float
    ) -> None:
        self.lattice = LatticeField(correlation, cutoff, x, y, lags)
        rest = max(1 - self.lattice.variance, 0.0)
        self.waves = None
        if rest > white:
            self.waves = RandomWaves(correlation, cutoff, rest, lags, self.lattice.times)
        self._left_out = 0.0 if self.waves else rest

    def terms(self, keys: Array, velocities: Array) -> Iterator[Terms]:
        """What `draw` takes to give several events at once, step after step."""
        many = self.lattice.most_steps * len(self.points) > _MOST_VALUES
        return self.lattice.terms(keys, velocities, singly=many or bool(self.waves))

    def _room(self, steps: Array) -> Array:
        return np.empty((len(steps), len(self.points)), np.float32)

    def _terms(self, rng: np.random.Generator, velocity: Array) -> Terms:
        key = rng.bit_generator.random_raw((1, 2))
        return next(self.lattice.terms(key, np.array([velocity], float)))


class GridField(SpectralField):
    """Each of `points` (km) takes the nearest node of a lattice with this `spacing`."""

    def __init__(self, correlation: CoxIsham, points: Array, spacing: Array, lags: Array) -> None:
        self.points = points - points.min(axis=0)
        column, row = np.rint(self.points / spacing).astype(int).T
        x, y = spacing[0] * np.arange(column.max() + 1), spacing[1] * np.arange(row.max() + 1)
        cutoff = np.minimum(_wanted_cutoff(correlation, _WHITE_VARIANCE), np.pi / spacing)
        super().__init__(correlation, cutoff, x, y, lags, _WHITE_VARIANCE)
        node = row * x.size + column
        whole = np.array_equal(node, np.arange(x.size * y.size))
        self._node = None if whole else node.astype(np.uint32)
        runs = np.r_[0, np.flatnonzero(np.diff(node) != 1) + 1, node.size]
        self._runs = runs if runs.size * _SHORTEST_RUNS < node.size else runs[:0]
        self.white = np.full(len(points), self._left_out)

    def draw(self, rng: np.random.Generator, velocity: Array, terms: Terms | None = None) -> Array:
        quarter = self.lattice.east, self.lattice.north
        extra = self.waves.on_lattice(rng, velocity, *quarter) if self.waves else None
        field = self.lattice.draw(terms or self._terms(rng, velocity), extra)
        field = field.reshape(len(field), -1)
        if self._node is None:
            return field
        gather(field, self._node, self._runs, out := self._room(field))
        return out


class ScatteredField(SpectralField):
    """Time and memory grow in proportion to the number of points."""

    def __init__(
        self, correlation: CoxIsham, points: Array, lags: Array, white: float = _WHITE_VARIANCE
    ) -> None:
        self.points = points - points.min(axis=0)
        extent = np.maximum(self.points.max(axis=0), 1e-6)
        # A finer lattice than this would cost more than the random waves that it saves.
        nodes = np.clip(2 * np.sqrt(len(points)), _FEWEST_NODES, _MOST_NODES)
        cutoff = np.minimum(_wanted_cutoff(correlation, white), _RADIANS_PER_NODE * nodes / extent)
        spacing = _RADIANS_PER_NODE / cutoff
        first, fraction = np.divmod(self.points / spacing, 1)
        self._column, self._row = np.ascontiguousarray(first.T, dtype=np.int32)
        x, y = (
            step * np.arange(-1, last + 3)
            for step, last in zip(spacing, first.max(axis=0), strict=True)
        )
        super().__init__(correlation, cutoff, x, y, lags, white)
        across, up = _cubic_weights(fraction[:, 0]), _cubic_weights(fraction[:, 1])
        self._weights = up.astype(np.float32), across.astype(np.float32)
        # Interpolation smooths a little variance away. It comes back as white noise.
        offsets = np.arange(-3, 4)
        nearby = sum(band.covariance(*np.outer(spacing, offsets)) for band in self.lattice.bands)
        kept = np.einsum("pj,ji,pi->p", _by_offset(up), nearby, _by_offset(across))
        self.white = np.maximum(self._left_out + self.lattice.variance - kept, 0)

    def draw(self, rng: np.random.Generator, velocity: Array, terms: Terms | None = None) -> Array:
        lattice = self.lattice.draw(terms or self._terms(rng, velocity))
        interpolate(lattice, self._row, self._column, *self._weights, out := self._room(lattice))
        if self.waves:
            self.waves.add_at(rng, velocity, self.points, out)
        return out


def _cubic_weights(f: Array) -> Array:
    """Lagrange's weights on the nodes -1, 0, 1 and 2 for a point at `f`."""
    a, b, c = f + 1, f - 1, f - 2
    return np.column_stack([-f * b * c / 6, a * b * c / 2, -a * f * c / 2, a * f * b / 6])


def _by_offset(weights: Array) -> Array:
    """The sums of products of two of a point's weights, by their offset from -3 to 3."""
    sums = [(weights[:, apart:] * weights[:, : 4 - apart]).sum(axis=1) for apart in range(4)]
    return np.column_stack([*sums[:0:-1], *sums])
