"""The distribution of the hybrid field at one point: a Gaussian part plus Laplace anomalies.

After Rychlik and Mao (2019), sections 3.2 to 3.4. Distances are whitened, r² = qΛqᵀ, so an
anomaly with peak A adds A exp(-π² r²). Anomalies form a Poisson process with N of them in each
`volume`, whatever the size of the region.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft, special

from catmod import Array, CatmodError

REGION_VOLUME = 3.5**3
"""The whitened volume of the region S of the paper's (13), for a field without drift."""
MOST_ANOMALIES = 4096.0
_LAPLACE_GAUSSIAN_SHARE = 0.01
_PEAK_CLASSES = 6
_RADII = 0.04 * np.arange(1, 27)
_LARGEST_THETA = 2.0


@dataclass(frozen=True)
class Anomalies:
    """The rare storms of a hybrid field of variance one, which are its Laplace part.

    Attributes:
        count: The N of Rychlik and Mao (2019), which is the mean number of anomalies in a region.
            It need not be whole, and at 0 the field is Gaussian.
        theta: The paper's ϑ, which sets their share of the variance.
        volume: The region's size |S| √det Λ, which is 3.5³ √(1 - ρ_tx² - ρ_ty²) for the paper's
            box.
    """

    count: float = 0.0
    theta: float = 0.0
    volume: float = REGION_VOLUME

    @classmethod
    def from_kurtosis(cls, count: float, kurtosis: float, volume: float = REGION_VOLUME) -> Self:
        """Solve for the ϑ that gives a field this kurtosis.

        Args:
            count: The number N. It is cut where the anomalies hold 99% of the variance, so an
                infinite one gives the pure Laplace field with 1% left Gaussian.
            kurtosis: The field's kurtosis, which is 3 for a Gaussian one.
            volume: The size of the region.

        Returns:
            The anomalies.
        """
        from scipy.optimize import brentq

        if count == 0 or kurtosis <= 3:
            return cls(volume=volume)
        laplace_theta = (kurtosis - 3) / (3 * volume * np.pi**1.5)
        enough = -np.log(_LAPLACE_GAUSSIAN_SHARE) / np.log1p(laplace_theta)
        count = min(count, enough, MOST_ANOMALIES)
        if cls(count, _LARGEST_THETA, volume).kurtosis < kurtosis:
            raise CatmodError(
                f"{count:g} anomalies cannot give a kurtosis of {kurtosis:g}. Allow more of them."
            )
        theta = brentq(
            lambda t: cls(count, t, volume).kurtosis - kurtosis, 0, _LARGEST_THETA, xtol=1e-15
        )
        return cls(float(count), theta, float(volume))

    @property
    def gaussian(self) -> bool:
        """Whether there are no anomalies, so that the field is Gaussian."""
        return self.count == 0 or self.theta == 0

    @property
    def p(self) -> float:
        """The standard deviation of the Gaussian part."""
        return float((1 + self.theta) ** (-self.count / 2))

    @property
    def kurtosis(self) -> float:
        """The kurtosis with exactly N anomalies in S, its sums taken in closed form."""
        if self.gaussian:
            return 3.0
        theta, once = self.theta, self.p**2
        twice = (1 + 2 * theta) ** -self.count
        alone = self.volume * np.pi**1.5 * theta * (1 - twice)
        pairs = 1 - twice - 2 * (1 + theta) * (once - twice)
        return float(3 + 3 * (alone + pairs - (1 - once) ** 2))


@lru_cache(maxsize=4096)
def peak_classes(anomalies: Anomalies) -> tuple[Array, Array]:
    """Laplace scales of the anomalies' peaks, and how many of each a whitened unit volume holds.

    The scale of the i-th anomaly falls as exp(-ϑγ/2), with γ the i-th point of a Poisson process.
    That continuum is replaced by its Gaussian quadrature, which keeps eleven moments.
    """
    count, theta = anomalies.count, anomalies.theta
    width = (count + 8 * np.sqrt(count) + 20) / 4000
    gamma = width * (np.arange(4000) + 0.5)
    decay = np.exp(-theta * gamma / 2)
    variance = special.gammaincc(count, gamma) * decay**2
    variance /= variance.sum()
    centred = decay - variance @ decay
    powers = np.vander(centred / np.sqrt(variance @ centred**2), _PEAK_CLASSES, increasing=True)
    basis = np.linalg.qr(np.sqrt(variance)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (decay[:, None] * basis))
    scale = nodes * np.sqrt(theta * anomalies.volume * (2 * np.pi) ** 1.5 / 2)
    share = (1 - anomalies.p**2) * (np.sqrt(variance) @ basis @ vectors) ** 2
    return scale, share * (2 * np.pi) ** 1.5 / (2 * scale**2)


def log_survival(anomalies: Anomalies, x: Array) -> Array:
    """The logarithm of P(X > x) for x ≥ 0, by inverting the moment generating function.

    The contour is shifted off the imaginary axis, which keeps the relative accuracy down to
    probabilities of about 1e-20. Beyond, the logarithm runs on in a straight line.
    """
    if anomalies.gaussian:
        return special.log_ndtr(-x)
    peak, density = peak_classes(anomalies)
    scale = np.outer(peak, np.exp(-(np.pi**2) * _RADII**2)).ravel()
    rate = np.outer(density, 4 * np.pi * _RADII**2 * _RADII[0]).ravel()
    p, shift = anomalies.p, min(0.6 / peak.max(), 5.0)
    period = 72 / shift + 20
    size = fft.next_fast_len(int(16 * period / p), real=True)
    z = shift + 2j * np.pi / period * np.arange(int(1.5 * period / p))
    square = np.outer(z**2, scale**2)
    transform = np.exp((p * z) ** 2 / 2 + (square / (1 - square)) @ rate) / z
    tilted = fft.irfft(transform.conj(), size)[: size // 2] * size / period
    noise = tilted.argmax() + np.flatnonzero(tilted[tilted.argmax() :] < 1e-10 * tilted.max())
    tilted = tilted[: noise[0] if noise.size else None]
    knots = np.arange(tilted.size) * period / size
    log = np.log(tilted) - shift * knots
    back = tilted.size * 9 // 10
    slope = (log[-1] - log[back]) / (knots[-1] - knots[back])
    # Interpolated as normal scores, in which the Gaussian core is a straight line.
    inside = special.log_ndtr(np.interp(x, knots, special.ndtri_exp(log)))
    return inside + slope * np.maximum(x - knots[-1], 0)
