"""Acting on screening: excluding what the recipe names, and warning of the rest."""

import datetime
from collections.abc import Collection, Iterable
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.core.interfaces.component import Options
from catmod.inputs.readers.messages import format_time, listed
from catmod.inputs.readers.screening import FLAGS, Flag, find_flags, flag_code, site_quantiles
from catmod.inputs.readers.sites import match_names
from catmod.toolkit.units import DEPTHS, SPEED

# Bounds on the 98th percentile: low and high at the median site, then high at any one site.
# Germany's daily gusts have 21 m/s at the median station, and 44 m/s on the windiest summit.
_USUAL_HIGH = {SPEED: (3.0, 36.0, 60.0), "mm": (0.0, 150.0, 400.0), "in": (0.0, 6.0, 16.0)}
_OTHER_UNITS = {SPEED: '"knots", "km/h", "mph", "m/s" or "0.1 m/s"', "mm": '"0.1 mm" or "in"'}
_LEAST_RECORD_RAIN_MM = 10.0
_FEWEST_DAYS = 31
_WINDIEST = 2.5  # times the median station: Germany's windiest summit has 2.1
_HIGHEST_LIMIT = 27.0  # m/s: above any service's reporting limit, and below 31 km/h taken for m/s
_MOST_STATIONS = 5000


class Exclusion(Options):
    """Observations to leave out: of a station, of some days, or of a station on some days."""

    station: Annotated[str, BeforeValidator(str)] | None = None
    """The station's id. Without it, every station."""
    date: datetime.date | None = None
    """The day, or the first day. Without it, from the start of the record."""
    until: datetime.date | None = None
    """The last day, for a period."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.station or self.date or self.until):
            raise ValueError("give a `station`, a `date` or both")
        if self.date and self.until and self.until < self.date:
            raise ValueError(f"`until` ({self.until}) is before `date` ({self.date})")
        return self

    def rows(self, days: Array) -> slice:
        last = self.until or self.date
        return slice(
            np.searchsorted(days, np.datetime64(self.date)) if self.date else None,
            np.searchsorted(days, np.datetime64(last), side="right") if last else None,
        )

    def __str__(self) -> str:
        return ", ".join(f"{key} {value}" for key, value in self if value)


def is_excluded(exclusions: Iterable[Exclusion], times: Array, site: Array, names: Array) -> Array:
    """Which of some sorted times, each at one of the named sites, the recipe leaves out."""
    excluded = np.zeros(times.size, dtype=bool)
    for exclusion in exclusions:
        rows = exclusion.rows(times.astype("datetime64[D]"))
        own = match_names([exclusion.station or ""], names.tolist())[0]
        excluded[rows] |= (site[rows] == own) | (not exclusion.station)
    return excluded


def exclude_listed(observations: Observations, exclusions: Iterable[Exclusion], files: str) -> None:
    """Make gaps, in place, of the values that the recipe lists."""
    days, names = observations.times.astype("datetime64[D]"), observations.sites.name.tolist()
    count = 0
    for exclusion in exclusions:
        sites = slice(None)
        if exclusion.station:
            if (site := match_names([exclusion.station], names)[0]) < 0:
                raise CatmodError(
                    f"`exclude_values`: there is no station '{exclusion.station}' in {files}. "
                    f"Correct or remove it. The stations are: {listed(names)}."
                )
            sites = slice(site, site + 1)
        values = observations.values[:, exclusion.rows(days), sites]
        if not (present := np.isfinite(values).sum()):
            warn(f"`exclude_values`: there is nothing to exclude for {exclusion}.")
        values[:] = np.nan
        if observations.peaks is not None:
            observations.peaks[exclusion.rows(days), sites] = np.nan
        count += present
    if count:
        warn(f"{files}: excluded {count:,} value(s) listed in `exclude_values`.")


def apply_flags(observations: Observations, exclude: Collection[Flag], files: str) -> None:
    """Make gaps, in place, of the values with an excluded flag, and warn of all that are found."""
    flags = find_flags(observations)
    where = np.nonzero(flags)
    codes, values = flags[where], observations.values[where]
    for flag in FLAGS:
        if not (these := np.flatnonzero(codes == flag_code(flag))).size:
            continue
        variable, row, site = (index[these[np.abs(values[these]).argmax()]] for index in where)
        found = (
            f"{these.size:,} value(s) flagged '{flag}', such as "
            f"{observations.values[variable, row, site]:g} {observations.hazard.units[variable]} "
            f"at station {observations.sites.name[site]} on {format_time(observations.times[row])}"
        )
        if flag in exclude:
            observations.values[tuple(index[these] for index in where)] = np.nan
            if observations.peaks is not None:
                observations.peaks[where[1][these], where[2][these]] = np.nan
            warn(f"{files}: excluded {found}.")
        elif flag == "ceiling":
            warn(
                f"{files}: kept {found}. The true values were probably higher, so the tail there "
                "may be too light. Consider leaving the station or period out with "
                "`exclude_values`; `catmod.screen` lists the values."
            )
        elif (
            flag == "impossible"
            and observations.hazard.units[variable] in DEPTHS
            and (values[these] < 0).any()
        ):
            warn(
                f"{files}: kept {found}. List negative rain in `missing` if it is a gap. "
                "If it means a dry day or a trace, write 0: gaps would overstate the rain."
            )
        else:
            warn(
                f"{files}: kept {found}. They may distort the tail: `catmod.screen` lists them, "
                f'and `exclude = ["{flag}"]` leaves them out.'
            )


def check_plausible(observations: Observations, files: str) -> None:
    """Warn where the values as a whole do not look like weather in their stated units."""
    hazard = observations.hazard
    for name, unit, values in zip(hazard.variables, hazard.units, observations.values, strict=True):
        if unit not in _USUAL_HIGH:
            continue
        low, high, highest = _USUAL_HIGH[unit]
        levels = site_quantiles(values, 0.98)[0]
        if len(values) < _FEWEST_DAYS * hazard.season.steps_per_day:  # it may be all one storm
            high = highest
        if np.isnan(levels).all():  # short records are judged together
            levels = np.array([np.nanquantile(values, 0.98)])
        typical, record = np.nanmedian(levels), np.nanmax(values)
        long_and_daily = hazard.season.step_hours == 24 and len(values) > 1000
        if unit == SPEED and (names := observations.sites.name[_too_windy(values, levels)]).size:
            warn(
                f"{files}: '{name}' is implausible in its stated units at station(s) "
                f"{listed(names)}, which are far too windy. A station can have its own, as "
                f'Canada\'s in GHCN-Daily need: `units = {{ "{names[0]}" = "0.1 km/h" }}`.'
            )
            continue
        if not low <= typical <= high:
            cause = f"a typical site's 98th percentile is {typical:.3g} {unit}"
        elif (odd := levels > highest).any():
            cause = (
                f"the 98th percentile is over {highest:g} {unit} at "
                f"{listed(observations.sites.name[odd])}"
            )
        elif unit == "mm" and long_and_daily and record < _LEAST_RECORD_RAIN_MM:
            cause = f"the highest daily value is only {record:.3g} mm"
        else:
            continue
        others = f" (could they be {_OTHER_UNITS[unit]}?)" if unit in _OTHER_UNITS else ""
        warn(
            f"{files}: '{name}' is implausible in its stated units: {cause}. Check `units`"
            f"{others} and any codes for `missing` values."
        )


def _too_windy(values: Array, levels: Array) -> Array:
    """The stations whose speeds seem to be in other units than those of the rest."""
    odd = np.zeros(values.shape[1], bool)
    if odd.size > _MOST_STATIONS:
        return odd
    blowing = values > 0
    least = np.fmin.reduce(values, axis=0, where=blowing, initial=np.inf)
    odd = (least > _HIGHEST_LIMIT) & (blowing.sum(axis=0) >= _FEWEST_DAYS)
    if levels.size == odd.size:
        typical, most = np.nanquantile(levels, 0.5, method="lower"), _USUAL_HIGH[SPEED][1]
        odd |= (levels > max(_WINDIEST * typical, most)) & (typical <= most)
    return odd & (odd.size == 1 or not odd.all())


def without_empty_sites(observations: Observations, files: str) -> Observations:
    """Leave out sites that lack a variable altogether, as land does for waves."""
    filled = np.isfinite(observations.values).any(axis=1).all(axis=0)
    if not filled.any():
        raise CatmodError(
            f"{files}: no site has values of "
            f"{' and '.join(observations.hazard.variables)} within `months`, `start` and `end`."
        )
    if filled.all():
        return observations
    empty = observations.sites.name[~filled]
    which = "cell(s)" if observations.sites.grid else f"station(s) ({listed(empty)})"
    log.info("Left out %s %s with no data in the period", f"{empty.size:,}", which)
    return observations.at_sites(filled)
