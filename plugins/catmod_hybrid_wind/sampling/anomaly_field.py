"""Laplace anomalies as one Poisson process over the whole region and season.

Each anomaly has a time, a place, a sign and a rank. A site sees those ranked under its own
density N/|S|, through its own kernel, and takes the peak from the rank's quantile in its own
distribution of peaks. So every site has exactly its stationary margin, however parameters vary,
and a storm is large everywhere it passes or nowhere.
"""

from bisect import bisect_left
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from catmod import Array, CatmodError, Season
from catmod_hybrid_wind import kernel
from catmod_hybrid_wind.anomalies import Anomalies, peak_classes
from catmod_hybrid_wind.distribution import distinct_anomalies
from catmod_hybrid_wind.sampling import convolution
from catmod_hybrid_wind.seasonal import season_months

_SPAN = np.sqrt(convolution.FARTHEST_CUT) / np.pi
_PEAK_KNOTS, _PEAK_STEP = 1024, 6.2 / 1023
_MOST_A_YEAR = 20_000_000


class AnomalyField:
    """`kernels`, `count` and `theta` have axes (month, source); `source` is each site's."""

    def __init__(
        self,
        kernels: Array,
        count: Array,
        theta: Array,
        points: Array,
        source: Array,
        season: Season,
    ) -> None:
        used, self._source = np.unique(source, return_inverse=True)
        kinds, self._kind = distinct_anomalies(count[:, used], theta[:, used])
        self._kernels = np.ascontiguousarray(
            kernel.stretched(kernels[:, used], time=1 / season.step_hours)
        )
        self._peaks = np.array([_peak_quantiles(kind) for kind in kinds])
        whitened = np.array([0 if k.gaussian else peak_classes(k)[1].sum() for k in kinds])
        self._density = whitened[self._kind] * np.sqrt(np.linalg.det(self._kernels))
        self._points, self._by_north = points, np.argsort(points[:, 1], kind="stable")
        self._north = points[self._by_north, 1]

        months = season_months(season)
        self._densest = self._density[months].max()
        self._span = _SPAN * kernel.reach(self._kernels[months]).max(axis=(0, 1))
        self._corner = np.append(0, points.min(axis=0)) - self._span
        self._size = np.append(season.steps_per_year, np.ptp(points, axis=0)) + 2 * self._span
        self._expected = self._densest * self._size.prod()
        if self._expected > _MOST_A_YEAR:
            raise CatmodError(
                f"[simulator]: the region would hold {self._expected:,.0f} anomalies a year, over "
                f"the limit of {_MOST_A_YEAR:,}. Use a smaller region or fewer `anomalies`."
            )

    def draw(self, rng: np.random.Generator) -> Array:
        """A year's anomalies in order of time: step, east, north, rank and sign."""
        anomalies = rng.random((rng.poisson(self._expected), 5))
        anomalies[:, 0].sort()
        anomalies[:, :3] = self._corner + self._size * anomalies[:, :3]
        anomalies[:, 3] = self._densest * (1 - anomalies[:, 3])
        anomalies[:, 4] = np.where(anomalies[:, 4] < 0.5, -1, 1)
        return anomalies

    def add(self, out: Array, anomalies: Array, first_step: int, month: int) -> None:
        """Add them to a field (step, site) that lies within one month."""
        ends = first_step - self._span[0], first_step + len(out) + self._span[0]
        near = anomalies[slice(*(bisect_left(anomalies[:, 0], end) for end in ends))]
        near = near[near[:, 3] < self._density[month].max()]
        near[:, 0] -= first_step
        bands = np.searchsorted(self._north, near[:, 2:3] + np.array([-1, 1]) * self._span[2])
        convolution.add_anomalies(
            out,
            near,
            bands,
            self._by_north,
            self._points,
            self._source,
            self._kernels[month],
            self._density[month],
            self._kind[month],
            self._peaks,
            _PEAK_STEP,
        )


@lru_cache(maxsize=1024)
def _peak_quantiles(anomalies: Anomalies) -> Array:
    """The size of peak that a share v of the anomalies exceed, at even steps of √(-ln v)."""
    if anomalies.gaussian:
        return np.zeros(_PEAK_KNOTS)
    scale, density = peak_classes(anomalies)
    size = 40 * scale.max() * np.linspace(0, 1, 2 * _PEAK_KNOTS) ** 2
    log_share = logsumexp(-size[:, None] / scale, axis=1, b=density / density.sum())
    return np.interp((_PEAK_STEP * np.arange(_PEAK_KNOTS)) ** 2, -log_share, size)
