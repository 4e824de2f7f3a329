"""Georgiou's (1985) gradient wind, as Fang, Li, Pang and Liu give it, and its inverse at Rmax."""

import math

import numpy as np
from numpy.typing import ArrayLike

from catmod import Array

AIR_DENSITY = 1.15
"""kg/m³."""
EARTH_ROTATION = 7.272e-5
"""Radians a second, as in the paper."""


def coriolis(lat: ArrayLike) -> Array:
    """The size of the Coriolis parameter, per second."""
    return 2 * EARTH_ROTATION * np.abs(np.sin(np.radians(lat)))


def gradient_wind(
    radius_km: ArrayLike,
    angle_degrees: ArrayLike,
    *,
    deficit_hpa: ArrayLike,
    rmax_km: ArrayLike,
    holland_b: ArrayLike,
    translation_ms: ArrayLike,
    lat: ArrayLike,
) -> Array:
    """Georgiou's gradient wind, which is the wind above the friction of the surface.

    It is 0 at the centre. It is strongest to the right of the track in the northern hemisphere, and
    to the left in the southern. The arguments broadcast.

    Args:
        radius_km: The distance from the storm's centre.
        angle_degrees: The direction from the centre, clockwise from the storm's heading.
        deficit_hpa: The ambient pressure less the central pressure.
        rmax_km: The radius of maximum wind.
        holland_b: Holland's B, which is larger for a more sharply peaked profile.
        translation_ms: The storm's forward speed, in m/s.
        lat: Its latitude in degrees.

    Returns:
        The wind speed in m/s.

    Example:
        ```python
        storm = dict(deficit_hpa=60, holland_b=1.3, rmax_km=40, translation_ms=5, lat=30)
        gradient_wind(60, 90, **storm)  # 47.42
        ```
    """
    radius = np.asarray(radius_km, dtype=float)
    side = np.where(np.asarray(lat) < 0, -1, 1) * np.sin(np.radians(angle_degrees)) * (radius > 0)
    half = (np.asarray(translation_ms) * side - coriolis(lat) * radius * 1000) / 2
    y = (np.asarray(rmax_km) / np.maximum(radius, 1e-6)) ** np.asarray(holland_b)
    pressure = np.asarray(holland_b) * np.asarray(deficit_hpa) * 100 / AIR_DENSITY * y * np.exp(-y)
    return half + np.sqrt(half * half + pressure)


def peak_wind(b_deficit_hpa: Array, rmax_km: Array, translation_ms: Array, lat: Array) -> Array:
    """The gradient wind at Rmax on the strong side, which depends on the product B · Δp."""
    half = (translation_ms - coriolis(lat) * rmax_km * 1000) / 2
    return half + np.sqrt(half * half + b_deficit_hpa * 100 / (AIR_DENSITY * math.e))


def b_deficit_hpa(wind_ms: Array, rmax_km: Array, translation_ms: Array, lat: Array) -> Array:
    """The product B · Δp that gives this `peak_wind`."""
    rest = wind_ms - translation_ms + coriolis(lat) * rmax_km * 1000
    return AIR_DENSITY * math.e * wind_ms * rest / 100
