"""Splitting a series into time scales by filtering (Rychlik 2015, appendix B, step 2)."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import fft

from catmod import Array, Observations
from catmod_hybrid_wind.distribution import runs

_BINS = 200
_ROUNDS = 300
_FADING_STEPS = 24
_LEAST_SHARE = 0.005
LEAST_CORRELATION = 0.02
"""Over one step. A scale with less is noise, whose τ cannot be told from about one step."""


def time_scales(
    observations: Observations, series: Array, periods_days: Sequence[float], refine: bool
) -> Iterator[Array]:
    """Parts of `series` (time, site), slowest first, whose variances add up to the whole's.

    The filters first cut the spectrum at `periods_days`, as in the paper. But a Gaussian
    correlation has most of its power at the lowest frequencies, so sharp bands are not what the
    model's scales look like. With `refine`, each filter is made its scale's share of the model's
    spectrum, and the scales are fitted again, until the two agree.
    """
    if not periods_days:
        yield series
        return
    seasons = [slice(*run) for run in runs(observations.year)]
    spectra = [fft.dct(_bridged(series[rows]), norm="ortho", axis=0) for rows in seasons]
    frequencies = [np.pi * np.arange(len(spectrum)) / len(spectrum) for spectrum in spectra]
    cuts = 2 * np.pi / (np.array(periods_days) * observations.hazard.season.steps_per_day)
    frequency, power = _pooled_spectrum(frequencies, spectra)
    sharp = np.eye(cuts.size + 1)  # (scale, band)
    bands = sharp[:, cuts.searchsorted(frequency)]
    present = bands @ power > (_LEAST_SHARE if refine else 0)
    mixture = _fit_mixture(bands[present], frequency, power) if refine else None
    missing = np.isnan(series)

    @cache
    def filters(steps: int) -> Array:
        own = np.pi * np.arange(steps) / steps
        gain = (
            sharp[present][:, cuts.searchsorted(own)] if mixture is None else _shares(*mixture, own)
        )
        return np.sqrt(gain, dtype=np.float32)

    for scale in range(len(filters(1))):
        part = np.empty(series.shape, np.float32)
        for rows, spectrum in zip(seasons, spectra, strict=True):
            filtered = filters(len(spectrum))[scale, :, None] * spectrum
            part[rows] = fft.idct(filtered, norm="ortho", axis=0)
        part[missing] = np.nan
        yield part


def _bridged(series: Array) -> Array:
    """With gaps bridged by straight lines, so that their edges add no false fast variation."""
    series = series.astype(np.float32)
    for site in np.flatnonzero(np.isnan(series).any(axis=0)):
        gap = np.isnan(series[:, site])
        if gap.all():
            series[:, site] = 0
            continue
        known, unknown = np.flatnonzero(~gap), np.flatnonzero(gap)
        after = np.searchsorted(known, unknown)
        away = np.minimum(
            *(abs(known[(after - k).clip(0, known.size - 1)] - unknown) for k in (0, 1))
        )
        fading = np.exp(-((away / _FADING_STEPS) ** 2))  # a long gap falls back to the mean
        series[gap, site] = np.interp(unknown, known, series[known, site]) * fading
    return series


def _pooled_spectrum(frequencies: list[Array], spectra: list[Array]) -> tuple[Array, Array]:
    """Frequencies in radians a step, and each one's share of the variance at all sites."""
    frequency = np.concatenate(frequencies)
    power = np.concatenate([(spectrum**2).sum(axis=1, dtype=float) for spectrum in spectra])
    label = np.searchsorted(np.geomspace(1e-4, np.pi, _BINS), frequency)
    total = np.bincount(label, power)
    kept = total > 0
    return np.bincount(label, power * frequency)[kept] / total[kept], total[kept] / total.sum()


def _fit_mixture(gain: Array, frequency: Array, power: Array) -> tuple[Array, Array]:
    """Each scale's share and spectral width, by expectation-maximisation.

    Every round keeps the variance, and the correlation over one step, of the series.
    """
    for _ in range(_ROUNDS):
        gain = gain[gain @ power > _LEAST_SHARE / 2]
        share = gain @ power
        correlation = gain @ (power * np.cos(frequency)) / share
        width = np.sqrt(-2 * np.log(correlation.clip(LEAST_CORRELATION, 1 - 1e-9)))
        gain = _shares(share, width, frequency)
    order = np.argsort(width)
    return share[order], width[order]


def _shares(share: Array, width: Array, frequency: Array) -> Array:
    """Each scale's share of the model's spectrum, aliases included: (scale, frequency)."""
    aliased = (frequency + 2 * np.pi * np.arange(-1, 2)[:, None, None]) / width[:, None]
    log = np.log(share / width)[:, None] - aliased**2 / 2
    density = np.exp((log - log.max(axis=(0, 1))).clip(min=-50)).sum(axis=0)
    return density / density.sum(axis=0)
