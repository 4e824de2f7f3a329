"""The empirical semivariogram."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from catmod import Array, CatmodError
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors

_MOST_BINS = 10_000


@dataclass(frozen=True, eq=False)
class Sample:
    """The data behind an empirical semivariogram, and how its pairs are chosen.

    `points` is (point, 3), on a sphere of `radius` or on a plane if that is 0. `values` is
    (field, point). `carry` is each field's correlation with the one before, if any.
    """

    points: Array
    values: Array
    radius: float
    direction: float | None = None
    tolerance: float = 90.0
    carry: Array | None = None

    def binned(self, edges: Array) -> "EmpiricalVariogram":
        from catmod_variogram.kernels import bin_pairs

        axis = np.ptp(self.points, axis=0).argmax()
        order = np.argsort(self.points[:, axis], kind="stable")
        points = np.ascontiguousarray(self.points[order].T)
        values = np.ascontiguousarray(self.values.T[order], dtype=float)
        present = np.isfinite(values)
        # The margin keeps pairs that lie exactly on the sector's edge, as on a lattice.
        cosine = 0.0 if self.direction is None else np.cos(np.radians(self.tolerance)) - 1e-12
        pairs, distance, squares = bin_pairs(
            points,
            points[axis],
            np.where(present, values, 0.0),
            present.astype(float),
            edges,
            self.radius,
            np.radians(self.direction or 0.0),
            cosine,
        ).T
        count = np.where(pairs > 0, pairs, np.nan)
        return EmpiricalVariogram(
            edges, pairs.astype(np.int64), distance / count, squares / (2 * count), self
        )


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """For each bin: the number of pairs, their mean distance and half their mean squared
    difference. The last two are NaN in an empty bin. Adding two pools their pairs."""

    edges: Array
    pairs: Array
    distance: Array
    semivariance: Array
    sample: Sample | None = None

    def table(self) -> pd.DataFrame:
        """A row for each bin: its edges, its `pairs`, their mean `distance` and `semivariance`."""
        return pd.DataFrame(
            {
                "from": self.edges[:-1],
                "to": self.edges[1:],
                "pairs": self.pairs,
                "distance": self.distance,
                "semivariance": self.semivariance,
            }
        )

    def __add__(self, other: "EmpiricalVariogram") -> Self:
        if not np.array_equal(self.edges, other.edges):
            raise CatmodError("Only variograms with the same bins can be pooled. Set `bins`.")
        pairs = self.pairs + other.pairs

        def mean(mine: Array, theirs: Array) -> Array:
            total = np.nansum([mine * self.pairs, theirs * other.pairs], axis=0)
            return total / np.where(pairs > 0, pairs, np.nan)

        return replace(
            self,
            pairs=pairs,
            distance=mean(self.distance, other.distance),
            semivariance=mean(self.semivariance, other.semivariance),
            sample=None,
        )

    def require_sample(self, purpose: str) -> Sample:
        """The data behind the bins. If they were not kept, the error says that `purpose` needs
        them.
        """
        if self.sample is None:
            raise CatmodError(
                f"{purpose} needs the data themselves. Pass the result of one call of "
                "`empirical_variogram`, with several fields as rows of `values`."
            )
        return self.sample


def empirical_variogram(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    distance: Literal["great-circle", "planar"] = "great-circle",
    bins: int | ArrayLike = 15,
    max_distance: float | None = None,
    direction: float | None = None,
    tolerance: float = 22.5,
) -> EmpiricalVariogram:
    """Matheron's semivariogram: half the mean squared difference between points, by distance.

    Args:
        x: The points' longitudes in degrees, or their first coordinate on a plane.
        y: Their latitudes, or their second coordinate.
        values: One value for each point, or a row for each of several fields, which are pooled. NaN
            is a gap.
        distance: "great-circle" for kilometres on the Earth, or "planar" for the units of `x` and
            `y`.
        bins: The edges, or the number of equal bins. A bin includes its upper edge.
        max_distance: The end of the equal bins. By default it is a third of the diagonal of the
            points' bounding box.
        direction: Keep only the pairs that lie along this bearing, in degrees clockwise from north.
        tolerance: How many degrees a pair may be off that bearing.

    Returns:
        The variogram, whose `table` gives the bins. Add two of them to pool their pairs.

    Example:
        ```python
        empirical = empirical_variogram(lon, lat, values, bins=10, max_distance=200)
        fitted = fit_variogram(empirical, "exponential")
        ```
    """
    x, y, values = (np.asarray(each, dtype=float) for each in (x, y, values))
    if x.ndim != 1 or y.shape != x.shape or values.ndim > 2 or values.shape[-1:] != x.shape:
        raise CatmodError(
            f"x {x.shape} and y {y.shape} must have the shape (point,), and values "
            f"{values.shape} the shape (point,) or (field, point)."
        )
    if x.size < 2 or not np.isfinite([x, y]).all() or np.isinf(values).any():
        raise CatmodError(
            "A variogram needs two or more points, finite positions, and finite values or NaN."
        )
    if not 0 < tolerance <= 90 or not np.isfinite(direction or 0):
        raise CatmodError("Give `direction` in degrees, and `tolerance` above 0 and up to 90.")
    if distance == "planar":
        points, radius = np.column_stack([x, y, np.zeros_like(x)]), 0.0
    elif distance != "great-circle":
        raise CatmodError(f'`distance` is "great-circle" or "planar", not {distance!r}.')
    elif np.abs(y).max() > 90 or np.abs(x).max() > 360:
        raise CatmodError('x and y are not longitude and latitude. Pass `distance="planar"`.')
    else:
        points, radius = EARTH_RADIUS_KM * unit_vectors(x, y), EARTH_RADIUS_KM
    sample = Sample(points, np.atleast_2d(values), radius, direction, tolerance)
    return sample.binned(_edges(bins, max_distance, diagonal(points)))


def diagonal(points: Array) -> float:
    """The length of the diagonal of the points' bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _edges(bins: int | ArrayLike, max_distance: float | None, extent: float) -> Array:
    if isinstance(bins, int | np.integer):
        reach = extent / 3 if max_distance is None else max_distance
        if not (1 <= bins <= _MOST_BINS and 0 < reach < np.inf):
            raise CatmodError(
                f"Cannot make {bins} bins up to a distance of {reach:g}. Give 1 to "
                f"{_MOST_BINS:,} `bins`, a positive `max_distance`, and points that differ."
            )
        return np.linspace(0, reach, bins + 1)
    edges = np.array(bins, dtype=float)
    if max_distance is not None:
        raise CatmodError("Give `bins` as edges or give `max_distance`, not both.")
    rising = edges.ndim == 1 and edges.size > 1 and (np.diff(edges) > 0).all()
    if not (rising and edges[0] >= 0 and np.isfinite(edges[-1])):
        raise CatmodError("The edges in `bins` must be two or more rising distances, from 0 up.")
    return edges
