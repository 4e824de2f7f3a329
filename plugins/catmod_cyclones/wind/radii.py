"""The vortex that best explains a fix's reported wind radii.

A fix's structure is five numbers: ln Rmax, ln decay, logit taper, and the eastward and poleward
parts of the asymmetry that its motion does not explain (see `rankine`).
They have a normal prior. Each reported radius says how far a wind of 34, 50 or 64 knots
reaches in its quadrant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from catmod import Array
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod.toolkit.terrain import is_land
from catmod_cyclones.tracks.formats import KNOT_MS, RADII
from catmod_cyclones.tracks.storm import motion_ms
from catmod_cyclones.wind import georgiou
from catmod_cyclones.wind.constants import LAND_TO_SEA, SEA_FACTOR
from catmod_cyclones.wind.rankine import RankineVortex, motion_asymmetry

_WINDS_MS = np.repeat([34, 50, 64], 4) * KNOT_MS
_EAST, _NORTH = (np.tile(signs, 3) / 2**0.5 for signs in ([1, 1, -1, -1], [1, -1, -1, 1]))
MEAN_TO_FARTHEST = 0.85
"""Agencies report the farthest reach in a quadrant, and the mean is this share of it (DeMaria et
al. 2009)."""
_ERROR = 0.08
"""The scatter of ln V at the reported radii about the fitted vortex, in the Atlantic."""
_STEPS, _DAMPING, _LONGEST_STEP = 10, 0.6, 0.7
_HOLLAND_RADII = np.repeat([8.0, 4.0, 2.0], 4)


@dataclass(frozen=True, eq=False)
class Reports:
    """The fixes, `rows` of a table, that report radii. Other arrays have shape (fix, radius).

    Winds are marine ones. A radius is NaN if not reported, and 0 if its wind is not reached.
    """

    rows: Array
    radius_km: Array
    wind_ms: Array
    peak_ms: Array
    motion: Array
    hemisphere: Array

    @classmethod
    def of(cls, tracks: pd.DataFrame, hours: Array, peak_ms: Array) -> Self:
        """From a completed table, with each fix's time and its peak as a marine wind."""
        lon, lat = tracks["lon"].to_numpy(), tracks["lat"].to_numpy()
        radius = MEAN_TO_FARTHEST * tracks.reindex(columns=RADII).to_numpy(float)
        wind = np.tile(_WINDS_MS, (len(tracks), 1))
        # A wind that no quadrant has is either above the peak, or a gap written as zeros.
        radius[np.repeat(~(radius > 0).reshape(-1, 3, 4).any(axis=2), 4, axis=1)] = np.nan
        degrees = np.fmax(radius, tracks[["rmax_km"]].to_numpy()) / KM_PER_DEGREE
        east = _EAST * degrees / np.cos(np.radians(lat))[:, None]
        wind[is_land(lon[:, None] + east, lat[:, None] + _NORTH * degrees)] /= LAND_TO_SEA

        stated = states_holland_b(tracks) & np.isnan(radius).all(axis=1)
        rows = np.flatnonzero(stated | np.isfinite(radius).any(axis=1))
        motion = np.zeros((2, len(tracks)))
        storms = tracks.groupby("storm", sort=False).indices
        for own in (storms[storm] for storm in tracks["storm"].iloc[rows].unique()):
            motion[:, own] = motion_ms(hours[own], np.unwrap(lon[own], period=360), lat[own])
        asymmetry = motion_asymmetry(motion[0], motion[1], peak_ms, lat)
        radius[stated], wind[stated] = _holland(
            tracks[stated], peak_ms[stated], asymmetry[:, stated]
        )
        fixed = peak_ms[rows, None], asymmetry[:, rows, None], np.copysign(1, lat[rows, None])
        return cls(rows, radius[rows], wind[rows], *fixed)

    def misfit(self, structure: Array) -> Array:
        """ln of the modelled over the reported wind, for structures with shape (fix, 5)."""
        columns = structure.T[..., None]
        rmax, decay = np.exp(columns[:2])
        asymmetry = self.motion + np.array([columns[3], columns[4] * self.hemisphere])
        vortex = RankineVortex.shaped(self.peak_ms, rmax, decay, expit(columns[2]), asymmetry)
        modelled = vortex.wind(np.fmax(self.radius_km, rmax), _EAST, _NORTH)
        misfit = np.log(np.maximum(modelled, 1e-9) / self.wind_ms)
        return np.where(self.radius_km > 0, misfit, misfit.clip(0) * (self.radius_km == 0))

    def posterior(self, mean: Array, precision: Array) -> tuple[Array, Array]:
        """The most probable structures and their covariances, from each fix's normal prior.

        It takes damped Gauss-Newton steps, since the misfit has kinks.
        """
        structure = mean.copy()
        for _ in range(_STEPS):
            misfit = self.misfit(structure)
            moved = [self.misfit(structure + step) for step in 1e-5 * np.eye(5)]
            slope = (np.stack(moved, axis=1) - misfit[:, None]) / (1e-5 * _ERROR)
            curvature = slope @ slope.transpose(0, 2, 1) + precision
            pull = slope @ misfit[..., None] / _ERROR + precision @ (structure - mean)[..., None]
            step = np.linalg.solve(curvature, pull)[..., 0]
            structure -= _DAMPING * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return structure, np.linalg.inv(curvature)


def states_holland_b(tracks: pd.DataFrame) -> Array:
    """Whether each fix is of a storm whose table gives Holland's B, and so its whole profile."""
    return ~tracks.groupby("storm")["holland_b_estimated"].transform("all").to_numpy(bool)


def _holland(tracks: pd.DataFrame, peak_ms: Array, asymmetry: Array) -> tuple[Array, Array]:
    """Radii and winds that stand for the profile that a stated B describes."""
    rmax, b, lat = tracks[["rmax_km", "holland_b", "lat"]].to_numpy().T[..., None]
    deficit = georgiou.b_deficit_hpa(peak_ms[:, None] / SEA_FACTOR, rmax, 0 * b, lat) / b
    shape = {"rmax_km": rmax, "holland_b": b, "lat": lat, "deficit_hpa": deficit}
    wind = georgiou.gradient_wind(rmax * _HOLLAND_RADII, 0, translation_ms=0, **shape)
    east, north = asymmetry[..., None]
    side = np.exp(east * _EAST + north * _NORTH - np.hypot(east, north))
    return rmax * _HOLLAND_RADII, np.maximum(SEA_FACTOR * wind * side, 1.0)
