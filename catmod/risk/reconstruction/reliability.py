"""How far rebuilt storms can be trusted: their error at stations that are left out, and whether
any station reported near the sites."""

from collections.abc import Sequence

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import unwarned, warn
from catmod.core.interfaces.dependence import FittedDependence, LatentBounds
from catmod.risk.reconstruction.members import values_at
from catmod.risk.reconstruction.stations import StationRecord
from catmod.risk.reconstruction.storms import Storm
from catmod.store.model import Model
from catmod.toolkit.geometry import great_circle_km, unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest

LEFT_OUT = {"left_out": float, "inverse_distance": float}
"""Further columns of the table `stations`: two estimates of `peak` from the other stations."""
_FOLDS, _MEMBERS, _FEWEST_STATIONS = 5, 40, 5
_FAR_SPACINGS, _FAR_KM, _MUCH, _MOST_SITES = 3, (50, 150), 0.1, 2000


class LeftOut:
    """Estimates each fifth of the stations' peaks from the rest, in storms of up to `steps` steps.

    A station that is left out also loses its own margins, and gets those of a grid's cell there.
    """

    def __init__(
        self, record: StationRecord, model: Model, dependence: FittedDependence, steps: int
    ) -> None:
        self._record, stations = record, record.observations.sites
        unknown = stations.model_copy(update={"name": np.char.add("near ", stations.name)})
        with unwarned():  # these margins are not stored
            self._margins = model.marginal.at(unknown, model.hazard.season)
        season = model.hazard.season
        self._sampler = dependence.conditional_sampler(stations, stations, season, steps)

    def peaks(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        """The columns `LEFT_OUT`, which are NaN where too few stations reported."""
        observations, latent = self._record.observations, self._sampler.latent
        values, sites = observations.values[0, rows], observations.sites
        peak, (ours, inverse) = np.fmax.reduce(values), np.full((2, len(sites)), np.nan)
        seen = np.flatnonzero(np.isfinite(peak))
        start, day = int(observations.step[rows.start]), observations.day[rows, None]
        bounds, window = self._record.bounds(rows, latent), range(start, start + len(day))
        for fold in range(_FOLDS if seen.size >= _FEWEST_STATIONS else 0):
            out, kept = seen[fold::_FOLDS], np.setdiff1d(seen, seen[fold::_FOLDS])
            lower, upper = bounds.lower.copy(), bounds.upper.copy()
            lower[:, out], upper[:, out] = -np.inf, np.inf
            given, members = LatentBounds(lower, upper, bounds.error_sd), []
            for field in self._sampler.draw(rng, window, given, _MEMBERS):
                drawn = values_at(self._margins, latent, field[:, out], out, day)
                members.append(np.where(np.isfinite(values[:, out]), drawn, -np.inf).max(axis=0))
            ours[out] = np.mean(members, axis=0)
            km = great_circle_km(
                sites.lon[out, None], sites.lat[out, None], sites.lon[kept], sites.lat[kept]
            )
            weights = np.maximum(km, 1e-3) ** -2
            inverse[out] = weights @ peak[kept] / weights.sum(axis=1)
        return dict(zip(LEFT_OUT, (ours, inverse), strict=True))


def warn_of_blind_areas(
    record: StationRecord, storms: Sequence[Storm], sites: Sites, fitted: Sites | None
) -> None:
    """Warn of storms in which over a tenth of the sites had no reporting station near them.

    Near is three times the usual spacing of the network, but from 50 to 150 km.
    """
    observations = record.observations
    network = observations.sites if fitted is None else fitted
    spacing = median_spacing_km(unit_vectors(network.lon, network.lat)) if len(network) > 1 else 1e9
    near_km = float(np.clip(_FAR_SPACINGS * spacing, *_FAR_KM))
    sample = np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES]
    lon, lat = sites.lon[sample], sites.lat[sample]
    seen = [np.isfinite(observations.values[0, storm.rows]).any(axis=0) for storm in storms]
    patterns, pattern = np.unique(
        np.reshape(seen, (-1, len(record.low.T))), axis=0, return_inverse=True
    )
    km = np.array([nearest(observations.sites.take(each), lon, lat)[1] for each in patterns])
    shares = (km > near_km).mean(axis=1)[pattern] if storms else np.zeros(1)
    if shares[worst := int(shares.argmax())] <= _MUCH:
        return
    farthest = km[pattern[worst]].argmax()
    others = f" Over a tenth are so in {(shares > _MUCH).sum():,} of the {len(storms):,} storms."
    warn(
        f"In {storms[worst].name}, no station reported within {near_km:.0f} km of "
        f"{shares[worst]:.0%} of the sites, such as lon {lon[farthest]:g}, lat {lat[farthest]:g} "
        f"({km[pattern[worst], farthest]:.0f} km away).{others * (len(storms) > 1)} There the "
        "footprints are mostly the model's guess, and may miss the storm. Add stations, or "
        "narrow the region."
    )
