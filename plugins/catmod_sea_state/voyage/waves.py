"""A long-crested sea with Bretschneider's spectrum, as a moving ship meets it.

Heights are significant heights in metres, periods are in seconds, and rates are per second.
`following_m_s` is the ship's velocity along the direction in which the waves travel, so it is
negative in a head sea.
"""

from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy.special import exp1, gamma, gammaincc, ndtr

from catmod import Array

GRAVITY = 9.81
Period: TypeAlias = Literal["Tp", "Tz", "Tm01", "Te"]
PEAK_PERIOD_OVER: dict[Period, float] = {
    "Tp": 1.0,
    "Tz": (1.25 * np.pi) ** 0.25,  # 1.408
    "Tm01": 1.25**0.25 * gamma(0.75),  # 1.296
    "Te": 1.25**0.25 / gamma(1.25),  # 1.167
}


def convert_period(period: Array, given: Period, wanted: Period) -> Array:
    """One kind of period from another: peak, zero-crossing, mean (m₀/m₁) or energy (m₋₁/m₀)."""
    return period * (PEAK_PERIOD_OVER[given] / PEAK_PERIOD_OVER[wanted])


def encounter_frequency(zero_crossing_period: Array, following_m_s: Array) -> Array:
    """How many waves meet the ship in a second, whether it outruns them or they it."""
    overtaken = 2 * np.pi * following_m_s / (GRAVITY * zero_crossing_period**2)
    return np.abs(1 / zero_crossing_period - overtaken)


@dataclass(frozen=True, eq=False)
class Overtaking:
    """The apparent waves that overtake a ship (Rychlik, Åberg and Leadbetter).

    `slope_sd` is the standard deviation of the sea's slope, and `rho` the correlation between
    that slope and the rate at which the sea rises at the ship.
    """

    rate: Array
    slope_sd: Array
    rho: Array

    @classmethod
    def of(
        cls, height: Array, peak_period: Array, following_m_s: Array, band: tuple[float, float]
    ) -> Self:
        """`band` holds the lowest and highest angular frequency of the spectrum, in rad/s."""
        m0, m2, m3, m4 = (spectral_moment(k, height, peak_period, band) for k in (0, 2, 3, 4))
        # m11 is negative because the waves travel the way in which the slope is measured.
        m20, m11, speed = m4 / GRAVITY**2, -m3 / GRAVITY, following_m_s
        rise = np.sqrt(speed**2 * m20 + 2 * speed * m11 + m2)
        rho = (speed * m20 + m11) / (np.sqrt(m20) * rise)
        return cls(rise * (1 - rho) / (4 * np.pi * np.sqrt(m0)), np.sqrt(m20), rho)

    def slope_below(self, slope: float) -> Array:
        """The probability that an overtaking wave's slope, which is negative, is below this."""
        scaled = slope / self.slope_sd
        given = scaled / np.sqrt(1 - self.rho**2)
        tilt = self.rho * np.exp(-(scaled**2) / 2) * ndtr(self.rho * given)
        return 2 * (ndtr(given) - tilt) / (1 - self.rho)


def spectral_moment(
    order: int, height: Array, peak_period: Array, band: tuple[float, float]
) -> Array:
    """∫ ω^order S(ω) dω over the band, in closed form, for orders up to 4."""
    shape = 1.25 * (2 * np.pi / peak_period) ** 4
    high, low = (shape / frequency**4 for frequency in band)
    if order == 4:
        integral = exp1(low) - exp1(high)
    else:
        exponent = 1 - order / 4
        integral = gamma(exponent) * (gammaincc(exponent, low) - gammaincc(exponent, high))
    return height**2 / 16 * shape ** (order / 4) * integral
