"""What a loss needs to know of an event set beyond its rows."""

import calendar
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from catmod.core.data.hazard import WHOLE_YEAR, Hazard, Season
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, unwarned, warn
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.simulator import Setting
from catmod.risk.losses.perils import usual_peril
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sampling import Sampling

_CYCLONE_WINDS = {"averaging_seconds": 60.0, "height_m": 10.0}
_RATE, _PERCENTILE = 0.02, "percentile_98"
_NEARLY = (0.015, 0.022)
"""A fitted 98% quantile is exceeded at about these rates. Tied values make the rate low."""
_SAMPLED = 200


@dataclass(frozen=True, eq=False)
class StoredSetting(Setting):
    """The setting of a finished event set, with the margins that a run's `Stage` has."""

    event_set: EventSet

    @cached_property
    def margins(self) -> Margins | None:
        return self._margins_at(self.sites)

    def plainly_at_percentile_98(self) -> bool:
        """Whether the thresholds are the 98th percentiles at every one of a sample of the sites,
        whose margins are much quicker to work out than those of all."""
        some = np.arange(len(self.sites))[:: len(self.sites) // _SAMPLED + 1]
        margins = self._margins_at(self.sites.take(some)) if self.capabilities.every_step else None
        if margins is None:
            return False
        rate = margins.season_exceedance(self.threshold[some])
        return bool(_NEARLY[0] <= rate.min() and rate.max() <= _NEARLY[1])

    def _margins_at(self, sites: Sites) -> Margins | None:
        if (model := self.event_set.model) is None:
            return None
        with unwarned():  # the run has said it all
            return model.marginal.at(sites, self.hazard.season)


def stated_hazard(event_set: EventSet) -> Hazard:
    """The hazard. Tropical cyclone sets that state no period hold one-minute winds at 10 m, as
    all did before the manifest had one."""
    hazard = event_set.hazard
    if hazard.averaging_seconds is None and usual_peril(event_set) == "WTC":
        return hazard.model_copy(update=_CYCLONE_WINDS)
    return hazard


def loss_setting(event_set: EventSet) -> StoredSetting:
    """The event set's setting, with `stated_hazard` and its margins."""
    known = {field.name: getattr(event_set.setting, field.name) for field in fields(Setting)}
    known["hazard"] = stated_hazard(event_set)
    return StoredSetting(**known, event_set=event_set)


def warn_if_median(setting: Setting) -> None:
    """Warn if the setting is that of real cyclones whose residuals were not drawn."""
    if not isinstance(setting, StoredSetting) or usual_peril(setting.event_set) != "WTC":
        return
    recipe = setting.event_set.manifest.recipe
    drawn = "reconstruction" in recipe or "members" in recipe.get("historical", {"members"})
    if not drawn and recipe.get("marginal", {}).get("sd") != 0:
        warn(
            f"{setting.event_set.folder.shown} holds each storm's median wind, and leaves out the "
            "residual that a catalogue adds. Damage curves are convex, so its losses are too low, "
            "by about a quarter, and a curve that is calibrated on them overprices a catalogue. "
            "Make it with `catmod historical --members 20`."
        )


def part_year_note(season: Season) -> str | None:
    """What to tell whoever takes annual figures from a season that is not the whole year."""
    if len(season.months) == len(WHOLE_YEAR):
        return None
    ends = dict.fromkeys(calendar.month_name[season.months[end]] for end in (0, -1))
    return (
        f"The event set covers only part of the year, {' to '.join(ends)}. Its annual figures "
        "leave out any events of the other months."
    )


def set_notes(event_set: EventSet) -> tuple[str, ...]:
    """What limits a set's figures: members that are not years, a part of the year, a view."""
    sampling = Sampling.of(event_set)
    season = None if sampling.storm else part_year_note(event_set.hazard.season)
    return tuple(filter(None, (sampling.note(event_set.years), season, view_note(event_set))))


def view_note(event_set: EventSet) -> str | None:
    """The view of the climate that a set's years take, if it is not simply the record's."""
    table, said = event_set.manifest.recipe.get("simulator", {}), []
    for name, value in table.get("climate", {}).items():
        level = "{mean:g} ± {sd:g}".format(**value) if isinstance(value, dict) else f"{value:g}"
        said.append(f"{name} is held at {level}")
    for each in table.get("factors", ()):
        place = ", ".join(each.get("countries", ())) or ("a polygon" if "polygon" in each else "")
        factors = "frequency is multiplied by {frequency:g} and intensity by {intensity:g}"
        said.append(factors.format(**each) + (f" in {place}" if place else ""))
    if event_set.choice:
        said.append(f"only the {event_set.years:,} years with {event_set.choice.text} are counted")
    return f"This is a view of the climate: {'; '.join(said)}." if said else None


def with_percentile_98(setting: Setting, margins: Margins) -> Setting:
    """The setting of a set that will hold no model. Where its thresholds are not the sites' 98th
    percentiles, those become a covariate, which is NaN if the margins do not reach down to them."""
    rate = float(np.median(margins.season_exceedance(setting.threshold)))
    if _NEARLY[0] <= rate <= _NEARLY[1]:
        return setting
    known = margins.whole or rate > _RATE
    level = margins.season_level(_RATE) if known else np.full(len(setting.sites), np.nan)
    covariates = {**setting.sites.covariates, _PERCENTILE: level}
    return replace(setting, sites=setting.sites.model_copy(update={"covariates": covariates}))


def percentile_98(setting: Setting) -> Array:
    """The value that each site exceeds on 2% of the season's steps: usually its threshold."""
    plainly = isinstance(setting, StoredSetting) and setting.plainly_at_percentile_98()
    level = setting.threshold if plainly else _percentile_98(setting)
    if (hours := setting.hazard.season.step_hours) != 24:
        warn(
            "klawa-ulbrich is relative to the 98th percentile of daily maxima, but this set has "
            f"steps of {hours:g} hours, whose percentile is lower. Losses are too high: fit daily "
            "maxima, or lower the curve's `scale`."
        )
    if (level <= 0).any():
        raise CatmodError("klawa-ulbrich divides by each site's 98th percentile, but one is zero.")
    return level


def _percentile_98(setting: Setting) -> Array:
    margins: Margins | None = getattr(setting, "margins", None)
    level = setting.threshold
    if margins is None and _PERCENTILE in setting.sites.covariates:
        if np.isnan(level := setting.sites.covariates[_PERCENTILE]).any():
            raise CatmodError(
                "klawa-ulbrich needs each site's 98th percentile, but this set's model held only "
                "higher values. Fit it with `quantile = 0.98` or lower."
            )
    elif margins is None:
        log.info("Each site's threshold is taken for its 98th percentile")
    elif not setting.capabilities.every_step:
        raise CatmodError(
            "klawa-ulbrich needs each site's 98th percentile of daily winds, which a set of storms "
            "on tracks does not have. Use emanuel, or a table of your own."
        )
    else:
        rate = float(np.median(margins.season_exceedance(level)))
        if rate < _NEARLY[0] and not margins.whole:
            raise CatmodError(
                "klawa-ulbrich needs each site's 98th percentile, but the model holds only values "
                f"above the {100 - 100 * rate:.3g}th. Fit it with `quantile = 0.98` or lower."
            )
        if not _NEARLY[0] <= rate <= _NEARLY[1]:
            level = margins.season_level(_RATE)
    return level
