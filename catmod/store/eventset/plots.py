"""Plots of simulated years: footprints, return levels and exceedance curves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from catmod.core.data.arguments import one_period
from catmod.core.data.coverage import coverage
from catmod.core.data.display import amount
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.store import drawing
from catmod.store.eventset.gridding import event_row, peaks
from catmod.store.eventset.pool import Pool
from catmod.store.eventset.sampling import Sampling, percentile_name
from catmod.store.eventset.site_maxima import site_maxima, site_return_levels
from catmod.store.eventset.tables import StoredTables
from catmod.store.model import plots as models

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEARLY_WHOLE = 0.8  # a season with more gaps may well have missed its maximum


def footprint(event_set: StoredTables, event_id: int, ax: "Axes | None", **style: Any) -> "Axes":
    event = event_row(event_set, event_id)
    peak, axes = peaks(event_set, [event["event_id"]])[0], drawing.axes_for(ax)
    shown = drawing.draw_footprint(axes, event_set.sites, peak, **{"cmap": drawing.HEAT, **style})
    title = f"Event {event['event_id']}. {drawing.event_title(event)}"
    if np.isfinite(peak).any():
        bar = axes.inset_axes((1.03, 0.0, 0.045, 1.0))
        axes.figure.colorbar(shown, cax=bar, label=models.value_label(event_set.hazard))
    else:
        title += ", no stored value"
    axes.set_title(title)
    return axes


def return_levels(
    event_set: StoredTables, period: float, ax: "Axes | None", **style: Any
) -> "Axes":
    """For one storm, the percentile that one in `period` members exceeds."""
    sampling, size = Sampling.of(event_set), event_set.years
    longest = size if sampling.storm else sampling.years(size)
    if not 1 <= one_period(period) <= longest:
        level = f"level of one in {period:g}" if sampling.storm else f"{period:g}-year level"
        raise CatmodError(
            f"{event_set.folder.shown} has {sampling.length(size)}, which show no {level}. Give a "
            f"period from 1 to {longest:,}, or use a longer set."
        )
    name = percentile_name(100 - 100 / period) if sampling.storm else f"{period:g}-year level"
    levels = site_return_levels(event_set, [period])[0]
    if not np.isfinite(levels).any():
        raise CatmodError(
            f"{event_set.folder.shown}: every {name} is below the stored values. "
            "Give a longer period, or run with a lower `keep`."
        )
    axes = models.level_map(ax, event_set.sites, levels, period, event_set.hazard, **style)
    if sampling.storm:
        axes.set_title(f"{name} of {sampling.length(size)}")
    return axes


def site_levels(event_set: StoredTables, site: Any, ax: "Axes | None") -> "Axes":
    index = models.site_index(event_set.sites, site)
    own, axes = event_set.sites.take([index]), drawing.axes_for(ax)
    annual = np.concatenate(list(site_maxima(event_set, np.array([index]))), dtype=float)
    floor = event_set.setting.floor[index]
    if not np.isfinite(floor):  # whole fields, in which only a year without events has no value
        floor = annual[np.isfinite(annual)].min(initial=0)
    sampling, value = Sampling.of(event_set), models.value_label(event_set.hazard)
    if sampling.storm:
        _draw_percentiles(axes, annual.clip(min=floor), sampling, floor)
        axes.set(title=models.site_title(own), ylabel=f"Peak {value}")
        return axes
    draw_exceedance(axes, annual.clip(min=floor), "Event set", sampling, floor=floor)
    model = event_set.model
    if model and model.hazard == event_set.hazard and (record := models.record_at(model, own)):
        maxima = record.published_maxima[coverage(record) >= _NEARLY_WHOLE, 0]
        drawing.draw_observed(axes, np.sort(maxima)[::-1], maxima.size)
        drawing.period_axis(axes, axes.get_xlim()[1])
    axes.set(title=models.site_title(own), ylabel=f"Annual maximum of {value}")
    axes.legend(loc="upper left")
    return axes


def exceedance(
    largest: Array,
    total: Array,
    sampling: Sampling,
    column: str,
    ax: "Axes | None",
    curves: Any = None,
) -> "Axes":
    """The curves of each year's `largest` and `total` value of a metric, with bars for any
    parameter intervals in a table of `curves`. For one storm, its members' percentiles."""
    axes, label = drawing.axes_for(ax), drawing.metric_label(column)
    axes.set_ylabel(label[0].upper() + label[1:])
    if total.max() >= 1e6:
        axes.yaxis.set_major_formatter(lambda x, _: amount(x))
    elif total.max() >= 1000:
        axes.yaxis.set_major_formatter("{x:,.0f}")
    if sampling.storm:
        axes.axhline(total.mean(), color=drawing.SECOND, ls="--", label="Mean")
        _draw_percentiles(axes, total, sampling)
        axes.set_title(sampling.length(total.size))
        return axes
    draw_exceedance(axes, total, "Aggregate (AEP)", sampling, drawing.SECOND)
    draw_exceedance(axes, largest, "Occurrence (OEP)", sampling)
    if curves is not None and "parameter_lower" in curves:
        shown = curves[curves["return_period"] <= axes.get_xlim()[1]]
        style = {"aggregate": (1.02, drawing.SECOND), "occurrence": (0.98, drawing.MODEL)}
        for name, own in shown.groupby("curve"):
            shift, colour = style[name]
            bounds = own["parameter_lower"], own["parameter_upper"]
            meaning = "90% parameter interval" if name == "occurrence" else ""
            axes.vlines(shift * own["return_period"], *bounds, colour, lw=2, label=meaning)
    axes.set_title("Exceedance curves" + f": {sampling.length(total.size)}" * (sampling.runs > 1))
    axes.legend(loc="upper left")
    return axes


def draw_exceedance(
    axes: "Axes",
    annual: Array,
    label: str,
    sampling: Sampling | Pool | None,
    colour: str = drawing.MODEL,
    floor: float = -np.inf,
) -> None:
    """The curve of one value a year, with its 95% sampling band, where it is above `floor`.

    It runs as far as the fifth worst year, beyond which a curve is mostly noise, or to 200 years.
    """
    sampling = sampling if isinstance(sampling, Sampling) else Sampling(sampling)
    years = sampling.years(annual.size)
    longest = max(years / 5, min(years, 200))
    periods = np.geomspace(1, longest, 60).clip(max=longest).tolist()
    curve = sampling.curve(annual, periods)
    curve = curve[curve.level > floor]
    lower, upper = np.maximum(curve.lower, floor), np.minimum(curve.upper, annual.max())
    drawing.draw_band(axes, curve.return_period, lower, upper, colour)
    axes.plot(curve.return_period, curve.level, color=colour, label=label)
    drawing.period_axis(axes, longest)


def _draw_percentiles(
    axes: "Axes", values: Array, sampling: Sampling, floor: float = -np.inf
) -> None:
    """The percentiles of one storm's members, with their 95% sampling band, above `floor`."""
    table = sampling.percentiles(values, np.arange(0.5, 100, 0.5).tolist()).astype(float)
    table = table[table.level > floor]
    lower, upper = np.maximum(table.lower, values.min()), np.minimum(table.upper, values.max())
    drawing.draw_band(axes, table.percentile, lower, upper)
    axes.plot(table.percentile, table.level, color=drawing.MODEL, label="Percentiles")
    axes.set(xlim=(0, 100), xlabel="Percentile of the storm's members")
    axes.legend(loc="upper left")
