"""Environmental contours of wave height and period."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from catmod import Array, CatmodError, Margins, Model, Sites
from catmod_sea_state.spde.fitted import FittedSpde

_POINTS = 120
_DAYS = 73
_SCORES = np.linspace(-7.5, 7.5, 61)
_RAREST = 1e-11


def environmental_contours(
    model: Model,
    return_periods: Sequence[float] = (1, 10, 100),
    site: str | tuple[float, float] | None = None,
    *,
    method: Literal["iform", "isorm"] = "iform",
    sea_state_hours: float | None = None,
) -> pd.DataFrame:
    """Closed curves of the heights and periods that are equally rare at one site, all seasons in.

    A circle in standard normal space is mapped to the height, and to the period given the height.
    With "iform" (Winterstein and others, 1993), one sea state in a return period lies beyond any
    one tangent of the circle. With "isorm" (Chai and Leira, 2018), one lies anywhere outside it.

    Args:
        model: A model of height and period with dependence `spde`.
        return_periods: In years.
        site: An observed site's name, or (lon, lat). By default, the site of the highest seas.
        method: The inverse first-order or second-order reliability method.
        sea_state_hours: How long one sea state counts for. By default, the model's step.

    Returns:
        The site's `name`, the `return_period`, and the two variables under their own names and in
        their own units. Each curve starts and ends at its highest sea.
    """
    hazard, dependence = model.hazard, model.dependence
    if len(hazard.variables) != 2 or not isinstance(dependence, FittedSpde):
        raise CatmodError("Contours need a model of two variables with the dependence `spde`.")
    if method not in ("iform", "isorm"):
        raise CatmodError(f'There is no contour method {method!r}. Use "iform" or "isorm".')
    season, place = hazard.season, _site(model, site)
    hours = season.step_hours if sea_state_hours is None else sea_state_hours
    margins, correlation = model.marginal.at(place, season), dependence.cross_correlation(place)[0]
    angles, tables = np.linspace(0, 2 * np.pi, _POINTS + 1), []
    for years in return_periods:
        chance = hours / (years * season.steps_per_year * season.step_hours) if years > 0 else 0
        if not _RAREST < chance < 0.5:
            raise CatmodError(
                f"A return period of {years:g} years must span from 2 to {1 / _RAREST:.0e} sea "
                f"states of {hours:g} hours. Change it, or `sea_state_hours`."
            )
        radius = -ndtri(chance) if method == "iform" else np.sqrt(-2 * np.log(chance))
        curve = _seas(margins, correlation, radius * np.cos(angles), radius * np.sin(angles))
        columns = dict(zip(hazard.variables, curve, strict=True))
        tables.append(pd.DataFrame({"name": place.name[0], "return_period": years, **columns}))
    if not tables:
        raise CatmodError("Give at least one return period for the contours.")
    return pd.concat(tables, ignore_index=True)


def _site(model: Model, site: str | tuple[float, float] | None) -> Sites:
    if site is not None and not isinstance(site, str):
        lon, lat = np.array(site, dtype=float)[:, None]
        return Sites(name=np.array([f"lon {lon[0]:g}, lat {lat[0]:g}"]), lon=lon, lat=lat)
    if model.sites is None:
        raise CatmodError("This model has no observed sites. Pass `site=(lon, lat)`.")
    if site is None:
        thresholds = model.marginal.at(model.sites, model.hazard.season).threshold
        return model.sites.take([thresholds.argmax()])
    if site not in model.sites.name:
        raise CatmodError(
            f"The model has no site '{site}'. Use a name in `model.sites.name`, such as "
            f"'{model.sites.name[0]}', or (lon, lat)."
        )
    return model.sites.take(model.sites.name == site)


def _seas(margins: Margins, correlation: float, first: Array, second: Array) -> tuple[Array, Array]:
    """The heights with the normal scores `first`, and the periods with `second` given them.

    Both distributions are mixtures over the season. A day counts for a height's period by how
    likely that height is on it.
    """
    days, site = margins.season.days, np.zeros((1, 1), int)
    day = days[((np.arange(_DAYS) + 0.5) * days.size / _DAYS).astype(int), None]
    heights = np.unique(margins.level(ndtr(_SCORES), site, day))
    chances = np.mean(margins.exceedance(heights, site, day), axis=0)
    height = np.interp(first, -ndtri(chances.clip(1e-300, 1 - 1e-16)), heights)

    below, chance, above = (
        np.broadcast_to(margins.exceedance(height * ratio, site, day), (_DAYS, height.size))
        for ratio in (0.995, 1, 1.005)
    )
    chance = chance.clip(1e-300, 1 - 1e-16)[:, :, None]
    scores = np.sqrt(1 - correlation**2) * _SCORES - correlation * ndtri(chance)
    both = np.stack(np.broadcast_arrays(chance, ndtr(-scores).clip(1e-300, 1 - 1e-16)))
    logs = np.log(margins.joint_levels(both, site, day[:, :, None])[1])
    period = np.empty(height.size)
    for point, weights in enumerate((below - above).T):
        likely = weights >= 1e-12 * weights.max()
        tables = logs[likely, point]
        grid = np.linspace(tables.min(), tables.max(), 400)
        shares = ndtr([np.interp(grid, table, _SCORES) for table in tables])
        mixed = np.average(shares, axis=0, weights=weights[likely]).clip(1e-300, 1 - 1e-16)
        period[point] = np.exp(np.interp(second[point], ndtri(mixed), grid))
    return height, period
