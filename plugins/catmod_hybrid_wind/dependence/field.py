"""The fitted latent field that both dependences store, and its sampler."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Margins, Season, Sites
from catmod.toolkit.geometry import Projection
from catmod.toolkit.neighbours import nearest
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.dependence.rice import Rice
from catmod_hybrid_wind.distribution import HybridDistribution, month_index, runs


class WindField(FittedDependence):
    """Independent Gaussian fields, one for each time scale, plus Laplace anomalies.

    Parameters vary over `sites`, and any other place takes those of the nearest. If `sites` is
    None there is one column, for everywhere. Only the rows of `months` are fitted.
    """

    sites: Sites | None
    projection: Projection | None
    """The map that the kernels are measured on; if None, one around the simulated sites."""
    months: tuple[int, ...]
    spatial: bool
    """False after a fit at one site with no lengths stated: only the kernels' τ is then known."""
    share: Array
    """(scale, month, site): each time scale's share of the Gaussian variance."""
    kernels: Array
    """(scale, month, site, 3, 3): Λ, ordered time, east, north, in hours and kilometres."""
    nugget: Array
    """(scale,): the part of each time scale that is a site's own."""
    anomaly_kernels: Array
    """(month, site, 3, 3): the anomalies' Λ."""
    count: Array
    """(month, site): N."""
    theta: Array
    """(month, site): ϑ."""
    yearly_share: float = 0.0
    """The share of the Gaussian variance that is fixed for a season, and makes it stormy or calm.
    In space it varies as the slowest time scale does. The time scales share the rest."""

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        if len(sites) > 1:
            self.require_space()
        return WindSampler(self, sites, season)

    def with_nugget(self, nugget: float) -> Self:
        return self.model_copy(update={"nugget": np.full(self.nugget.shape, nugget)})

    def steps_per_storm(self, margins: Margins, levels: Array) -> Array:
        return Rice(margins, self, rough=True).excursion_steps(levels)

    def require_space(self) -> None:
        if not self.spatial:
            raise CatmodError(
                "the dependence was fitted at one place, which cannot tell how wind varies in "
                "space. State `lengths_km` (and `velocity_kmh`) in [dependence], and fit again."
            )

    def source(self, sites: Sites) -> Array:
        """The column of the parameters that holds at each site."""
        if self.sites is None:
            return np.zeros(len(sites), dtype=np.intp)
        return nearest(self.sites, sites.lon, sites.lat)[0]

    def gaussian_correlation(self, month: Array, source: Array, separation: Array) -> Array:
        """The Gaussian part's correlation over (hours, km east, km north), locally stationary."""
        distance = kernel.squared_distance(self.kernels[:, month, source], separation)
        moved = separation[..., 1:].any(axis=-1)
        kept = np.where(moved, 1 - self.nugget.reshape(-1, *[1] * (distance.ndim - 1)), 1)
        weather = (self.share[:, month, source] * kept * np.exp(-(np.pi**2) * distance / 2)).sum(
            axis=0
        )
        across = kernel.squared_distance(self.kernels[0, month, source], separation * (0, 1, 1))
        yearly = np.exp(-(np.pi**2) * across / 2)
        return weather + self.yearly_share * (yearly - weather)

    def summary(self) -> dict[str, float | int | str]:
        rows = np.array(self.months) - 1
        overall = kernel.overall(self.share, self.kernels)[rows]
        duration, east, north = np.median(kernel.extents(overall), axis=(0, 1))
        figures = {"duration_hours": duration}
        if self.spatial:
            velocity = np.median(kernel.velocity_kmh(overall), axis=(0, 1))
            figures |= {"length_east_km": east, "length_north_km": north}
            figures |= {"velocity_east_kmh": velocity[0], "velocity_north_kmh": velocity[1]}
        if self.yearly_share:
            figures["share that is fixed for a season"] = self.yearly_share
        if self.nugget.any():
            figures["nugget"] = self.share[:, rows].mean(axis=(1, 2)) @ self.nugget
        for scale in range(len(self.share)) if len(self.share) > 1 else ():
            durations = kernel.extents(self.kernels[scale, rows])[..., 0]
            figures[f"scale {scale + 1}: share"] = self.share[scale, rows].mean()
            figures[f"scale {scale + 1}: duration_hours"] = np.median(durations)
        if (stormy := (self.count * self.theta)[rows] > 0).any():
            durations = kernel.extents(self.anomaly_kernels[rows])[..., 0]
            figures["anomalies: duration_hours"] = np.median(durations[stormy])
            figures["anomalies: share"] = 1 - ((1 + self.theta) ** -self.count)[rows].mean()
        return {name: float(value) for name, value in figures.items()}


class WindSampler(FieldSampler):
    """X = p Σ √share·Gaussian + anomalies, whatever the windows that a year is drawn in."""

    def __init__(self, field: WindField, sites: Sites, season: Season) -> None:
        # Imported here, since Numba is slow to load.
        from catmod_hybrid_wind.sampling.anomaly_field import AnomalyField
        from catmod_hybrid_wind.sampling.moving_average import Layout, MovingAverage

        layout = Layout.of(sites, field.projection or Projection.around(sites), field.source)
        self._source = field.source(sites)
        self._month = month_index(season.days)
        self.latent = HybridDistribution(field.count, field.theta, self._source)
        gaussian = field.share * (1 + field.theta) ** -field.count * (1 - field.yearly_share)
        self._parts: list[tuple[MovingAverage, Array]] = []
        for kernels, variance, nugget in zip(field.kernels, gaussian, field.nugget, strict=True):
            own = 1.0 if len(sites) == 1 else nugget
            for independent, share in ((False, 1 - own), (True, own)):
                if share > 0:
                    average = MovingAverage(kernels, layout, season, independent)
                    self._parts.append((average, np.sqrt(share * variance).astype(np.float32)))
        self._yearly = None
        if field.yearly_share:  # one step of the slowest scale, drawn afresh
            month = Season(months=season.months[:1])
            variance = field.yearly_share * (1 + field.theta) ** -field.count
            average = MovingAverage(field.kernels[0], layout, month, independent=len(sites) == 1)
            self._yearly = average, np.sqrt(variance).astype(np.float32)
        self._anomalies = None
        if (field.count * field.theta).any():
            anomalies = field.anomaly_kernels, field.count, field.theta
            self._anomalies = AnomalyField(*anomalies, layout.points, self._source, season)

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        *seeds, last = map(
            np.random.default_rng, rng.integers(2**63, size=(len(self._parts) + 1, 2))
        )
        streams = [part.stream(seed) for (part, _), seed in zip(self._parts, seeds, strict=True)]
        anomalies = self._anomalies.draw(last) if self._anomalies else np.empty(0)
        yearly = self._yearly[0].stream(last)(range(1))[0] if self._yearly else 0
        longest = max(map(len, windows), default=0)
        total, scaled = np.empty((2, longest, self._source.size), np.float32)
        for window in windows:
            field = total[: len(window)]
            parts = [stream(window) for stream in streams]
            for start, stop in runs(self._month[window.start : window.stop]):
                steps, month = slice(start, stop), self._month[window.start + start]
                field[steps] = self._yearly[1][month, self._source] * yearly if self._yearly else 0
                for part, (_, deviation) in zip(parts, self._parts, strict=True):
                    local = deviation[month].take(self._source)
                    field[steps] += np.multiply(part[steps], local, out=scaled[steps])
                if self._anomalies:
                    self._anomalies.add(field[steps], anomalies, window.start + start, month)
            yield field[None]
