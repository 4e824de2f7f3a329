"""Landfalls by coastal gate and category. The gates are laid out for any coast."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from catmod import Array, Sites
from catmod.toolkit.geometry import EARTH_RADIUS_KM, unit_vectors
from catmod.toolkit.neighbours import k_nearest, nearest
from catmod.toolkit.significance import RatioTest, poisson_interval
from catmod.toolkit.terrain import CELLS_PER_DEGREE
from catmod_cyclones.catalogue.event_columns import NEAR_KM
from catmod_cyclones.tracks.storm import HURRICANE_MS, MAJOR_MS
from catmod_cyclones.wind.surface import land_mask

CATEGORIES = {"1+": HURRICANE_MS, "3+": MAJOR_MS, "4+": 58.0}
"""The least wind of each group of Saffir-Simpson categories, in m/s."""
_REACH_KM = 200.0


def spread_out(lon: Array, lat: Array, km: float, most: int) -> Array:
    """The indices of at most so many points, each the farthest from those before it, until every
    point is within `km` of one."""
    points = EARTH_RADIUS_KM * unit_vectors(lon, lat)
    chosen: list[int] = []
    apart = np.full(len(points), np.inf)
    while len(chosen) < most and apart.max(initial=0) > km:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.sort(np.array(chosen, int))


@dataclass(frozen=True, eq=False)
class Gates:
    """Points of the coast near some sites. Each is the gate for the coast that is nearest to it."""

    sites: Sites
    lon: Array
    lat: Array

    @classmethod
    def near(cls, sites: Sites) -> Self:
        land = land_mask()
        inland = np.logical_and.reduce(
            [np.roll(land, by, axis) for by in (-1, 1) for axis in (0, 1)]
        )
        lat, lon = (np.array(np.nonzero(land & ~inland)) + 0.5) / CELLS_PER_DEGREE - [[90], [180]]
        in_band = (lat > sites.lat.min() - 1) & (lat < sites.lat.max() + 1)
        lon, lat = lon[in_band], lat[in_band]
        close = nearest(sites, lon, lat)[1] <= NEAR_KM
        chosen = np.flatnonzero(close)[spread_out(lon[close], lat[close], _REACH_KM, 1000)]
        chosen = chosen[np.argsort(lon[chosen] % 360, kind="stable")]
        return cls(sites, lon[chosen], lat[chosen])

    def hurricane_landfalls(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """The rows of a table of tracks at which a hurricane comes ashore near the sites."""
        rows = tracks[(tracks["landfall"] == 1) & (tracks["wind_ms"] >= HURRICANE_MS)]
        return rows[nearest(self.sites, rows["lon"], rows["lat"])[1] <= NEAR_KM]

    def landfalls(self, tracks: pd.DataFrame) -> Array:
        """How many storms of a table of tracks come ashore at each gate: (category, gate)."""
        rows = self.hurricane_landfalls(tracks)
        places = unit_vectors(rows["lon"].to_numpy(float), rows["lat"].to_numpy(float))
        gate = k_nearest(unit_vectors(self.lon, self.lat), places, 1)[1][:, 0]
        strongest = rows.assign(gate=gate).groupby(["event_id", "gate"], as_index=False).max()
        return np.array(
            [
                np.bincount(strongest["gate"], strongest["wind_ms"] >= least, self.lon.size)
                for least in CATEGORIES.values()
            ]
        )

    def table(
        self, observed: Array, years: int, simulated: Array, simulated_years: int
    ) -> pd.DataFrame:
        """A row for each category and gate, from two results of `landfalls`.

        `simulated` is scaled to the record's length, and `lower` to `upper` is the 95% interval of
        the observed count. `p` is from the exact test that two Poisson rates are equal.
        """
        observed, simulated = observed.ravel().astype(int), simulated.ravel().astype(int)
        both, share = observed + simulated, years / (years + simulated_years)
        above = np.where(observed > 0, bdtrc((observed - 1).clip(0), both, share), 1)
        lower, upper = poisson_interval(observed)
        return pd.DataFrame(
            {
                "category": np.repeat(list(CATEGORIES), self.lon.size),
                "gate": np.tile(np.arange(self.lon.size) + 1, len(CATEGORIES)),
                "lon": np.tile(self.lon.round(1), len(CATEGORIES)),
                "lat": np.tile(self.lat.round(1), len(CATEGORIES)),
                "observed": observed,
                "lower": lower,
                "upper": upper,
                "simulated": simulated * years / simulated_years,
                "p": np.minimum(2 * np.minimum(bdtr(observed, both, share), above), 1),
            }
        )


def ratio_tests(table: pd.DataFrame) -> list[RatioTest]:
    """The test of each row of `Gates.table`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = table[["simulated"]].to_numpy() / table[["observed", "upper", "lower"]].to_numpy()
    return [RatioTest(*each) for each in np.column_stack([ratios, table["p"]]).tolist()]
