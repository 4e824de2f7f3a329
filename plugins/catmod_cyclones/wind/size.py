"""The sizes of storms: what is usual for a wind and latitude, and what reports say of each one."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from catmod import Array, Record
from catmod_cyclones.tracks.imputation import RMAX_BOUNDS_KM, deficit_from_wind
from catmod_cyclones.tracks.storm import AMBIENT_HPA, DEEPEST_HPA, Storm
from catmod_cyclones.wind import georgiou, surface
from catmod_cyclones.wind.constants import (
    HINGE_MS,
    HOLLAND_B_BOUNDS,
    LAT_RANGE,
    SCATTER_LOSS,
    SCATTER_WINDS_MS,
    SEA_FACTOR,
    USUAL_SPEED_MS,
    WIND_RANGE_MS,
)
from catmod_cyclones.wind.radii import Reports, states_holland_b
from catmod_cyclones.wind.rankine import PROFILE

_CUT = ndtr(-2.5)  # draws are cut off at 2.5 standard deviations
_TAPER = 2
_MEMORY_HOURS = 24.0
_FEWEST_STORMS, _ROUNDS, _RIDGE = 30, 2, 3.0


class SizeModel(Record):
    """A normal law for the five numbers of a storm's structure (see `radii`).

    `mean` has their coefficients, a column each, on the `_terms` of wind and latitude and then on
    the pressure anomaly: a storm that is deep for its wind is a large one. `covariance` is about
    that mean. Synthetic storms have no pressure of their own, so `pressure_mean` and
    `pressure_sd` describe the record's anomalies. `storms` is how many of the record's storms
    had radii to learn from; 0 if the law is a built-in one.
    """

    mean: Array
    covariance: Array
    pressure_mean: Array
    pressure_sd: float
    storms: int = 0

    @classmethod
    def fit(cls, tracks: pd.DataFrame, rounds: int = _ROUNDS) -> "SizeModel":
        """Learn from a table that `complete_tracks` gave, starting from the basin's built-in law.

        That law stays as it is unless 30 storms have radii. Each of the `rounds` is a step of
        expectation-maximisation, since radii only hint at some parts of the structure.
        """
        fixes = _Fixes(tracks)
        prior = WESTERN_PACIFIC if in_western_pacific(tracks).mean() > 0.5 else ATLANTIC
        gale = fixes.terms[fixes.peak_ms >= min(WIND_RANGE_MS[0], fixes.peak_ms.max())]
        usual = _ridge(gale[:, :-1], gale[:, -1])
        sd = float((gale[:, -1] - gale[:, :-1] @ usual).std())
        law = partial(cls, pressure_mean=usual, pressure_sd=sd)
        model = law(mean=prior.mean, covariance=prior.covariance)
        rows = fixes.reports.rows
        storms = tracks["storm"].iloc[rows].nunique()
        terms, scatter = fixes.terms[rows], _scatter(fixes.peak_ms[rows]).T
        for _ in range(rounds if storms >= _FEWEST_STORMS else 0):
            structure, unsure = model._posterior(fixes)
            mean = prior.mean + _ridge(terms, structure - terms @ prior.mean)
            error = (structure - terms @ mean) / scatter
            covariance = (error.T @ error + (unsure / _outer(scatter)).sum(axis=0)) / rows.size
            # Radii say so little of the taper that its variance would drift without bound.
            ratio = np.diag(prior.covariance) / np.diag(covariance)
            covariance *= _outer(np.where(np.arange(5) == _TAPER, np.sqrt(ratio), 1))
            model = law(mean=mean, covariance=covariance, storms=storms)
        return model

    def complete(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """The table with each fix's profile, and a better Rmax where none was reported.

        What a report says of a storm, beyond the usual, fades over about a day.
        """
        fixes, lat = _Fixes(tracks), tracks["lat"].to_numpy()
        rows, usual = fixes.reports.rows, fixes.terms @ self.mean
        structure, unsure = self._posterior(fixes)
        prior = self.covariance[0, 0] * _scatter(fixes.peak_ms[rows])[0] ** 2
        found = np.zeros((len(tracks), 6))
        found[rows] = np.c_[structure - usual[rows], (1 - unsure[:, 0, 0] / prior).clip(0, 1)]
        anomaly, known = fixes.spread(rows, found)
        size, sure = self._observed_size(fixes)
        size += (1 - sure) * anomaly[:, 0]
        size[rows] = anomaly[rows, 0]  # these have weighed the observed sizes already
        structure = usual.T + anomaly.T[:5] + (1 - known) * self._given_size(size, fixes.peak_ms)
        before = tracks["rmax_km"].to_numpy()
        rmax = np.where(fixes.observed, before, np.exp(usual[:, 0] + size).clip(*RMAX_BOUNDS_KM))
        # B keeps the recorded pressure with the new Rmax.
        change = _product(fixes.peak_ms, rmax, lat) / _product(fixes.peak_ms, before, lat)
        holland_b = (tracks["holland_b"] * change).clip(*HOLLAND_B_BOUNDS)
        profile = zip(PROFILE, _profile(structure, lat, known), strict=True)
        return tracks.assign(
            rmax_km=rmax,
            holland_b=np.where(fixes.observed, tracks["holland_b"], holland_b),
            size_known=np.maximum(sure, anomaly[:, 5]),
            **{f"profile_{name}": series for name, series in profile},
        )

    def storm(
        self,
        day: float,
        hours: Array,
        lon: Array,
        lat: Array,
        wind: Array,
        rng: np.random.Generator,
        shift: Array | float = 0.0,
    ) -> Storm:
        """A synthetic storm on this course, larger or smaller than usual all through its life.

        `shift`, with shape (part, fix), is added to its structure.
        """
        from catmod_cyclones.wind.size_kernels import synthetic

        (mean, root), sizes = self._synthetic, np.zeros((3 + len(PROFILE), hours.size))
        storm = Storm(
            "synthetic", day, hours, lon, lat, wind, sizes[0], sizes[1], sizes[2], sizes[3:]
        )
        course = wind, storm.track_factor, lat, deficit_from_wind(wind)
        shifts = shift if np.ndim(shift) == 2 else np.full((5, hours.size), shift)
        synthetic(*course, mean, root @ _cut_normals(rng), shifts, sizes)
        return storm

    def perturbed(self, storm: Storm, rng: np.random.Generator, least_sd: float = 0.0) -> Storm:
        """A real storm with its structure drawn anew, as far as it is not known.

        Even a known one varies: ln Rmax by `least_sd`, and the other parts in proportion.
        """
        return self._moved(storm, _cut_normals(rng), least_sd)

    def resized(self, storm: Storm, score: float, least_sd: float = 0.0) -> Storm:
        """As `perturbed`, with an Rmax that is `score` standard deviations larger."""
        return self._moved(storm, score * np.eye(5)[0], least_sd)

    def profiled(self, storm: Storm) -> Storm:
        """The storm, with the profile that is usual for its Rmax if it has none."""
        if storm.profile is not None:
            return storm
        peak = _marine(storm.wind, storm.track_factor)
        usual = self._synthetic[0] @ _terms(peak, storm.lat)
        structure = usual + self._given_size(np.log(storm.rmax_km) - usual[0], peak)
        return replace(storm, profile=_profile(structure, storm.lat, np.zeros(peak.size)))

    def anomaly(self, storm: Storm) -> Array:
        """How far a real storm's structure, (part, fix), is from synthetic ones' on its course."""
        terms = _terms(_marine(storm.wind, storm.track_factor), storm.lat)
        return _structure(self.profiled(storm)) - self._synthetic[0] @ terms

    def adapted(self, storm: Storm, before: Storm) -> Storm:
        """A storm whose wind or place has changed, as unusual in structure as it was `before`."""
        now, then = (_terms(_marine(s.wind, s.track_factor), s.lat) for s in (storm, before))
        return _restructured(self.profiled(storm), self._synthetic[0] @ (now - then))

    def _moved(self, storm: Storm, scores: Array, least_sd: float) -> Storm:
        storm, root = self.profiled(storm), np.linalg.cholesky(self.covariance)
        assert storm.profile is not None
        known = storm.profile[-1]
        unknown = np.sqrt(np.maximum(1 - np.array([storm.size_known, *[known] * 4]), 0))
        spread = np.maximum(unknown * _scatter(storm.wind), least_sd / root[0, 0])
        return _restructured(storm, (root @ scores)[:, None] * spread)

    @cached_property
    def _synthetic(self) -> tuple[Array, Array]:
        """Without a pressure: the coefficients of the mean, and the covariance's root."""
        effect = self.mean[-1]
        mean = self.mean[:-1] + np.outer(self.pressure_mean, effect)
        return mean.T.copy(), np.linalg.cholesky(
            self.covariance + _outer(effect * self.pressure_sd)
        )

    def _given_size(self, size: Array, peak_ms: Array) -> Array:
        """The anomalies of the structure, (part, fix), that go with anomalies of ln Rmax."""
        scatter = _scatter(peak_ms)
        return self.covariance[:, :1] / self.covariance[0, 0] * scatter * (size / scatter[0])

    def _observed_size(self, fixes: "_Fixes") -> tuple[Array, Array]:
        """The anomaly of ln Rmax that observed ones imply at each fix, and their weight there."""
        anomaly = np.log(fixes.tracks["rmax_km"].to_numpy()) - fixes.terms @ self.mean[:, 0]
        size, weight = fixes.spread(np.flatnonzero(fixes.observed), anomaly[:, None])
        return size[:, 0], weight

    def _posterior(self, fixes: "_Fixes") -> tuple[Array, Array]:
        """The structure at each fix that reports radii, and its covariance."""
        rows = fixes.reports.rows
        size, sure = (each[rows] for each in self._observed_size(fixes))
        mean = fixes.terms[rows] @ self.mean + self._given_size(size, fixes.peak_ms[rows]).T
        precision = np.tile(np.linalg.inv(self.covariance), (rows.size, 1, 1))
        precision[:, 0, 0] += sure / (1 + 1e-6 - sure) / self.covariance[0, 0]
        return fixes.reports.posterior(mean, precision / _outer(_scatter(fixes.peak_ms[rows]).T))


ATLANTIC = SizeModel(
    mean=np.array(
        [
            [3.548, 0.037, -1.645, 0.05, 0.047],
            [-1.505, 2.076, 0.177, 0.077, 0.064],
            [0.848, -1.903, -2.491, -0.04, 0.042],
            [0.216, -0.092, -0.149, -0.019, 0.035],
            [0.678, -0.717, 1.627, -0.088, -0.025],
        ]
    ),
    covariance=np.array(
        [
            [0.3147, -0.035, -0.187, 0.0074, 0.0064],
            [-0.035, 0.0916, -0.084, 0.0039, -0.0029],
            [-0.187, -0.084, 1.5, -0.0151, -0.0134],
            [0.0074, 0.0039, -0.0151, 0.0052, -0.0004],
            [0.0064, -0.0029, -0.0134, -0.0004, 0.0066],
        ]
    ),
    pressure_mean=np.array([0.003, 0.151, -0.1, 0.118]),
    pressure_sd=0.2,
)
"""Fitted to the Extended Best Track (CIRA) of 2001-2015 and HURDAT2 (NOAA) of 2016-2024."""
WESTERN_PACIFIC = ATLANTIC.model_copy(
    update={"mean": ATLANTIC.mean + np.log(0.8) * np.outer(np.eye(5)[0], np.eye(5)[1])}
)
"""Typhoons are wider: their decay is 0.8 of the Atlantic's, which fits the Hong Kong Observatory's
gusts best in odd years and in even ones (tests/benchmarks/bench_hurricane_winds.py)."""


def in_western_pacific(tracks: pd.DataFrame) -> pd.Series:
    """Whether each fix is north of the equator, from 100°E to the date line."""
    return tracks["lon"].between(100, 180) & (tracks["lat"] > 0)


@dataclass(frozen=True, eq=False)
class _Fixes:
    """What the model of sizes needs from a completed table of tracks."""

    tracks: pd.DataFrame

    @cached_property
    def hours(self) -> Array:
        time = self.tracks["time"]
        return (time - time.min()).to_numpy() / np.timedelta64(1, "h")

    @cached_property
    def peak_ms(self) -> Array:
        wind, lon, lat = self.tracks[["wind_ms", "lon", "lat"]].to_numpy().T
        return _marine(wind, surface.best_track_factor(lon, lat))

    @cached_property
    def terms(self) -> Array:
        """With shape (fix, term). The last, the pressure anomaly, is 0 if there is no pressure."""
        usual = deficit_from_wind(self.tracks["wind_ms"].to_numpy())
        deficit = np.maximum(AMBIENT_HPA - self.tracks["pressure_hpa"].to_numpy(), 0)
        anomaly = np.log((deficit + 10) / (usual + 10)).clip(-0.7, 0.7)
        return np.vstack([_terms(self.peak_ms, self.tracks["lat"].to_numpy()), anomaly]).T

    @cached_property
    def observed(self) -> Array:
        """Whether Rmax is to stay as it is."""
        return ~self.tracks["rmax_km_estimated"].to_numpy(bool) | states_holland_b(self.tracks)

    @cached_property
    def reports(self) -> Reports:
        return Reports.of(self.tracks, self.hours, self.peak_ms)

    @cached_property
    def _storms(self) -> list[Array]:
        return list(self.tracks.groupby("storm", sort=False).indices.values())

    def spread(self, rows: Array, values: Array) -> tuple[Array, Array]:
        """The values of some rows, interpolated along each storm and faded by the weight, which
        falls from 1 with the time from the nearest of them. Also that weight."""
        result, weight = np.zeros(values.shape), np.zeros(len(values))
        chosen = np.isin(np.arange(len(values)), rows)
        for own in self._storms:
            if (known := own[chosen[own]]).size:
                hours, then = self.hours[own], self.hours[known]
                gap = np.abs(hours[:, None] - then).min(axis=1)
                weight[own] = np.exp(-((gap / _MEMORY_HOURS) ** 2))
                result[own] = np.transpose([np.interp(hours, then, x) for x in values[known].T])
        return result * weight[:, None], weight


def deficit_hpa(storm: Storm, index: int) -> float:
    """`storm.vortex.deficit_hpa[index]`, in a tenth of the time."""
    from catmod_cyclones.wind.size_kernels import product_at

    peak = storm.wind[index] / storm.track_factor[index]
    product = product_at(storm.hours, storm.lon, storm.lat, index, peak, storm.rmax_km[index])
    return min(float(product / storm.holland_b[index]), DEEPEST_HPA)


def _structure(storm: Storm) -> Array:
    """With shape (part, fix), for a storm that has a profile."""
    assert storm.profile is not None
    decay, taper, east, north, _ = storm.profile
    poleward = north * np.copysign(1, storm.lat)
    return np.array([np.log(storm.rmax_km), np.log(decay), logit(taper), east, poleward])


def _restructured(storm: Storm, change: Array) -> Storm:
    """The storm with a change, (part, fix), in its structure, and an Rmax kept in bounds."""
    assert storm.profile is not None
    structure, (least, most) = _structure(storm) + change, RMAX_BOUNDS_KM
    bounds = np.minimum(least, storm.rmax_km), np.maximum(most, storm.rmax_km)
    rmax = _between(np.exp(structure[0]), *bounds)
    return replace(storm, rmax_km=rmax, profile=_profile(structure, storm.lat, storm.profile[-1]))


def _profile(structure: Array, lat: Array, known: Array) -> Array:
    """The rows of `PROFILE`, from structures with shape (part, fix)."""
    north = structure[4] * np.copysign(1, lat)
    return np.array([np.exp(structure[1]), expit(structure[_TAPER]), structure[3], north, known])


def _marine(wind_ms: Array, track_factor: Array) -> Array:
    """What a best track's wind would be over the sea."""
    return np.maximum(wind_ms * SEA_FACTOR / track_factor, 0.1)


def _terms(peak_ms: Array, lat: Array) -> Array:
    """With shape (term, fix): a constant, a line in ln V that bends at 40 m/s, and latitude."""
    strength = np.log(_between(peak_ms, *WIND_RANGE_MS) / HINGE_MS)
    north = (_between(np.abs(lat), *LAT_RANGE) - 25) / 10
    return np.array([np.ones(north.size), strength, np.maximum(strength, 0), north])


def _scatter(peak_ms: Array) -> Array:
    """The factors on the standard deviations, with shape (part, fix)."""
    return 1 - SCATTER_LOSS * np.interp(peak_ms, SCATTER_WINDS_MS, (0.0, 1.0))


def _product(wind_ms: Array, rmax_km: Array, lat: Array) -> Array:
    """B · Δp for a storm at the usual speed."""
    peak = wind_ms / SEA_FACTOR
    return georgiou.b_deficit_hpa(peak, rmax_km, np.minimum(USUAL_SPEED_MS, peak / 2), lat)


def _ridge(terms: Array, values: Array) -> Array:
    """Least squares, shrunk towards 0 where the fixes say little."""
    return np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(terms.shape[1]), terms.T @ values)


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def _between(values: Array, least: Array | float, most: Array | float) -> Array:
    """`clip`, which is several times slower on a storm's few values."""
    return np.minimum(np.maximum(values, least), most)


def _cut_normals(rng: np.random.Generator) -> Array:
    return ndtri(rng.uniform(_CUT, 1 - _CUT, 5))
