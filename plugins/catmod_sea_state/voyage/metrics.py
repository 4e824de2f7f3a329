"""Metrics `fatigue` and `broaching`: sections 6.1 and 6.2 of Hildeman, Bolin and Rychlik.

Each column adds up a rate per second, in which v is the ship's velocity along the waves' direction:

    fatigue               0.47 (C·Hs)^β / γ · |1/Tz - 2πv / (g Tz²)|
    broaching_overtaking  μ = (1 - r) √(v² m₂₀ + 2v m₁₁ + m₀₂) / (4π √m₀₀), where v > 0
    broaching_dangerous   μ · P(the slope is dangerous), where the waves come from astern
    broaching             that rate · 0.05 (Hs / Tm01)^7.5, by default

The spectral moments are mᵢⱼ = ∫ (ω²/g)ⁱ (-ω)ʲ S(ω) dω, and r is the `rho` of `waves.Overtaking`.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from catmod import Array
from catmod_sea_state.voyage.route_metric import Sea, VoyageMetric
from catmod_sea_state.voyage.waves import Overtaking, convert_period, encounter_frequency


class Fatigue(VoyageMetric):
    """The fatigue damage of one voyage along a route; a detail fails at about 1.

    Mao and others' narrow-band rate: 0.47 (C · Hs)^β / γ for each wave that the ship meets. The
    defaults are the paper's ship. It needs [output] keep = "all".
    """

    name = "fatigue"

    stress_per_metre: float = Field(default=20.0, gt=0)
    """C: the significant stress range for each metre of wave height, in the S-N curve's units."""
    sn_exponent: float = Field(default=3.0, gt=0, le=20)
    """β: the inverse slope of the material's S-N curve."""
    sn_log10_constant: float = Field(default=12.73, gt=0, le=100)
    """log₁₀ γ: the S-N curve's intercept."""

    def rates(self, sea: Sea) -> dict[str, Array]:
        period = convert_period(sea.peak_period, "Tp", "Tz")
        waves = encounter_frequency(period, self.speed_m_s * sea.following)
        stress = (self.stress_per_metre * sea.height) ** self.sn_exponent
        return {"": 0.47 * stress / 10**self.sn_log10_constant * waves}


class Broaching(VoyageMetric):
    """The expected capsizes by broaching-to in one voyage, and the waves that lead to them.

    `_overtaking` counts the waves that overtake the ship from abaft the beam, and `_dangerous`
    those of them that are steep and come from astern. The defaults are Leadbetter, Rychlik and
    Stambaugh's for a US Coast Guard cutter. It needs [output] keep = "all".
    """

    name = "broaching"

    dangerous_slopes: tuple[float, float] = (-0.4, -0.2)
    """The range of slopes, both negative, at which an overtaking wave is dangerous."""
    cutoff_degrees: float = Field(default=75.0, gt=0, le=90)
    """Only waves that travel within this angle of the ship's heading are dangerous."""
    band_rad_s: tuple[float, float] = (0.2, 3.0)
    """The angular frequencies that the spectrum is cut to. The slopes depend on the upper one."""
    capsize_factor: float = Field(default=0.05, gt=0)
    """Capsizes for each dangerous wave are this times Hs^height_exponent · Tm01^period_exponent."""
    height_exponent: float = Field(default=7.5, ge=-20, le=20)
    """See `capsize_factor`. Hs is in metres."""
    period_exponent: float = Field(default=-7.5, ge=-20, le=20)
    """See `capsize_factor`. Tm01 is in seconds."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.dangerous_slopes[0] < self.dangerous_slopes[1] <= 0:
            raise ValueError("`dangerous_slopes` are negative, the steeper first: [-0.4, -0.2]")
        if not 0 < self.band_rad_s[0] < 1 < self.band_rad_s[1]:
            raise ValueError("`band_rad_s` runs from between 0 and 1 to above 1: [0.2, 3.0]")
        return self

    def rates(self, sea: Sea) -> dict[str, Array]:
        astern = sea.following > 1e-9
        height, peak_period = sea.height[:, astern], sea.peak_period[:, astern]
        following = sea.following[astern]
        # A sea whose peak is far outside the band has no moments to divide by.
        shortest, longest = np.pi / self.band_rad_s[1], 20 * np.pi / self.band_rad_s[0]
        waves = Overtaking.of(
            height, peak_period.clip(shortest, longest), self.speed_m_s * following, self.band_rad_s
        )
        steepest, gentlest = (waves.slope_below(slope) for slope in self.dangerous_slopes)
        aligned = following > np.cos(np.radians(self.cutoff_degrees))
        dangerous = waves.rate * np.maximum(gentlest - steepest, 0) * aligned
        period = convert_period(peak_period, "Tp", "Tm01")
        risk = self.capsize_factor * height**self.height_exponent * period**self.period_exponent
        return {"": dangerous * risk, "_overtaking": waves.rate, "_dangerous": dangerous}
