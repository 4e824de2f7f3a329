"""Dependence `max-stable`: Schlather's process with random sets, its fit and its simulation.

A step's field is the largest of infinitely many storms. Storm i is √(2π) max(0, ε_i) / Γ_i on a
disc and 0 outside it, where the ε_i are Gaussian fields, and the Γ_i of the storms that cover any
one site are a unit Poisson process. Discs are round in the space where the ranges are equal.

A pair's exponent has the exact overlap of two discs. The paper's 1 - d/2r is that of intervals on
a line, which no simulation in the plane would match. In time, a step's field is the larger of
`persistence` times the last and 1 - `persistence` times a new one, which keeps the margins and
the exponent.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np
import scipy
from pydantic import Field

from catmod import (
    Array,
    CatmodError,
    Distribution,
    FieldSampler,
    FittedDependence,
    Hazard,
    Probabilities,
    Season,
    Sites,
)
from catmod.toolkit.correlation import CoxIsham, quadratic, rotated
from catmod.toolkit.fields import FieldWithNugget, space_time_field
from catmod.toolkit.geometry import Projection
from catmod_gpd_t.anisotropy import WhittleDependence
from catmod_gpd_t.maximum_likelihood import FreeParameter, maximise
from catmod_gpd_t.pairwise_likelihood import TailClasses

_STRONG = 3.0
"""Storms with Γ up to this are drawn one by one. The weaker ones make under 1% of the exponent
for any exceedance probability below 0.35, and under 1e-9 of it below 0.15."""
_MOST_STORMS = 2000
_ROOT_2PI = np.sqrt(2 * np.pi)
_UNBOUNDED_KM = 1e7


class UnitFrechet(Distribution):
    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return -np.expm1(-1 / np.maximum(value, 1e-30, dtype=float))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / np.abs(np.log1p(-np.asarray(probability)))


class Schlather(FittedDependence):
    """`radius_km` is the geometric mean of a storm's half-axes. Within an event, a step's field
    is the larger of `persistence` times the last and 1 - `persistence` times a new one."""

    range_km: tuple[float, float]
    angle_deg: float
    smoothness: float
    nugget: float
    radius_km: float
    persistence: float
    projection: Projection | None

    @property
    def correlation(self) -> CoxIsham:
        ranges = rotated(np.square(self.range_km), self.angle_deg)
        return CoxIsham(ranges, self.smoothness, np.zeros((2, 2)))

    @property
    def to_radii(self) -> Array:
        """Maps km to the space in which a storm is the unit disc."""
        ranges = np.array(self.range_km)
        return rotated(np.sqrt(ranges.prod()) / ranges, self.angle_deg) / self.radius_km

    def exponent(self, east: Array, north: Array, first: Array, second: Array) -> Array:
        """V for pairs at these offsets, given the reciprocals of the two Fréchet values.

        The offsets make the first axis of the result, and the values broadcast in two more.
        """
        c = (1 - self.nugget) * self.correlation.exactly(east, north)
        half = np.sqrt(quadratic(self.to_radii @ self.to_radii, east, north)).clip(max=2) / 2
        overlap = (np.arccos(half) - half * np.sqrt(1 - half**2)) * 2 / np.pi
        c, overlap = c[:, None, None], overlap[:, None, None]
        root = np.sqrt(np.maximum(first**2 + second**2 - 2 * c * first * second, 0))
        return (first + second) * (1 - overlap / 2) + overlap / 2 * root

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        return _Sampler(self, sites)

    def with_nugget(self, nugget: float) -> Self:
        return self.model_copy(update={"nugget": nugget})

    def summary(self) -> dict[str, float | int | str]:
        return {"range_km": "{:.0f}, {:.0f}".format(*self.range_km), **super().summary()}


class _Sampler(FieldSampler):
    latent = UnitFrechet()

    def __init__(self, process: Schlather, sites: Sites) -> None:
        projection = process.projection or Projection.around(sites)
        self._x, self._y = process.to_radii @ projection.km(sites.lon, sites.lat).T
        self._low = np.array([self._x.min(), self._y.min()]) - 1
        self._high = np.array([self._x.max(), self._y.max()]) + 1
        self._storms = _STRONG * (self._high - self._low).prod() / np.pi
        if self._storms > _MOST_STORMS:
            raise CatmodError(
                f"[dependence] radius_km: storms of {process.radius_km:.0f} km need "
                f"{self._storms:,.0f} Gaussian fields a step over these sites, and the limit is "
                f"{_MOST_STORMS:,}. Use a smaller region, or `student-t`."
            )
        field = space_time_field(
            process.correlation, projection, sites, np.zeros(1), drifting=False
        )
        self._gaussian = FieldWithNugget(field, process.nugget)
        self._persistence = process.persistence
        self._scores, self._weak = _weak_storms()

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        for window in windows:
            field = np.array([self._step(rng) for _ in window])
            for step in range(1, len(window)):
                carried = self._persistence * field[step - 1]
                field[step] = np.maximum(carried, (1 - self._persistence) * field[step])
            yield field[None]

    def _step(self, rng: np.random.Generator) -> Array:
        # One more Gaussian field stands for all the weak storms, with their exact margin.
        field = np.interp(self._gaussian.draw(rng)[0], self._scores, self._weak)
        count = rng.poisson(self._storms)
        strengths = _ROOT_2PI / (_STRONG * (1 - rng.random(count)))
        centres = rng.uniform(self._low, self._high, (count, 2))
        for strength, (x, y) in zip(strengths, centres, strict=True):
            covered = (self._x - x) ** 2 + (self._y - y) ** 2 < 1
            if covered.any():
                np.maximum(field, strength * self._gaussian.draw(rng)[0], out=field, where=covered)
        return field


def _weak_storms() -> tuple[Array, Array]:
    """Normal scores, and the quantiles at them of the largest of the storms with Γ > `_STRONG`."""
    z = np.geomspace(0.02, 8, 2000)
    a = _STRONG * z / _ROOT_2PI
    exponent = (np.exp(-(a**2) / 2) - _ROOT_2PI * a * scipy.special.ndtr(-a)) / z
    return scipy.special.ndtri_exp(-exponent), z


class MaxStable(WhittleDependence):
    """Schlather's max-stable process with random sets: dependence never fades up the tail.

    A sensitivity test, as in Youngman and Stephenson (2016), and many times slower than
    `student-t`. Its storms do not drift, and do not cluster within a season.
    """

    name = "max-stable"
    fitted = Schlather

    radius_km: float | None = Field(default=None, gt=0)
    """A storm's radius: sites twice this far apart are independent. With no observations,
    unbounded by default."""
    persistence: float | None = Field(default=None, ge=0, lt=1)
    """The chance that an extreme lasts into the next step. With no observations, 0."""

    def fit(self, data: Probabilities) -> Schlather:
        projection = Projection.around(data.observations.sites)
        classes = TailClasses(data, projection)
        pairs = classes.pairs()
        edges = classes.edges
        reciprocal = -np.log1p(-edges[1:])

        def log_likelihood(working: dict[str, float]) -> float:
            if not pairs.first.size:
                return 0.0
            trial = self._process(working, projection)
            exponent = trial.exponent(pairs.east, pairs.north, reciprocal[:, None], reciprocal)
            joint = np.tile(np.minimum(edges[:, None], edges), (pairs.first.size, 1, 1))
            joint[:, 1:, 1:] = edges[1:, None] + edges[1:] + np.expm1(-exponent)
            return pairs.log_likelihood(classes.cells(joint))

        free = self.free_spatial_parameters(classes.points)
        if self.radius_km is None:
            size = np.log(max(np.hypot(*np.ptp(classes.points, axis=0)), 10.0))
            free["log_radius"] = FreeParameter(size, 2.0, size - 3, size + 6)
        working = maximise(log_likelihood, free, "the max-stable dependence")
        return self._process({**working, "persistence": _persistence(data)}, projection)

    def given(self, hazard: Hazard) -> Schlather:
        self.require("range_km", "smoothness", "nugget")
        return self._process({}, None)

    def _process(self, working: Mapping[str, float], projection: Projection | None) -> Schlather:
        fitted = working.get("persistence", 0.0)
        return Schlather(
            **self.spatial(working),
            radius_km=self.radius_km or np.exp(working.get("log_radius", np.log(_UNBOUNDED_KM))),
            persistence=fitted if self.persistence is None else self.persistence,
            projection=projection,
        )


def _persistence(data: Probabilities) -> float:
    """From P(below the threshold on two steps running) = P(below)^(2 - persistence)."""
    rows = data.observations.rows_with_lag(1)
    present, below = np.isfinite(data.exceedance[0]), data.exceedance[0] >= data.rate[0]
    paired = present[rows] & present[rows + 1]
    now, then = below[rows][paired], below[rows + 1][paired]
    if now.all() or then.all() or not (now & then).any():
        return 0.0
    once = (now.mean() + then.mean()) / 2
    return float(np.clip(2 - np.log((now & then).mean()) / np.log(once), 0, 0.99))
