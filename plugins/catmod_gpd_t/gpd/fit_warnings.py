"""Signs that a fitted tail, though it converged, should not be trusted."""

import numpy as np
import scipy

from catmod import Array, Observations, log, warn
from catmod_gpd_t.gpd.excess import Excesses
from catmod_gpd_t.gpd.fitted import Tail
from catmod_gpd_t.gpd.penalised_likelihood import at_stations
from catmod_gpd_t.gpd.reference import Departure
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.time_terms import Blocks

_FEWEST_AT_A_STATION, _FEWEST_SPELLS = 5, 20
_HIGH_RATE = 0.2
_MISCOUNT = 0.1
_OUTLIER_CHANCE = 0.003
_NOTED_DEPARTURE = 1.25
_FEW_STORMY_MONTHS = 0.75
_LEAST_KNOWN = 0.5


def warn_of_thin_data(observations: Observations, variable: int, above: Array) -> None:
    """Warn where the exceedances, booleans with shape (time, site), are few."""
    name, stations = observations.hazard.variables[variable], observations.sites.name
    if (few := above.sum(axis=0) < _FEWEST_AT_A_STATION).any():
        warn(
            f"marginal 'gpd': {_some(stations, few)}, have under {_FEWEST_AT_A_STATION} "
            f"exceedances of '{name}'. Their tails rest on the other stations."
        )
    if (spells := Blocks.of(observations).counts(above).any(axis=1).sum()) < _FEWEST_SPELLS:
        warn(
            f"marginal 'gpd': the exceedances of '{name}' fall in only {spells} spell(s) of ten "
            "days, too few for a trustworthy tail. Give a longer record."
        )


def note_departures(
    observations: Observations, period: tuple[int, int] | None, departure: Departure
) -> None:
    """Say which records are unlike the reference period, and warn where little tells of it."""
    if period is None:
        return
    stations, rate = observations.sites.name, departure.whole_rate
    if (unlike := np.abs(np.log(rate)) > np.log(_NOTED_DEPARTURE)).any():
        log.info(
            "The margins are for %d to %d. %s, saw calmer or stormier times (%.2g to %.2g times "
            "the period's rate), which is allowed for",
            *period,
            _some(stations, unlike),
            rate.min(),
            rate.max(),
        )
    if (seasonal := departure.months < _FEW_STORMY_MONTHS).any():
        warn(
            f"marginal 'gpd': {_some(stations, seasonal)}, have gaps that are seasonal, and fall "
            "in the stormy months. That is allowed for, but their tails rest on few such months."
        )
    if (alone := departure.known < _LEAST_KNOWN).any():
        warn(
            f"marginal 'gpd': {_some(stations, alone)}, missed much of {period[0]} to {period[1]}, "
            "and no station near them saw it. Their margins rest largely on their own years, which "
            "may have been calm or stormy. Add a neighbouring network, or set `reference_period`."
        )


def warn_of_odd_tail(
    observations: Observations, variable: int, tail: Tail, excesses: Excesses
) -> None:
    """Warn of a shape at its limit, and of a value that the fitted tail can hardly explain."""
    name, stations = observations.hazard.variables[variable], observations.sites.name
    for limit in excesses.limits:
        if (held := tail.shape.at_stations == limit).any():
            warn(
                f"marginal 'gpd': the shape of '{name}' is held at its limit of {limit:g} at "
                f"{_some(stations, held)}. Look for faulty or capped values there; if they are "
                "sound, widen `shape_limits`."
            )
    rarity = excesses.rarity(at_stations(tail.excess_surfaces()))
    worst = rarity.argmax()
    if rarity.size * np.exp(-rarity[worst]) < _OUTLIER_CHANCE:
        row, site = excesses.row[worst], excesses.site[worst]
        warn(
            f"marginal 'gpd': {observations.values[variable, row, site]:g} "
            f"{observations.hazard.units[variable]} at station {stations[site]} on "
            f"{observations.times[row].astype('datetime64[D]')} lies far beyond the tail of the "
            f"other values of '{name}'. If it is a fault, exclude it, since it raises the shape."
        )


def warn_of_poor_threshold(
    stations: Array, threshold: float, tail: Tail, unrounded: Unrounded
) -> None:
    """Warn of a fixed threshold that is too low for some stations, or that splits a tie."""
    if (often := scipy.special.expit(tail.logit_rate.at_stations) > _HIGH_RATE).any():
        warn(
            f"[marginal] threshold: {_some(stations, often)}, exceed it over {_HIGH_RATE:.0%} of "
            "the time. That is no tail, and biases the shape of the others too. Raise it, or use "
            "`quantile`."
        )
    ratio = np.sum(unrounded.recorded > threshold) / tail.exceedances
    if abs(ratio - 1) > _MISCOUNT:
        warn(
            f"[marginal] threshold: the records are rounded across {threshold:g}, so they exceed "
            f"it {ratio:.2f} times as often as the true values, which are what is simulated. For "
            "the two to agree, set it midway between two recorded values."
        )


def _some(stations: Array, picked: Array) -> str:
    return f"{picked.sum():,} station(s), such as {stations[picked][0]}"
