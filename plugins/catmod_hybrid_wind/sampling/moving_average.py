"""A Gaussian field of variance one as a moving average of white noise (Rychlik 2015, section 7).

Every point has its own kernel in every month, so the covariance is the non-stationary (40).
A Gaussian kernel leaves the field with almost no detail finer than a quarter of its extents.
The noise therefore lies on a lattice of that spacing, and where the steps or the grid are finer
still, the average is taken at that spacing too and interpolated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from catmod import Array, CatmodError, Season, Sites
from catmod.toolkit.geometry import Projection
from catmod.toolkit.random import normals
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.distribution import month_index, runs
from catmod_hybrid_wind.sampling import convolution
from catmod_hybrid_wind.seasonal import season_months

_NODES_PER_EXTENT = 4.0
_TAPS = 14
_SERVED_EXTENTS = np.array([4.0, 5.0, 8.0, 30.0])  # in nodes
_LEAD = _TAPS // 2 - 1
_BLOCK_VALUES, _BLOCK_KNOTS = 2_000_000, (64, 2048)
_MOST_NOISE_VALUES = 250_000_000
_SPAN = np.sqrt(convolution.KERNEL_CUT) / np.pi


@dataclass(frozen=True, eq=False)
class Layout:
    """Sites in kilometres (east, north). On a grid, `lines` has the positions of its columns
    and of its rows, and `cell` each site's place in that rectangle. `source` gives the column
    of the fitted parameters that holds at any points."""

    points: Array
    source: Callable[[Array], Array]
    lines: tuple[Array, Array] | None = None
    cell: Array | None = None

    @classmethod
    def of(cls, sites: Sites, projection: Projection, column_at: Callable[[Sites], Array]) -> Self:
        points = projection.km(sites.lon, sites.lat)

        def source(km: Array) -> Array:
            lon, lat = (km / projection.km_per_degree + (projection.lon, projection.lat)).T
            return column_at(Sites(name=np.full(lon.size, ""), lon=lon, lat=lat.clip(-90, 90)))

        if sites.grid is None or sites.cell is None:
            return cls(points, source)
        row, column = np.divmod(sites.cell, sites.grid.columns)
        index = np.column_stack([column - column.min(), row - row.min()])
        step = projection.km_per_degree * (sites.grid.lon_step, sites.grid.lat_step)
        corner = points[0] - index[0] * step
        columns, rows = index.max(axis=0) + 1
        cell = index[:, 1] * columns + index[:, 0]
        lines = corner[0] + step[0] * np.arange(columns), corner[1] + step[1] * np.arange(rows)
        whole = np.array_equal(cell, np.arange(columns * rows))
        return cls(corner + index * step, source, lines, None if whole else cell)


def interpolation_weights(points: Array, nodes: int) -> Array:
    """The matrix (point, node) that takes values at nodes 0, 1, ... to `points` among them.

    The weights are those of kriging from the nearest nodes, for a blend of short and long
    kernels. They keep the variance of any of these to within 0.1%.
    """
    first = np.floor(points).astype(int) - _LEAD
    taps = np.arange(_TAPS)

    def covariance(lag: Array) -> Array:
        return np.exp(-((np.pi * lag[..., None] / _SERVED_EXTENTS) ** 2) / 2).mean(axis=-1)

    weights = np.linalg.solve(
        covariance(taps[:, None] - taps), covariance(taps[:, None] - (points - first))
    )
    matrix = np.zeros((points.size, nodes), np.float32)
    np.put_along_axis(matrix, first[:, None] + taps, weights.T, axis=1)
    return matrix


class MovingAverage:
    """One time scale at some sites. `kernels` holds Λ with axes (month, source).

    With `independent`, each site has noise of its own and only the kernels' τ matters.
    """

    def __init__(
        self, kernels: Array, layout: Layout, season: Season, independent: bool = False
    ) -> None:
        months = season_months(season)
        self._across: tuple[Array, Array] | None = None
        self._cell = layout.cell
        source = layout.source(layout.points)
        if independent:
            points: Array = np.column_stack([np.arange(source.size), np.zeros(source.size)])
            kernels = kernel.kernel_matrix(kernel.extents(kernels)[..., 0], (0.1, 0.1), (0, 0))
            spacing: Array = np.ones(2)
        else:
            finest = kernel.extents(kernels[months]).min(axis=(0, 1))
            spacing = finest[1:] / _NODES_PER_EXTENT
            points = self._nodes(layout, spacing)
            source = source if self._across is None else layout.source(points)
        used, self._source = np.unique(source, return_inverse=True)
        kernels = kernels[:, used]

        steps = kernel.extents(kernels[months])[..., 0].min() / season.step_hours
        self._stride = max(int(steps / _NODES_PER_EXTENT), 1)
        phases = int(np.ceil(_NODES_PER_EXTENT / steps))
        unit = np.append(season.step_hours * self._stride / phases, spacing)
        self._kernels = kernels * np.outer(unit, unit)
        self._seasonal = bool(np.ptp(kernels[months], axis=0).any())
        spans = _SPAN * kernel.reach(self._kernels)
        self._spans = np.ascontiguousarray(spans[..., 1:])
        margin = spans[months].max(axis=(0, 1))
        self._halo = int(margin[0] / phases) + 2
        points = points / spacing
        self._points = points - points.min(axis=0) + np.ceil(margin[1:])
        columns, rows = (self._points.max(axis=0) + margin[1:]).astype(int) + 1
        self._lattice = (int(rows), int(columns), phases)
        self._plan_knots(season, float(rows) * columns * phases)

    def _nodes(self, layout: Layout, spacing: Array) -> Array:
        """Where the average is taken: a coarse lattice if that is fewer points, or the sites."""
        if layout.lines is None:
            return layout.points
        lines = [
            (line - line[0]) / h + _LEAD for line, h in zip(layout.lines, spacing, strict=True)
        ]
        columns, rows = (int(line[-1]) + _TAPS - _LEAD for line in lines)
        if columns * rows >= len(layout.points):
            return layout.points
        self._across = (
            interpolation_weights(lines[0], columns).T,
            interpolation_weights(lines[1], rows),
        )
        north, east = np.divmod(np.arange(columns * rows), columns)
        corner = np.array([line[0] for line in layout.lines])
        return corner + (np.column_stack([east, north]) - _LEAD) * spacing

    def _plan_knots(self, season: Season, noise_per_knot: float) -> None:
        """Knots are the times at which the average is taken, and are made a block at a time."""
        steps, lead = season.steps_per_year, _LEAD * (self._stride > 1)
        knots = steps if self._stride == 1 else (steps - 1) // self._stride + _TAPS
        step = ((np.arange(knots) - lead) * self._stride).clip(0, steps - 1)
        self._month = month_index(season.days[step * self._seasonal])
        widest = max(noise_per_knot, len(self._points))
        self._block = int(min(np.clip(_BLOCK_VALUES / widest, *_BLOCK_KNOTS), knots))
        if noise_per_knot * (self._block + 2 * self._halo) > _MOST_NOISE_VALUES:
            raise CatmodError(
                f"[simulator]: the region is {self._lattice[1] / _NODES_PER_EXTENT:,.0f} × "
                f"{self._lattice[0] / _NODES_PER_EXTENT:,.0f} times the wind's shortest length "
                "scale, which is too many to simulate. Use a smaller region or fewer sites."
            )
        phase = np.arange(self._stride) / self._stride
        self._along = interpolation_weights(_LEAD + phase, _TAPS)

    def stream(self, rng: np.random.Generator) -> Callable[[range], Array]:
        """A year's field, as a function that gives (step, site) for windows in order of start."""
        blocks = self._blocks(rng)
        held, first = np.empty((0, len(self._points)), np.float32), 0

        def take(window: range) -> Array:
            nonlocal held, first
            start = window.start // self._stride
            stop = window.stop if self._stride == 1 else window[-1] // self._stride + _TAPS
            while first + len(held) < stop:
                passed = min(start - first, len(held))
                held, first = np.concatenate([held[passed:], next(blocks)]), first + passed
            return self._at_sites(self._at_steps(held[start - first : stop - first], window))

        return take

    def _blocks(self, rng: np.random.Generator) -> Iterator[Array]:
        """The field at the nodes, with shape (knot, node), one block after another."""
        overlap = 2 * self._halo
        noise = normals(rng, (*self._lattice, overlap))
        for start in range(0, self._month.size, self._block):
            month = self._month[start : start + self._block]
            fresh = normals(rng, (*self._lattice, month.size))
            noise = np.concatenate([noise[..., -overlap:], fresh], axis=-1)
            block = np.empty((month.size, len(self._points)), np.float32)
            for first, stop in runs(month):
                out = np.empty((len(self._points), stop - first), np.float32)
                own = month[first], self._source
                kernels, spans = self._kernels[own], self._spans[own]
                convolution.moving_average(
                    noise, self._halo + first, self._points, kernels, spans, out
                )
                block[first:stop] = out.T
            yield block

    def _at_steps(self, knots: Array, window: range) -> Array:
        if self._stride == 1:
            return knots
        taps = np.lib.stride_tricks.sliding_window_view(knots, _TAPS, axis=0).transpose(0, 2, 1)
        skipped = window.start % self._stride
        if len(taps) <= 2:  # the window may be far shorter than the time between knots
            stop = skipped + len(window)
            rows = self._along[skipped:stop], self._along[: max(stop - self._stride, 0)]
            return np.concatenate([rows[0] @ taps[0], rows[1] @ taps[-1]])
        return (self._along @ taps).reshape(-1, knots.shape[1])[skipped : skipped + len(window)]

    def _at_sites(self, nodes: Array) -> Array:
        if self._across is None:
            return nodes
        east, north = self._across
        lines = (nodes.reshape(-1, len(east)) @ east).reshape(len(nodes), north.shape[1], -1)
        field = (north @ lines).reshape(len(nodes), -1)
        return field if self._cell is None else field.take(self._cell, axis=1)
