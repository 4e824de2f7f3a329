"""Λ for each site and month, from the field's gradients (Rychlik 2015, section 5).

Difference quotients understate a gradient unless steps are far below the field's extents. The
correlation over a step q holds the same information without that bias: qΛqᵀ = -2 ln ρ(q) / π².
"""

import numpy as np

from catmod import Array, CatmodError, Observations, Sites
from catmod.toolkit.jit import compiled
from catmod.toolkit.neighbours import k_nearest, smooth
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.dependence.filtering import LEAST_CORRELATION
from catmod_hybrid_wind.distribution import month_index
from catmod_hybrid_wind.seasonal import month_weights, season_months

_STATION_RANKS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48])
_FEWEST_FOR_A_NUGGET, _MOST_NUGGET = 6, 0.9
_MONTHS_POOLED = 0.7  # the deviation of the Gaussian weights over neighbouring months
_WIDEST_RATIO = 2.5  # of a kernel's extents to those of the scale's median kernel
_MOST_ANISOTROPY = 0.85
_LONGEST_KM, _LONGEST_HOURS = 20_000.0, 20_000.0


class Gradients:
    """The fit of one time scale after another to the same sites, at `positions` in kilometres.

    On a grid each cell is compared with the eight around it. Stations are compared with near
    and farther ones, and the correlation that is missing at no distance is the nugget.
    """

    def __init__(
        self, observations: Observations, positions: Array, usable: Array, smoothing_km: float
    ) -> None:
        self._sites, self._usable, self._smoothing_km = observations.sites, usable, smoothing_km
        self._hours = observations.hazard.season.step_hours
        self._months = season_months(observations.hazard.season)
        self._rows, self._month = observations.rows_with_lag(1), month_index(observations.day)
        self._neighbours = _neighbours(self._sites, positions)
        self._offset = positions[self._neighbours[:, 1:]] - positions[:, None]

    def fit(self, series: Array, spatial: bool) -> tuple[Array, float]:
        """Λ with axes (month, site), and the nugget. Unless `spatial`, only τ means anything."""
        neighbours = np.ascontiguousarray(self._neighbours[:, : None if spatial else 1])
        by_site = np.ascontiguousarray(series.T, dtype=np.float32)
        sums = _pair_sums(by_site, neighbours, self._rows, self._month)
        sums = np.tensordot(month_weights(_MONTHS_POOLED), sums, axes=1)
        norm = np.sqrt(sums[..., 0] * sums[..., 1])
        same, ahead, behind = np.moveaxis(sums[..., 2:], -1, 0) / np.where(norm > 0, norm, np.nan)

        matrix = np.tile(np.eye(3), (12, len(self._sites), 1, 1))
        in_time = _squared_distance(ahead[..., 0]) / self._hours**2
        matrix[..., 0, 0] = np.maximum(in_time, _LONGEST_HOURS**-2)
        nugget = 0.0
        if spatial:
            nugget = self._nugget(same[self._months, :, 1:])
            matrix[..., 1:, 1:] = self._in_space(same[..., 1:] / (1 - nugget))
            mixed = self._mixed(ahead[..., 1:], behind[..., 1:])
            matrix[..., 0, 1:] = matrix[..., 1:, 0] = mixed
        return self._smoothed(matrix), nugget

    def _nugget(self, correlation: Array) -> float:
        if self._sites.grid is not None or len(self._sites) < _FEWEST_FOR_A_NUGGET:
            return 0.0
        square = np.broadcast_to((self._offset**2).sum(axis=-1), correlation.shape)
        seen = correlation > LEAST_CORRELATION
        if np.unique(square[seen]).size < _FEWEST_FOR_A_NUGGET:
            return 0.0
        rho = correlation[seen]
        intercept = np.polyfit(square[seen], np.log(rho), 1, w=rho)[1]
        return float(np.clip(1 - np.exp(intercept), 0, _MOST_NUGGET))

    def _in_space(self, correlation: Array) -> Array:
        """As a circle plus two terms of ellipticity, which stay 0 where sites lie on a line."""
        east, north = np.moveaxis(self._offset, -1, 0)
        design = np.stack([east**2 + north**2, east**2 - north**2, 2 * east * north], axis=-1)
        ridge = (1e-4 if self._sites.grid else 0.05) * np.array([1e-6, 1, 1])
        distance = -2 * np.log(np.maximum(correlation, LEAST_CORRELATION)) / np.pi**2
        mean, *shape = _least_squares(design, distance, correlation, ridge)
        mean = np.maximum(mean, _LONGEST_KM**-2)
        stretch, skew = shape / np.maximum(np.hypot(*shape) / (_MOST_ANISOTROPY * mean), 1)
        return np.moveaxis(
            np.array([[mean + stretch, skew], [skew, mean - stretch]]), (0, 1), (2, 3)
        )

    def _mixed(self, ahead: Array, behind: Array) -> Array:
        """A neighbour downstream is more alike one step later than one step earlier."""
        lead = (_squared_distance(ahead) - _squared_distance(behind)) / (4 * self._hours)
        terms = _least_squares(self._offset, lead, np.minimum(ahead, behind), np.full(2, 1e-4))
        return np.moveaxis(terms, 0, -1)

    def _smoothed(self, matrix: Array) -> Array:
        """Smoothed in space, kept near the median kernel, and made a valid covariance."""
        unknown = ~(self._usable & np.isfinite(matrix).all(axis=(2, 3)))
        matrix[unknown] = np.nan
        matrix = smooth(self._sites, matrix.swapaxes(0, 1), self._smoothing_km).swapaxes(0, 1)
        matrix[np.setdiff1d(np.arange(12), self._months)] = matrix[self._months[0]]
        if not np.isfinite(matrix).all():
            raise CatmodError(
                "in some month no two values are one step apart, or no two sites have data at "
                "the same time, so the wind's extents cannot be fitted. Raise [observations] "
                "`step_hours`, or state `lengths_km`."
            )
        size = kernel.extents(matrix)
        median = np.median(size[self._months], axis=(0, 1))
        ratio = size / size.clip(median / _WIDEST_RATIO, median * _WIDEST_RATIO)
        return kernel.positive_definite(matrix * ratio[..., None] * ratio[..., None, :])


def _squared_distance(correlation: Array) -> Array:
    return -2 * np.log(correlation.clip(LEAST_CORRELATION, 1 - 1e-10)) / np.pi**2


def _least_squares(design: Array, target: Array, correlation: Array, ridge: Array) -> Array:
    """The terms, with axes (term, month, site), of a fit over each site's neighbours.

    A logarithm's error is inverse to the correlation, hence the weights.
    """
    weight = np.nan_to_num(np.maximum(correlation, LEAST_CORRELATION) ** 2)
    normal = np.einsum("msk,ski,skj->msij", weight, design, design)
    right = np.einsum("msk,ski->msi", weight * np.nan_to_num(target), design)
    size = np.trace(normal, axis1=-2, axis2=-1)[..., None, None]
    solvable = normal + np.where(size > 0, size, 1) * np.diag(ridge)
    terms = np.where(size > 0, np.linalg.solve(solvable, right[..., None]), np.nan)
    return np.moveaxis(terms[..., 0], -1, 0)


def _neighbours(sites: Sites, positions: Array) -> Array:
    """For each site: itself, and then those that it is compared with."""
    ranks = _STATION_RANKS
    if sites.grid is not None and sites.cell is not None:
        positions, ranks = np.column_stack(np.divmod(sites.cell, sites.grid.columns)), np.arange(9)
    index = k_nearest(positions, positions, ranks[ranks < len(sites)] + 1)[1]
    index[:, 0] = np.arange(len(sites))
    return index


@compiled()
def _pair_sums(series: Array, neighbours: Array, rows: Array, month: Array) -> Array:
    """Sums of products for each site x of `series` (site, time) and its neighbours y.

    The result has axes (month, site, neighbour, product). The products, over the `rows` t at
    which all four values are known, are xx, yy and xy, each the mean of t and t + 1, and then
    x(t) y(t + 1) and x(t + 1) y(t).
    """
    sums = np.zeros((12, *neighbours.shape, 5))
    for site in range(len(neighbours)):
        for slot in range(neighbours.shape[1]):
            x, y = series[site], series[neighbours[site, slot]]
            for row in rows:
                x0, x1 = np.float64(x[row]), np.float64(x[row + 1])
                y0, y1 = np.float64(y[row]), np.float64(y[row + 1])
                if not np.isnan(x0 + x1 + y0 + y1):
                    m = month[row]
                    sums[m, site, slot, 0] += (x0 * x0 + x1 * x1) / 2
                    sums[m, site, slot, 1] += (y0 * y0 + y1 * y1) / 2
                    sums[m, site, slot, 2] += (x0 * y0 + x1 * y1) / 2
                    sums[m, site, slot, 3] += x0 * y1
                    sums[m, site, slot, 4] += x1 * y0
    return sums
