"""A statistical generator of synthetic tracks, which keeps none of the tracks it learns from.

A storm is a Markov chain in steps of six hours. Its motion, growth and end are regressions
fitted near each node of a 2° lattice, and shrunk towards those of the whole basin.
"""

from typing import Self

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, Record
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors
from catmod.toolkit.terrain import is_land
from catmod_variogram.tracks.completing import complete
from catmod_variogram.tracks.perturbing import random_size
from catmod_variogram.tracks.record import TrackRecord
from catmod_variogram.tracks.storm import GALE_MS, STRONGEST_MS, Storm
from catmod_variogram.wind.surface import land_share

_FEWEST_STORMS = 100
_MOST_STEPS = 130
_NEAREST_STEPS, _NEAREST_STARTS = 600, 50
_PRIOR_OBSERVATIONS = 10.0
_NODE_REACH_KM, _GENESIS_BANDWIDTH_KM = 250.0, 120.0
_HEADROOM = 1.08
_PROBABILITIES = (np.arange(500) + 0.5) / 500


class TrackGenerator(Record):
    """Arrays whose first axis is the node, and quantiles of the standardised errors.

    `genesis` is the chance of a start at each node. `start` is the mean and scatter there of the
    first eastward and northward speed and of the days from `peak_day`. `node_at` gives the node
    in each 2° cell of the globe, from the south-west, or -1.
    """

    node_at: Array
    genesis: Array
    start: Array
    motion: Array
    growth: Array
    scatter: Array
    lysis: Array
    first_winds: Array
    motion_errors: Array
    growth_errors: Array
    peak_day: float
    ceiling_ms: float

    @classmethod
    def fit(cls, record: TrackRecord) -> Self:
        """Learn from storms that each reach gale force, from the time that they first do."""
        from catmod_variogram.tracks.kernels import NODE_DEGREES, WIND_CLASSES_MS

        if len(record) < _FEWEST_STORMS:
            raise CatmodError(
                f"a generator needs {_FEWEST_STORMS} storms to learn from, and there are "
                f'{len(record)}. Use more years, or `method = "resample"`.'
            )
        steps = pd.concat([_steps(storm) for storm in record.storms()], ignore_index=True)
        peak_day = _mean_day(steps["day"][steps["first"]].to_numpy())
        steps["days"] = (steps["day"] - peak_day + 182.5) % 365 - 182.5
        node_at, lon, lat = _nodes(steps, NODE_DEGREES)
        nodes = unit_vectors(lon, lat)
        going = steps[~steps["last"]]
        starts, later = going[going["first"]], going[~going["first"]]

        near = _Neighbourhoods(nodes, starts, _NEAREST_STARTS)
        ones = np.ones((len(starts), 1))
        start = [near.with_scatter(ones, starts[name], ones)[:2] for name in ("u", "v", "days")]

        near = _Neighbourhoods(nodes, later, _NEAREST_STEPS)
        terms = motion_terms(later)
        motion = [near.with_scatter(terms, later[name], terms[:, :1]) for name in ("u", "v")]

        terms = growth_terms(going)
        growth, scatter, growth_errors = _Neighbourhoods(nodes, going, _NEAREST_STEPS).with_scatter(
            terms, going["growth"], terms[:, [0, 1, 4]]
        )

        classes = len(WIND_CLASSES_MS) + 1
        kind = np.digitize(steps["wind"], WIND_CLASSES_MS) + classes * steps["land"].to_numpy()
        near = _Neighbourhoods(nodes, steps, _NEAREST_STEPS)
        lysis = near.regress(np.eye(2 * classes)[kind], steps["last"].to_numpy(float))
        arrays = {
            "genesis": _genesis(lon, lat, steps[steps["first"]]),
            "start": np.stack([np.hstack(each) for each in start], axis=1),
            "motion": np.stack([np.hstack(each[:2]) for each in motion], axis=1),
            "growth": growth,
            "scatter": scatter,
            "lysis": lysis,
            "first_winds": np.quantile(steps["wind"][steps["first"]], _PROBABILITIES),
            "motion_errors": _quantiles(np.concatenate([each[2] for each in motion])),
            "growth_errors": _quantiles(growth_errors),
        }
        return cls(
            node_at=node_at,
            peak_day=peak_day,
            ceiling_ms=min(_HEADROOM * float(record.peak_wind.max()), STRONGEST_MS),
            **{name: values.astype(np.float32) for name, values in arrays.items()},
        )

    def storm(self, rng: np.random.Generator) -> Storm:
        """A synthetic storm, hour by hour."""
        from catmod_variogram.tracks import kernels

        def draw(quantiles: Array, *shape: int) -> Array:
            return quantiles[rng.integers(quantiles.size, size=shape)].astype(float)

        node, lon, lat = self._birthplace(rng)
        first = self.start[node, :, 0] + self.start[node, :, 1] * rng.standard_normal(3)
        noise = draw(self.motion_errors, _MOST_STEPS, 2)
        path, nodes = kernels.wander(
            lon, lat, first[:2], first[2] / 100, self.node_at, self.motion, noise
        )
        hours = np.arange((nodes.size - 1) * kernels.STEP_HOURS + 1.0)
        lons, lats = (np.interp(hours, hours[:: kernels.STEP_HOURS], each) for each in path.T)
        wind = kernels.intensify(
            draw(self.first_winds, 1)[0],
            self.ceiling_ms,
            nodes,
            is_land(lons, lats),
            self.growth,
            self.scatter,
            self.lysis,
            draw(self.growth_errors, nodes.size),
            rng.random(nodes.size),
        )
        hours, lons, lats = hours[: wind.size], lons[: wind.size], lats[: wind.size]
        filled = complete(hours, {"lon": lons, "lat": lats, "wind_ms": wind})
        sizes = (filled[name] for name in ("rmax_km", "holland_b", "size_known"))
        day = (self.peak_day + first[2]) % 365
        return random_size(Storm("synthetic", day, hours, lons, lats, wind, *sizes), rng)

    def _birthplace(self, rng: np.random.Generator) -> tuple[int, float, float]:
        """A node, and a point of its cell that is at sea if one can be found."""
        from catmod_variogram.tracks.kernels import NODE_DEGREES

        total = np.cumsum(self.genesis, dtype=float)
        node = int(np.searchsorted(total, rng.random() * total[-1], side="right"))
        row, column = divmod(int((self.node_at == node).argmax()), self.node_at.shape[1])
        east, north = rng.uniform(0.001, 0.999, (2, 16))
        lon, lat = (column + east) * NODE_DEGREES - 180, (row + north) * NODE_DEGREES - 90
        first = is_land(lon, lat).argmin()
        return node, float(lon[first]), float(lat[first])


def motion_terms(steps: pd.DataFrame) -> Array:
    """A constant, the last two steps' velocities, and the time of year."""
    earlier = steps[["u1", "v1", "u2", "v2"]].to_numpy()
    return np.column_stack([np.ones(len(steps)), earlier, steps["days"] / 100])


def growth_terms(steps: pd.DataFrame) -> Array:
    """At sea, a quadratic in the log wind and the last step's growth; on land, a line."""
    from catmod_variogram.tracks.kernels import TYPICAL_MS

    x, land = np.log(steps["wind"] / TYPICAL_MS), steps["land_share"]
    sea = 1 - land
    return np.column_stack([sea, sea * x, sea * x * x, sea * steps["trend"], land, land * x])


def _steps(storm: Storm) -> pd.DataFrame:
    """The storm's state every six hours, and what happened in the step that followed."""
    from catmod_variogram.tracks.kernels import STEP_HOURS

    begin = storm.hours[(storm.wind >= GALE_MS).argmax()]
    count = int((storm.hours[-1] - begin) // STEP_HOURS)
    fine = storm.at(begin + np.arange(count * STEP_HOURS + 1.0))
    lon, lat, wind = (each[::STEP_HOURS] for each in (fine.lon, fine.lat, np.maximum(fine.wind, 5)))
    land_share = np.append(fine.over_land[1:].reshape(count, STEP_HOURS).mean(axis=1), 0)
    speed = KM_PER_DEGREE / 3.6 / STEP_HOURS
    u = np.append(np.diff(lon), 0) * speed * np.cos(np.radians(lat))
    v = np.append(np.diff(lat), 0) * speed
    growth = np.append(np.diff(np.log(wind)), 0)
    step = np.arange(count + 1)
    one, two = np.maximum(step - 1, 0), np.maximum(step - 2, 0)
    return pd.DataFrame(
        {
            "lon": lon,
            "lat": lat,
            "wind": wind,
            "day": storm.day + begin / 24,
            "first": step == 0,
            "last": step == count,
            "land": fine.over_land[::STEP_HOURS],
            "land_share": land_share,
            "growth": growth,
            "trend": (growth * (1 - land_share))[one] * (step > 0),
            **{"u": u, "v": v, "u1": u[one], "v1": v[one], "u2": u[two], "v2": v[two]},
        }
    )


class _Neighbourhoods:
    """The steps nearest to each node, with tricube weights."""

    def __init__(self, nodes: Array, steps: pd.DataFrame, count: int) -> None:
        from scipy.spatial import KDTree

        if len(steps) < _NEAREST_STARTS:
            raise CatmodError(
                'the tracks are too short for a generator. Use `method = "resample"`.'
            )
        places = unit_vectors(steps["lon"].to_numpy(), steps["lat"].to_numpy())
        distance, self._index = KDTree(places).query(nodes, k=min(count, len(steps)))
        self._weight = (1 - (distance / (distance[:, -1:] + 1e-9)) ** 3) ** 3
        self._node = KDTree(nodes).query(places)[1]

    def regress(self, terms: Array, response: Array) -> Array:
        """Each node's coefficients."""
        prior = _PRIOR_OBSERVATIONS * terms.T @ terms / len(terms) + 1e-6 * np.eye(terms.shape[1])
        overall = np.linalg.lstsq(terms, response)[0]
        local = terms[self._index]
        weighted = (local * self._weight[..., None]).transpose(0, 2, 1)
        left = (response - terms @ overall)[self._index][..., None]
        return overall + np.linalg.solve(weighted @ local + prior, weighted @ left)[..., 0]

    def with_scatter(
        self, terms: Array, response: "pd.Series[float]", scatter_terms: Array
    ) -> tuple[Array, Array, Array]:
        """The coefficients of the mean and of the scatter, and the standardised errors."""
        mean = self.regress(terms, response.to_numpy())
        error = response.to_numpy() - (terms * mean[self._node]).sum(axis=1)
        scatter = self.regress(scatter_terms, np.abs(error) * np.sqrt(np.pi / 2))
        spread = (scatter_terms * scatter[self._node]).sum(axis=1)
        return mean, scatter, error / np.maximum(spread, 0.2 * np.abs(error).mean() + 1e-12)


def _nodes(steps: pd.DataFrame, degrees: int) -> tuple[Array, Array, Array]:
    """The lattice cells near a track: each cell's node or -1, and the nodes' positions."""
    from scipy.spatial import KDTree

    lon, lat = np.meshgrid(*(np.arange(-end + degrees / 2, end, degrees) for end in (180, 90)))
    tree = KDTree(unit_vectors(steps["lon"].to_numpy(), steps["lat"].to_numpy()))
    reach = _NODE_REACH_KM / EARTH_RADIUS_KM
    near = np.isfinite(tree.query(unit_vectors(lon, lat), distance_upper_bound=reach)[0])
    node_at = np.full(near.shape, -1, np.int16)
    node_at[near] = np.arange(near.sum())
    return node_at, lon[near], lat[near]


def _genesis(lon: Array, lat: Array, starts: pd.DataFrame) -> Array:
    """Each start shared among the nodes around it, by their distance and their share of sea."""
    from scipy.spatial import KDTree

    places = unit_vectors(starts["lon"].to_numpy(), starts["lat"].to_numpy())
    chord, node = KDTree(unit_vectors(lon, lat)).query(places, k=min(16, lon.size))
    sea = 1.001 - (land_share(lon, lat, 50) + land_share(lon, lat, 100)) / 2
    weight = np.exp(-0.5 * (chord * EARTH_RADIUS_KM / _GENESIS_BANDWIDTH_KM) ** 2) * sea[node]
    weight /= weight.sum(axis=1, keepdims=True) * len(starts)
    return np.bincount(node.ravel(), weight.ravel(), lon.size)


def _quantiles(errors: Array) -> Array:
    quantiles = np.quantile(errors, _PROBABILITIES)
    return quantiles - quantiles.mean()


def _mean_day(days: Array) -> float:
    return float(np.angle(np.exp(2j * np.pi * days / 365).mean()) * 365 / (2 * np.pi) % 365)
