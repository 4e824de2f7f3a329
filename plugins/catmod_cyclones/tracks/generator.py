"""A statistical generator of synthetic tracks, which keeps none of the tracks it learns from.

A storm is a Markov chain in steps of six hours. Its motion, growth and end are regressions
fitted near each node of a 2° lattice, and shrunk towards those of the whole basin.
"""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from catmod import Array, CatmodError, Record
from catmod.toolkit.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, unit_vectors
from catmod.toolkit.neighbours import k_nearest
from catmod.toolkit.terrain import is_land
from catmod_cyclones.tracks.imputation import complete
from catmod_cyclones.tracks.local_regression import LocalRegression
from catmod_cyclones.tracks.perturbation import random_size
from catmod_cyclones.tracks.quantile_mapping import matched, matching_winds
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import GALE_MS, STRONGEST_MS, Storm
from catmod_cyclones.wind.surface import land_share

_FEWEST_STORMS = 100
_MOST_STEPS = 130
_NEAREST_STEPS, _NEAREST_STARTS = 600, 50
_NODE_REACH_KM, _GENESIS_BANDWIDTH_KM = 250.0, 120.0
_HEADROOM = 1.05
_HALF_SEASON_DAYS = 100.0
_OLDEST_STEP = 8
_TRIALS_PER_STORM, _MOST_TRIALS = 8, 12_000
_PROBABILITIES = (np.arange(500) + 0.5) / 500


class TrackGenerator(Record):
    """Arrays whose first axis is the node, and quantiles of the standardised errors.

    `genesis` is the chance of a start at each node. `start` is the mean and scatter there of the
    first eastward and northward speed and of the days from `peak_day`. `node_at` gives the node
    in each 2° cell of the globe, from the south-west, or -1. `lysis` is the chance of ending in a
    step, by class of wind at sea and on land, and `frailty` its factor by the storm's age.
    `matching` calibrates the winds.
    """

    node_at: Array
    genesis: Array
    start: Array
    motion: Array
    growth: Array
    scatter: Array
    lysis: Array
    frailty: Array
    matching: Array
    first_winds: Array
    motion_errors: Array
    growth_errors: Array
    peak_day: float
    ceiling_ms: float

    @classmethod
    def fit(cls, record: TrackRecord) -> Self:
        """Learn from storms that each reach gale force, from the time that they first do."""
        from catmod_cyclones.tracks.kernels import NODE_DEGREES, STEP_HOURS, WIND_CLASSES_MS

        if len(record) < _FEWEST_STORMS:
            raise CatmodError(
                f"a generator needs {_FEWEST_STORMS} storms to learn from, and there are "
                f'{len(record)}. Use more years, or `method = "resample"`.'
            )
        steps = pd.concat([_steps(storm) for storm in record.storms()], ignore_index=True)
        phase = np.exp(2j * np.pi * steps["day"][steps["first"]].to_numpy() / 365).mean()
        peak_day = float(np.angle(phase) * 365 / (2 * np.pi) % 365)
        steps["days"] = (steps["day"] - peak_day + 182.5) % 365 - 182.5
        node_at, lon, lat = _nodes(steps, NODE_DEGREES)
        nodes = unit_vectors(lon, lat)
        going = steps[~steps["last"]]
        starts, later = going[going["first"]], going[~going["first"]]

        near = LocalRegression(nodes, starts, _NEAREST_STARTS)
        ones = np.ones((len(starts), 1))
        start = [near.with_scatter(ones, starts[name], ones)[:2] for name in ("u", "v", "days")]

        near = LocalRegression(nodes, later, _NEAREST_STEPS)
        earlier = later[["u1", "v1", "u2", "v2"]]
        terms = np.column_stack([np.ones(len(later)), earlier, _season(later["days"])])
        motion = [near.with_scatter(terms, later[name], terms[:, :1]) for name in ("u", "v")]

        terms = growth_terms(going)
        growth, scatter, growth_errors = LocalRegression(nodes, going, _NEAREST_STEPS).with_scatter(
            terms, going["growth"], terms[:, [0, 1, 6]]
        )

        classes = len(WIND_CLASSES_MS) + 1
        kind = np.digitize(steps["wind"], WIND_CLASSES_MS) + classes * steps["land"].to_numpy()
        near = LocalRegression(nodes, steps, _NEAREST_STEPS)
        lysis = near.regress(np.eye(2 * classes)[kind], steps["last"].to_numpy(float))
        age = np.minimum(steps["age"], _OLDEST_STEP)
        expected = np.bincount(age, lysis[near.node, kind].clip(0), _OLDEST_STEP + 1)
        arrays = {
            "frailty": (np.bincount(age, steps["last"], _OLDEST_STEP + 1) + 1) / (expected + 1),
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
        chain = cls(
            node_at=node_at,
            matching=np.empty(0),
            peak_day=peak_day,
            ceiling_ms=min(_HEADROOM * float(record.peak_wind.max()), STRONGEST_MS),
            **{name: values.astype(np.float32) for name, values in arrays.items()},
        )

        rng = np.random.default_rng(0)
        trials = min(_TRIALS_PER_STORM * len(record), _MOST_TRIALS)
        generated = [chain._course(rng)[2][:, ::STEP_HOURS] for _ in range(trials)]
        recorded = np.hsplit(
            steps[["lon", "lat", "wind"]].to_numpy().T, np.flatnonzero(steps["first"])[1:]
        )
        matching = matching_winds(nodes, recorded, generated).astype(np.float32)
        return chain.model_copy(update={"matching": matching})

    def storm(self, rng: np.random.Generator) -> Storm:
        """A synthetic storm, hour by hour."""
        from catmod_cyclones.tracks.kernels import STEP_HOURS

        day, nodes, (lon, lat, wind) = self._course(rng)
        hours, coarse = np.arange(float(wind.size)), wind[::STEP_HOURS]
        ratio = matched(coarse, self.matching[nodes[: coarse.size]], self.ceiling_ms) / coarse
        wind = np.minimum(wind * np.interp(hours, hours[::STEP_HOURS], ratio), self.ceiling_ms)
        filled = complete(hours, {"lon": lon, "lat": lat, "wind_ms": wind})
        sizes = (filled[name] for name in ("rmax_km", "holland_b", "size_known"))
        return random_size(Storm("synthetic", day, hours, lon, lat, wind, *sizes), rng)

    def _course(self, rng: np.random.Generator) -> tuple[float, Array, Array]:
        """A run of the chain: its first day, each step's node, and hourly lon, lat and wind."""
        from catmod_cyclones.tracks import kernels

        def draw(quantiles: Array, *shape: int) -> Array:
            return quantiles[rng.integers(quantiles.size, size=shape)].astype(float)

        node, lon, lat = self._birthplace(rng)
        first = self.start[node, :, 0] + self.start[node, :, 1] * rng.standard_normal(3)
        season = float(_season(first[2]))
        noise = draw(self.motion_errors, _MOST_STEPS, 2)
        path, nodes = kernels.wander(lon, lat, first[:2], season, self.node_at, self.motion, noise)
        hours = np.arange((nodes.size - 1) * kernels.STEP_HOURS + 1.0)
        lons, lats = (np.interp(hours, hours[:: kernels.STEP_HOURS], each) for each in path.T)
        wind = kernels.intensify(
            draw(self.first_winds, 1)[0],
            self.ceiling_ms,
            season,
            nodes,
            is_land(lons, lats),
            self.growth,
            self.scatter,
            self.lysis,
            self.frailty,
            draw(self.growth_errors, nodes.size),
            rng.random(nodes.size),
        )
        course = np.array([lons[: wind.size], lats[: wind.size], wind])
        return (self.peak_day + first[2]) % 365, nodes, course

    def _birthplace(self, rng: np.random.Generator) -> tuple[int, float, float]:
        """A node, and a point of its cell that is at sea if one can be found."""
        from catmod_cyclones.tracks.kernels import NODE_DEGREES

        total = np.cumsum(self.genesis, dtype=float)
        node = int(np.searchsorted(total, rng.random() * total[-1], side="right"))
        row, column = divmod(int((self.node_at == node).argmax()), self.node_at.shape[1])
        east, north = rng.uniform(0.001, 0.999, (2, 16))
        lon, lat = (column + east) * NODE_DEGREES - 180, (row + north) * NODE_DEGREES - 90
        first = is_land(lon, lat).argmin()
        return node, float(lon[first]), float(lat[first])


def growth_terms(steps: pd.DataFrame) -> Array:
    """At sea: a quadratic in the log wind, the last step's growth, the storm's youth and the time
    of year. On land: a line in the log wind."""
    from catmod_cyclones.tracks.kernels import TYPICAL_MS, YOUTH_STEPS

    x, land = np.log(steps["wind"] / TYPICAL_MS), steps["land_share"]
    at_sea = (
        1,
        x,
        x * x,
        steps["trend"],
        np.exp(-steps["age"] / YOUTH_STEPS),
        _season(steps["days"]) ** 2,
    )
    return np.column_stack([*((1 - land) * term for term in at_sea), land, land * x])


def _season(days: ArrayLike) -> Array:
    """The time from the peak of the season, from -1 to 1."""
    return np.clip(np.asarray(days) / _HALF_SEASON_DAYS, -1, 1)


def _steps(storm: Storm) -> pd.DataFrame:
    """The storm's state every six hours, and what happened in the step that followed."""
    from catmod_cyclones.tracks.kernels import STEP_HOURS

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
            "age": step,
            "first": step == 0,
            "last": step == count,
            "land": fine.over_land[::STEP_HOURS],
            "land_share": land_share,
            "growth": growth,
            "trend": (growth * (1 - land_share))[one] * (step > 0),
            **{"u": u, "v": v, "u1": u[one], "v1": v[one], "u2": u[two], "v2": v[two]},
        }
    )


def _nodes(steps: pd.DataFrame, degrees: int) -> tuple[Array, Array, Array]:
    """The lattice cells near a track: each cell's node or -1, and the nodes' positions."""
    lon, lat = np.meshgrid(*(np.arange(-end + degrees / 2, end, degrees) for end in (180, 90)))
    fixes = unit_vectors(steps["lon"], steps["lat"])
    near = k_nearest(fixes, unit_vectors(lon, lat), 1)[0][..., 0] < _NODE_REACH_KM / EARTH_RADIUS_KM
    node_at = np.full(near.shape, -1, np.int16)
    node_at[near] = np.arange(near.sum())
    return node_at, lon[near], lat[near]


def _genesis(lon: Array, lat: Array, starts: pd.DataFrame) -> Array:
    """Each start shared among the nodes around it, by their distance and their share of sea."""
    places = unit_vectors(starts["lon"].to_numpy(), starts["lat"].to_numpy())
    chord, node = k_nearest(unit_vectors(lon, lat), places, min(16, lon.size))
    sea = 1.001 - (land_share(lon, lat, 50) + land_share(lon, lat, 100)) / 2
    weight = np.exp(-0.5 * (chord * EARTH_RADIUS_KM / _GENESIS_BANDWIDTH_KM) ** 2) * sea[node]
    weight /= weight.sum(axis=1, keepdims=True) * len(starts)
    return np.bincount(node.ravel(), weight.ravel(), lon.size)


def _quantiles(errors: Array) -> Array:
    quantiles = np.quantile(errors, _PROBABILITIES)
    return quantiles - quantiles.mean()
