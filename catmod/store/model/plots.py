"""Plots of a fitted model's margins, beside the observations that it was fitted to."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from catmod.core.data.arguments import one_period
from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.marginal import Margins
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.sites import match_names
from catmod.store import drawing
from catmod.store.model.parts import FittedParts
from catmod.toolkit.maps import draw_map
from catmod.toolkit.neighbours import nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_PERIOD = 1000
_RUNGS, _DAYS, _RANKS = 600, 73, 80
_FARTHEST_KM = 100


def record_at(model: FittedParts | None, site: Sites) -> Observations | None:
    """The record of one site, if it has one and that is at hand."""
    with suppress(CatmodError):
        if model and model.capabilities.every_step:
            record = model.observations()
            if (index := site.index_in(record.sites))[0] >= 0:
                return record.at_sites(index)
    return None


def site_index(sites: Sites, site: Any) -> int:
    """The place among `sites` of a name, or of the site nearest to a (lon, lat)."""
    if isinstance(site, tuple | list) and len(site) == 2:
        index, distance_km = nearest(sites, *np.array(site, dtype=float)[:, None])
        if not distance_km[0] <= _FARTHEST_KM:
            raise CatmodError(
                f"The nearest site to lon {site[0]:g}, lat {site[1]:g} is {distance_km[0]:,.0f} km "
                "away. Give the longitude first."
            )
        return int(index[0])
    if (found := match_names([str(site)], sites.name.tolist())[0]) < 0:
        raise CatmodError(
            f"There is no site '{site}'. Give (lon, lat), or one of the names {listed(sites.name)}."
        )
    return int(found)


def site_title(site: Sites) -> str:
    place = f"lon {site.lon[0]:g}, lat {site.lat[0]:g}"
    return f"Cell at {place}" if site.grid else f"Site {drawing.plain(site.name[0], 22)}"


def value_label(hazard: Hazard) -> str:
    return drawing.plain(f"{hazard.variables[0]} ({hazard.units[0]})")


def level_map(
    ax: "Axes | None", sites: Sites, levels: Array, period: float, hazard: Hazard, **style: Any
) -> "Axes":
    axes = drawing.axes_for(ax)
    limits = {} if "norm" in style else drawing.colour_limits(levels)
    draw_map(axes, sites, levels, value_label(hazard), **{"cmap": drawing.HEAT, **limits, **style})
    axes.set_title(f"{period:g}-year return level")
    return axes


def return_levels(
    model: FittedParts, period: float, sites: Sites | None, ax: "Axes | None", **style: Any
) -> "Axes":
    sites = model.sites if sites is None else sites
    levels = model.return_levels(one_period(period), sites).level.to_numpy()
    assert sites is not None
    return level_map(ax, sites, levels, period, model.hazard, **style)


def site_levels(model: FittedParts, site: Any, ax: "Axes | None") -> "Axes":
    own, season = _observed_site(model, site), model.hazard.season
    periods = np.geomspace(1, _LONGEST_PERIOD, 60)
    chances = 1 / (periods * season.steps_per_year)
    marginals = [model.marginal, *(fit.marginal for fit in model.replicates)]
    best, *refits = (_levels(marginal.at(own, season), chances) for marginal in marginals)
    axes = drawing.axes_for(ax)
    if refits:
        drawing.draw_band(axes, periods, *np.quantile(refits, [0.025, 0.975], axis=0))
    axes.plot(periods, best, color=drawing.MODEL, label="Model")
    if record := record_at(model, own):
        values = _descending(record)
        years = values.size / season.steps_per_year
        drawing.draw_observed(axes, values[: int(years)], years)
    drawing.period_axis(axes, _LONGEST_PERIOD)
    axes.set(title=site_title(own), ylabel=value_label(model.hazard))
    axes.legend(loc="upper left")
    return axes


def quantiles(model: FittedParts, site: Any, ax: "Axes | None") -> "Axes":
    _check_describes_sites(model)
    record = model.observations()
    if site is None:
        site = record.sites.name[np.isfinite(record.values[0]).sum(axis=0).argmax()]
    own = _observed_site(model, site)
    values = _descending(record.at_sites(own.index_in(record.sites)))
    margins = model.marginal.at(own, model.hazard.season)
    count = int(values.size * margins.season_exceedance(margins.threshold)[0])
    if not count:
        raise CatmodError(f"Site '{own.name[0]}' has too few values for a quantile plot.")
    rank = np.unique(np.geomspace(1, count, _RANKS).round().astype(int))
    # Among n independent steps, the k-th largest has a Beta(k, n + 1 - k) chance of exceedance.
    chances = scipy.special.betaincinv(
        rank, values.size + 1 - rank, np.array([[0.5], [0.975], [0.025]])
    )
    middle, low, high = _levels(margins, chances)
    axes, label = drawing.axes_for(ax), value_label(model.hazard)
    drawing.draw_quantiles(axes, middle, low, high, values[rank - 1])
    axes.set(title=site_title(own), xlabel=f"Model {label}", ylabel=f"Observed {label}")
    return axes


def _check_describes_sites(model: FittedParts) -> None:
    if model.sites is None or not model.capabilities.every_step:
        raise CatmodError(
            "This model has no distribution of an observed site's values. Simulate it, and use the "
            "event set's `plot_site`."
        )


def _observed_site(model: FittedParts, site: Any) -> Sites:
    _check_describes_sites(model)
    assert model.sites is not None
    return model.sites.take([site_index(model.sites, site)])


def _descending(record: Observations) -> Array:
    values = record.values[0, :, 0]
    return np.sort(values[np.isfinite(values)])[::-1]


def _levels(margins: Margins, chances: Array) -> Array:
    """`Margins.season_level` of the one site for many chances at once, from a ladder of values."""
    every = margins.season.days
    days = every[((np.arange(_DAYS) + 0.5) * every.size / _DAYS).astype(int)]
    site = np.zeros(1, dtype=int)
    low, high = (
        margins.level(np.full(_DAYS, p), site, days) for p in (chances.max(), chances.min())
    )
    ladder = np.linspace(low.min(), high.max(), _RUNGS)
    exceeded = margins.exceedance(ladder[:, None], site, days).mean(axis=1)
    return np.interp(-np.log(chances), -np.log(exceeded.clip(min=1e-300)), ladder)
