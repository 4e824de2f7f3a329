"""The wavenumbers beyond a lattice's cutoff, as plane waves drawn afresh for each event.

Their amplitudes are Gaussian, so every site is exactly normal, and their wavenumbers follow the
spectrum, so the correlation over events is exact at any offset, lag and drift.
"""

import numpy as np

from catmod.core.data.record import Array
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._modes import TimeFactors

_SCATTER = 0.01  # the standard deviation of any one event's correlation about the model's
_FEWEST, _MOST = 64, 1024
_VALUES_AT_ONCE = 2**16


def _cos_sin(turns: Array) -> Array:
    """The cosines and the sines, stacked, of angles given in turns, which may be very large."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    return np.stack([np.cos(angle), np.sin(angle)])


class RandomWaves:
    def __init__(
        self, correlation: CoxIsham, cutoff: Array, variance: float, lags: Array, times: TimeFactors
    ) -> None:
        self._correlation, self._cutoff, self._lags, self._times = correlation, cutoff, lags, times
        self._count = int(np.clip((variance / _SCATTER) ** 2 / 2, _FEWEST, _MOST))
        self._amplitude = np.sqrt(variance / self._count)
        inverse = np.linalg.inv(correlation.ranges)
        self._to_km = np.linalg.cholesky(inverse)
        self._inner = (cutoff**2 / np.diag(inverse)).min()  # the ellipse inside the cutoff

    def on_lattice(
        self, rng: np.random.Generator, velocity: Array, x: Array, y: Array
    ) -> tuple[Array, Array]:
        """The waves as a term for `LatticeField.draw`, on its quarter's `x` and `y`."""
        turns, coefficients = self._draw(rng, velocity)
        real, imaginary = coefficients.real, coefficients.imag
        weights = np.array([[real, -imaginary], [-imaginary, -real]]).swapaxes(1, 2)
        left = weights[..., None, :] * _cos_sin(np.outer(y, turns[1]))
        return left, _cos_sin(np.outer(turns[0], x))

    def add_at(self, rng: np.random.Generator, velocity: Array, points: Array, out: Array) -> None:
        turns, coefficients = self._draw(rng, velocity)
        weights = np.hstack([coefficients.real, -coefficients.imag])
        size = _VALUES_AT_ONCE // self._count
        for start in range(0, len(points), size):
            basis = _cos_sin(turns.T @ points[start : start + size].T)
            out[:, start : start + size] += weights @ basis.reshape(2 * self._count, -1)

    def _draw(self, rng: np.random.Generator, velocity: Array) -> tuple[Array, Array]:
        """Wavenumbers in turns a km, (2, wave), and complex amplitudes, (step, wave)."""
        k = self._wavenumbers(rng)
        noise = rng.standard_normal((self._count, self._lags.size, 2))
        levels = self._times.level(self._correlation.decay(*k))
        size = max(_VALUES_AT_ONCE // self._lags.size**2, 1)
        for start in range(0, self._count, size):
            waves = slice(start, start + size)
            noise[waves] = self._times.factors[levels[waves]] @ noise[waves]
        drift = np.exp(-1j * np.outer(self._lags, velocity @ k))
        coefficients = self._amplitude * (noise[..., 0] + 1j * noise[..., 1]).T * drift
        return k / (2 * np.pi), coefficients.astype(np.complex64)

    def _wavenumbers(self, rng: np.random.Generator) -> Array:
        found = np.empty((2, 0))
        while found.shape[1] < self._count:
            uniform = rng.uniform(1e-9, 1, 4 * self._count)
            angle = rng.uniform(0, 2 * np.pi, uniform.size)
            radius = np.sqrt((1 + self._inner) * uniform ** (-1 / self._correlation.smoothness) - 1)
            k = self._to_km @ (np.minimum(radius, 1e9) * np.stack([np.cos(angle), np.sin(angle)]))
            found = np.hstack([found, k[:, (np.abs(k) > self._cutoff[:, None]).any(axis=0)]])
        return found[:, : self._count]
