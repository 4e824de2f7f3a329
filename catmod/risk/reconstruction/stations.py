"""What each observation says of its station's exceedance probability, and so of the latent field.

Every station is judged by its own distribution, so a summit's 40 m/s is no more to its neighbours
than a valley's 20.
"""

import numpy as np
from scipy.special import ndtri

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import unwarned, warn
from catmod.core.interfaces.dependence import LatentBounds
from catmod.core.interfaces.marginal import Distribution, Margins
from catmod.store.model import Model
from catmod.toolkit.rounding import find_steps

RAREST = 1e-6
"""No observation counts as rarer than this, either way, so a false one cannot swamp the field."""
_RARE = 1e-3
_DAYS_AROUND = 45
_FEWEST_TO_RANK, _FEWEST_TO_RANK_TAIL = 60, 500


class StationRecord:
    """Observations with the margins of their stations, ready to condition on.

    `low` and `high`, with shape (time, station), bound each true value: they allow for rounding,
    are open below for a calm report, and are NaN in gaps. `suspect` lists those values, of the
    ones used so far, that the margins all but rule out.
    """

    def __init__(self, observations: Observations, model: Model) -> None:
        self.observations = observations
        self.low, self.high = value_bounds(observations)
        with unwarned():  # only the sites' margins are stored
            self.margins: Margins = model.marginal.at(observations.sites, model.hazard.season)
        self._station = np.arange(len(observations.sites))
        self._fitted = np.ones(self._station.size, bool)
        if model.sites is not None:
            self._fitted = observations.sites.index_in(model.sites) >= 0
        self.suspect: set[tuple[int, int]] = set()

    def bounds(self, rows: slice, latent: Distribution) -> LatentBounds:
        """The latent values of some consecutive rows."""
        margins, site, day = self.margins, self._station, self.observations.day[rows, None]
        values = self.observations.values[0, rows]
        seen, low, high = np.isfinite(values), self.low[rows], self.high[rows]

        def chance(value: Array) -> Array:
            known = np.where(np.isfinite(value), value, margins.threshold)
            return np.where(value == -np.inf, 1.0, margins.exceedance(known, site, day))

        most, least = chance(np.nextafter(low, -np.inf)), chance(high)
        error = np.zeros(values.shape)
        if not self._fitted.all():  # the step that the margins' error makes, short of their end
            usual = np.fmin(values, margins.level(np.full(values.shape, _RARE), site, day))
            usual = usual if margins.whole else np.maximum(usual, margins.threshold)
            ends = usual + margin_sd(margins, usual, site), usual
            error = np.subtract(*(_level(latent, chance(end), site, day) for end in ends))
        if not (margins.whole and self._fitted.all()):
            rate = chance(margins.threshold)
            over, under, count, calm = self._ranks(rows)
            if not margins.whole:  # the body is that of the record, or failing that a mere bound
                spread = (1 - rate) / np.maximum(calm, 1)
                ranked = calm >= _FEWEST_TO_RANK
                most = np.where(low <= margins.threshold, 1 - ranked * under * spread, most)
                by_rank = ranked & (high < margins.threshold)
                least = np.where(by_rank, 1 - (count - over) * spread, least)
            own = ~self._fitted & (count >= _FEWEST_TO_RANK_TAIL)
            most = np.where(own, 1 - under / (count + 1), most)
            least, error = np.where(own, over / (count + 1), least), np.where(own, 0, error)
        self.suspect |= {(rows.start + i, j) for i, j in np.argwhere(seen & (most < RAREST))}
        lower, upper = (_level(latent, each, site, day) for each in (most, least))
        return LatentBounds(
            np.where(seen & (most < 1), lower, -np.inf),
            np.where(seen & ((least > 0) | (most < RAREST)), np.maximum(upper, lower), np.inf),
            error,
        )

    def warn_of_suspects(self) -> None:
        if self.suspect:
            (row, station), observed = min(self.suspect), self.observations
            warn(
                f"{len(self.suspect):,} observation(s) lie beyond all that the model expects of "
                f"their station, such as {observed.values[0, row, station]:.4g} "
                f"{observed.hazard.units[0]} at {observed.sites.name[station]} on "
                f"{observed.times[row].astype('datetime64[D]')}. They raise the field around them. "
                "If they are false, remove them with `exclude_values` in [observations]."
            )

    def _ranks(self, rows: slice) -> tuple[Array, Array, Array, Array]:
        """Among the record at this time of year: how many values are over each of these and how
        many under it, how many there are, and how many of those are not above the threshold."""
        values, day = self.observations.values[0], self.observations.day
        apart = (day - day[rows].mean(where=day[rows] >= day[rows.start]) + 182.5) % 365 - 182.5
        near = values[np.abs(apart) <= _DAYS_AROUND] if self.margins.seasonal else values
        over = np.array([(near > value).sum(axis=0) for value in values[rows]])
        under = np.array([(near < value).sum(axis=0) for value in values[rows]])
        under[self.low[rows] == -np.inf] = 0
        calm = (near <= self.margins.threshold).sum(axis=0)
        return over, under, np.isfinite(near).sum(axis=0), calm


def value_bounds(observations: Observations) -> tuple[Array, Array]:
    """The least and greatest true value behind each record of the first variable."""
    values, calm = observations.values[0].astype(float), observations.censored
    reported = values if calm is None else np.where(calm, np.nan, values)
    steps = find_steps(reported, observations.year)[observations.year]
    if len(values) < _FEWEST_TO_RANK and not steps.any():  # the stations together may yet tell
        steps += find_steps(reported.reshape(-1, 1), np.zeros(values.size, int))[0, 0]
    half = np.minimum(steps / 2, np.abs(values))  # a zero is exact, as on a dry or calm day
    if calm is None:
        return values - half, values + half
    return np.where(calm, -np.inf, values - half), np.where(calm, values, values + half)


def margin_sd(margins: Margins, value: Array, site: Array) -> Array:
    """The error of the margins at these values. Below the threshold it shrinks with the value."""
    threshold = margins.threshold[site]
    share = np.divide(value, threshold, out=np.ones(np.shape(value)), where=threshold > 0)
    return margins.prediction_sd(value, site) * share.clip(0, 1)


def normal_score(probability: Array) -> Array:
    """The standard normal value that is exceeded with this probability."""
    return -ndtri(np.clip(probability, 1e-300, 1 - 1e-16))


def _level(latent: Distribution, probability: Array, site: Array, day: Array) -> Array:
    return latent.level(np.clip(probability, RAREST, 1 - RAREST), site, day)
