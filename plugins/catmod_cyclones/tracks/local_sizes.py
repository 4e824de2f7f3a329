"""Matching the sizes of a generator's storms to the resampled record's, place by place.

The model of sizes knows only a storm's wind and latitude. But storms that come ashore are wider
for their wind than others, and vary more. Import this module only when it is needed.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from catmod import Array
from catmod_cyclones.tracks.generator import SIZE_WINDS_MS
from catmod_cyclones.tracks.map_kernels import along
from catmod_cyclones.tracks.perturbation import Perturbation
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import GALE_MS, HURRICANE_MS
from catmod_cyclones.wind.size import SizeModel
from catmod_cyclones.wind.surface import land_share

_DRAWS, _STEP_HOURS = 8, 3
_SMOOTHING_DEGREES, _WIND_POWER, _PRIOR_HOURS = 0.7, 6, 1.0
_CLASS_MS, _COAST_KM, _FEWEST_FIXES = 11.0, 100.0, 1000


def fit_sizes(record: TrackRecord, sizes: SizeModel) -> tuple[Array, Array]:
    """Maps of the mean departure of each part of a storm's structure, and for each of
    `SIZE_WINDS_MS` the root of the covariance that synthetic storms lack near land.

    The strongest storms of each place count most, and the maps fade where few storms have been.
    """
    course, weight, real, synthetic = _sample(record, sizes)
    lon, lat, wind = course
    cell = np.round(lat + 90).astype(int) * 360 + np.round(lon + 180).astype(int) % 360

    def smoothed(values: Array) -> Array:
        total = np.bincount(cell, values * weight, 181 * 360).reshape(181, 360)
        return gaussian_filter(total, _SMOOTHING_DEGREES, mode="wrap")

    strength, hours = (wind / GALE_MS) ** _WIND_POWER, smoothed(np.full(wind.size, _STEP_HOURS))
    trust = hours / (hours + _PRIOR_HOURS) / np.maximum(smoothed(strength), 1e-12)
    shift = np.array([smoothed(strength * part) * trust for part in real], np.float32).round(2)

    real = real - along(shift, course)
    coastal = land_share(lon, lat, _COAST_KM) > 0
    roots = np.zeros((len(SIZE_WINDS_MS), len(shift), len(shift)))
    for root, middle in zip(roots, SIZE_WINDS_MS, strict=True):
        if (near := coastal & (np.abs(wind - middle) < _CLASS_MS)).sum() >= _FEWEST_FIXES:
            more, less = (np.cov(x[:, near], aweights=weight[near]) for x in (real, synthetic))
            scale = np.sqrt(np.diag(less))
            values, vectors = np.linalg.eigh((more - less) / np.outer(scale, scale))
            root[:] = scale[:, None] * (vectors * np.sqrt(values.clip(0, 1))) @ vectors.T
    return shift, roots


def _sample(record: TrackRecord, sizes: SizeModel) -> tuple[Array, Array, Array, Array]:
    """Fixes of resampled storms at gale force: their lon, lat and wind; their weights; and the
    anomalies of their structure, and of a synthetic one on the same course."""
    rng, perturbation, columns = np.random.default_rng(0), Perturbation(), []
    for storm in record.storms():
        hourly, draws = storm.hourly(), _DRAWS if storm.wind.max() >= HURRICANE_MS else 1
        for _ in range(draws):
            new = perturbation.apply(hourly, rng, sizes)
            course = new.lon, new.lat, new.wind
            synthetic = sizes.storm(0, new.hours, *course, rng)
            weight = np.full(new.hours.size, 1 / draws)
            rows = np.vstack([*course, weight, sizes.anomaly(new), sizes.anomaly(synthetic)])
            columns.append(rows[:, (new.wind >= GALE_MS) & (new.hours % _STEP_HOURS == 0)])
    table = np.ascontiguousarray(np.hstack(columns))
    parts = (len(table) - 4) // 2
    return table[:3], table[3], table[4:-parts], table[-parts:]
