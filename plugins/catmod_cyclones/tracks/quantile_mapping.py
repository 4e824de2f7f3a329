"""Matching a generator's winds to the record's, region by region.

Small errors in each step of a Markov chain add up over a storm's life. So each generated wind
is replaced by the recorded wind that is exceeded over as many kilometres of track a storm.
"""

from collections.abc import Sequence

import numpy as np

from catmod import Array
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod.toolkit.neighbours import k_nearest
from catmod_cyclones.tracks.storm import GALE_MS

LEVELS_MS = np.array([25.0, 33.0, 42.0, 52.0, 62.0, 72.0])
_WINDS_MS = np.arange(0.0, 111.0)
_ROUNDING_MS = 2.57  # best tracks give winds in steps of 5 knots
_BANDWIDTH_KM = 300.0
_PRIOR_KM = 3000.0
_LARGEST_CHANGE = 0.2


def matching_winds(nodes: Array, recorded: Sequence[Array], generated: Sequence[Array]) -> Array:
    """For each node and level, the generated wind that stands for that level.

    A storm is an array with the rows lon, lat and wind. Where the record has little track above
    a level, the match is shrunk towards that of the whole basin.
    """
    rng = np.random.default_rng(0)
    record, model = (_km_above(nodes, storms, rng) for storms in (recorded, generated))
    model *= len(recorded) / len(generated)
    wanted = record[:, LEVELS_MS.astype(int)]

    def change(km: Array, curve: Array) -> Array:
        matched = np.interp(-np.log(km + 1), -np.log(curve + 1), _WINDS_MS)
        change = np.log(np.maximum(matched, 1) / LEVELS_MS).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        return np.where(km > 0, change, 0)

    overall = change(wanted.sum(axis=0), model.sum(axis=0))
    local = np.array([change(km, curve) for km, curve in zip(wanted, model, strict=True)])
    trust = wanted / (wanted + _PRIOR_KM)
    winds = LEVELS_MS * np.exp(trust * local + (1 - trust) * overall)
    steps = np.arange(LEVELS_MS.size)  # keep them rising by at least 1 m/s
    return np.maximum.accumulate(winds - steps, axis=1) + steps


def matched(wind: Array, matching: Array, ceiling: float) -> Array:
    """Generated winds on the record's scale, given each one's row of `matching_winds`."""
    count = len(wind)
    below = ceiling > LEVELS_MS
    knots = np.column_stack([np.zeros(count), np.full(count, GALE_MS), matching[:, below]])
    knots = np.column_stack([knots, np.maximum(ceiling, knots[:, -1] + 1)])
    levels = np.r_[0, GALE_MS, LEVELS_MS[below], ceiling]
    passed = ((wind[:, None] - knots[:, :-1]) / np.diff(knots)).clip(0, 1)
    return passed @ np.diff(levels)


def _km_above(nodes: Array, storms: Sequence[Array], rng: np.random.Generator) -> Array:
    """The kilometres of track near each node with a wind above each whole number of m/s."""
    lon, lat, wind = np.hstack(storms)
    places = unit_vectors(lon, lat)
    km = EARTH_RADIUS_KM * np.linalg.norm(np.diff(places, axis=0, append=places[-1:]), axis=1)
    km[np.cumsum([storm.shape[1] for storm in storms]) - 1] = 0
    wind = wind + _ROUNDING_MS * rng.uniform(-0.5, 0.5, wind.size)
    table = np.zeros((len(nodes), _WINDS_MS.size))
    column = wind.astype(int).clip(0, _WINDS_MS.size - 1)
    np.add.at(table, (k_nearest(nodes, places, 1)[1][:, 0], column), km)
    squared = 2 * (1 - nodes @ nodes.T) * (EARTH_RADIUS_KM / _BANDWIDTH_KM) ** 2
    return np.exp(-squared / 2) @ table[:, ::-1].cumsum(axis=1)[:, ::-1]
