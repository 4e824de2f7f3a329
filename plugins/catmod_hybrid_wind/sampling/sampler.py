"""The latent field of a year, in pieces: X = p Σ √share·Gaussian + anomalies."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from catmod import Array, FieldSampler, Season, Sites
from catmod.toolkit.geometry import Projection
from catmod_hybrid_wind.law import HybridLaw, month_index, runs
from catmod_hybrid_wind.sampling.anomaly_field import AnomalyField
from catmod_hybrid_wind.sampling.moving_average import Layout, MovingAverage

if TYPE_CHECKING:
    from catmod_hybrid_wind.dependence.field import WindField


class WindSampler(FieldSampler):
    """A year's field does not depend on the windows that it is drawn in."""

    def __init__(self, field: "WindField", sites: Sites, season: Season) -> None:
        layout = _layout(field, sites)
        self._source = field.source(sites)
        self._month = month_index(season.days)
        self.latent = HybridLaw(field.count, field.theta, self._source)
        gaussian = field.share * (1 + field.theta) ** -field.count
        self._parts: list[tuple[MovingAverage, Array]] = []
        for kernels, variance, nugget in zip(field.kernels, gaussian, field.nugget, strict=True):
            own = 1.0 if len(sites) == 1 else nugget
            for independent, share in ((False, 1 - own), (True, own)):
                if share > 0:
                    average = MovingAverage(kernels, layout, season, independent)
                    self._parts.append((average, np.sqrt(share * variance).astype(np.float32)))
        self._anomalies = None
        if (field.count * field.theta).any():
            self._anomalies = AnomalyField(
                field.anomaly_kernels, field.count, field.theta, layout.places, self._source, season
            )

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        *seeds, last = map(
            np.random.default_rng, rng.integers(2**63, size=(len(self._parts) + 1, 2))
        )
        streams = [part.stream(seed) for (part, _), seed in zip(self._parts, seeds, strict=True)]
        anomalies = self._anomalies.draw(last) if self._anomalies else np.empty(0)
        longest = max(map(len, windows), default=0)
        total, scaled = np.empty((2, longest, self._source.size), np.float32)
        for window in windows:
            field = total[: len(window)]
            field[:] = 0
            parts = [stream(window) for stream in streams]
            for start, stop in runs(self._month[window.start : window.stop]):
                steps, month = slice(start, stop), self._month[window.start + start]
                for part, (_, deviation) in zip(parts, self._parts, strict=True):
                    local = deviation[month].take(self._source)
                    field[steps] += np.multiply(part[steps], local, out=scaled[steps])
                if self._anomalies:
                    self._anomalies.add(field[steps], anomalies, window.start + start, month)
            yield field[None]


def _layout(field: "WindField", sites: Sites) -> Layout:
    projection = field.projection or Projection.around(sites)
    places = projection.km(sites.lon, sites.lat)

    def source(points: Array) -> Array:
        lon, lat = (points / projection.km_per_degree + (projection.lon, projection.lat)).T
        return field.source(Sites(name=np.full(lon.size, ""), lon=lon, lat=lat.clip(-90, 90)))

    if sites.grid is None or sites.cell is None:
        return Layout(places, source)
    row, column = np.divmod(sites.cell, sites.grid.columns)
    index = np.column_stack([column - column.min(), row - row.min()])
    step = projection.km_per_degree * (sites.grid.lon_step, sites.grid.lat_step)
    corner = places[0] - index[0] * step
    columns, rows = index.max(axis=0) + 1
    cell = index[:, 1] * columns + index[:, 0]
    lines = corner[0] + step[0] * np.arange(columns), corner[1] + step[1] * np.arange(rows)
    whole = np.array_equal(cell, np.arange(columns * rows))
    return Layout(corner + index * step, source, lines, None if whole else cell)
