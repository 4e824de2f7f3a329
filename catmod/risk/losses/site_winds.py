"""From an event set's wind to a curve's, site by site, where the model knows each site's terrain.

A gust factor is larger over rough land than at a coast, so no one factor serves every site.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from catmod.core.data.hazard import Hazard
from catmod.core.data.record import Array
from catmod.core.errors import warn
from catmod.core.interfaces.marginal import Margins
from catmod.core.interfaces.simulator import Setting
from catmod.risk.losses.intensity import GUST_FACTORS, GUST_SECONDS, Wind

Kind = Literal["gust", "one-minute", "open-terrain gust"]
_GUST, _OPEN = "gust_factor", "open_terrain_factor"  # as in `Margins.parameters`
_MINUTE = 60


@dataclass(frozen=True, eq=False)
class SiteWind:
    """Another `kind` of wind than the event set's, which `hazard` describes.

    `reference` is the set's wind over this one at each site, and `nominal` is the WMO's factor
    from the set's averaging period to this one's.
    """

    kind: Kind
    hazard: Hazard
    reference: Array
    nominal: float


def with_site_factors(setting: Setting, margins: Margins) -> Setting:
    """The setting of a set that will hold no model, with its margins' factors as covariates."""
    factors = {name: v for name, v in margins.parameters().items() if name in (_GUST, _OPEN)}
    covariates = {**setting.sites.covariates, **factors}
    return replace(setting, sites=setting.sites.model_copy(update={"covariates": covariates}))


def site_wind(setting: Setting, kind: Kind) -> SiteWind | None:
    """This kind of wind at the setting's sites, or None if it does not know their factors."""
    ours = Wind.of(setting.hazard).averaging_seconds
    if ours not in (GUST_SECONDS, _MINUTE):
        return None
    margins: Margins | None = getattr(setting, "margins", None)
    factors = setting.sites.covariates if margins is None else margins.parameters()
    if not {_GUST, _OPEN} <= set(factors):
        return None
    seconds = _MINUTE if kind == "one-minute" else GUST_SECONDS
    power = int(np.sign(ours - seconds))
    factor = factors[_GUST] ** power * (factors[_OPEN] if kind == "open-terrain gust" else 1)
    hazard = setting.hazard.model_copy(update={"averaging_seconds": float(seconds)})
    return SiteWind(kind, hazard, 1 / factor, GUST_FACTORS[_MINUTE] ** power)


def for_curves(source: object, winds: Sequence[Wind], setting: Setting) -> SiteWind | None:
    """Gusts for curves that are all for gusts, in a set of mean winds, and the other way round."""
    ours, periods = Wind.of(setting.hazard), [wind.averaging_seconds or 0 for wind in winds]
    if not (ours.averaging_seconds and all(periods)):
        return None
    theirs = {seconds <= min(GUST_FACTORS) for seconds in periods}
    gusts = ours.averaging_seconds > min(GUST_FACTORS)
    if theirs != {gusts} or not (found := site_wind(setting, "gust" if gusts else "one-minute")):
        return None
    least, most = 1 / found.reference.max(), 1 / found.reference.min()
    span = " to ".join(dict.fromkeys(f"{factor:.3g}" for factor in (least, most)))
    warn(
        f"{source} is for a {winds[0]}, but the event set holds a {ours}. The set's winds are "
        f"multiplied by {span}, from its model's gust factor at each site. --wind-factor "
        "(`wind_factor`) sets one factor for all."
    )
    return found
