"""The fitted latent field that both dependences store."""

from typing import Self

import numpy as np

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Season, Sites
from catmod.toolkit.geometry import Projection
from catmod.toolkit.neighbours import nearest
from catmod_hybrid_wind import kernel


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

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        from catmod_hybrid_wind.sampling.sampler import WindSampler

        if len(sites) > 1:
            self.require_space()
        return WindSampler(self, sites, season)

    def with_nugget(self, nugget: float) -> Self:
        return self.model_copy(update={"nugget": np.full(self.nugget.shape, nugget)})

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
        return (self.share[:, month, source] * kept * np.exp(-(np.pi**2) * distance / 2)).sum(
            axis=0
        )

    def summary(self) -> dict[str, float | int | str]:
        rows = np.array(self.months) - 1
        overall = kernel.overall(self.share, self.kernels)[rows]
        duration, east, north = np.median(kernel.extents(overall), axis=(0, 1))
        figures = {"duration_hours": duration}
        if self.spatial:
            velocity = np.median(kernel.velocity_kmh(overall), axis=(0, 1))
            figures |= {"length_east_km": east, "length_north_km": north}
            figures |= {"velocity_east_kmh": velocity[0], "velocity_north_kmh": velocity[1]}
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
