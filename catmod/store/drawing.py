"""The marks that plots and the report are made of."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.toolkit.maps import Map
from catmod.toolkit.return_periods import ranked_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

MODEL, OBSERVED, FAINT, SECOND = "#1f6fb2", "#d1492e", "#9aa5b1", "#2f8f6b"
HEAT = "YlOrRd"
_FEW_SITES = 1000


def axes_for(ax: "Axes | None") -> "Axes":
    """The user's axes, or those of a new figure, which a notebook shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain(text: object, most: int = 40) -> str:
    """Users' text for a label: short, on one line, and never read as mathematics."""
    words = " ".join(str(text).split())
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")


def metric_label(column: str) -> str:
    return "SSI" if column == "ssi" else plain(column.replace("_", " "))


def event_title(event: Any) -> str:
    """A title for a row of the events table."""
    name = plain(event["name"], 18) if event.get("name") else f"Year {int(event['year']):,}"
    return f"{name}, SSI {event['ssi']:,.{0 if event['ssi'] >= 100 else 2}f}"


def colour_limits(values: Array) -> dict[str, Any]:
    """Among many sites, a few summits must not take up the whole colour scale."""
    spare = 0.01 if values.size > _FEW_SITES else 0
    low, high = np.nanquantile(values, [spare, 1 - spare])
    return {"vmin": low, "vmax": high} if high > low else {}


def draw_footprint(axes: "Axes", sites: Sites, peak: Array, **style: Any) -> "ScalarMappable":
    """A map of each site's peak. A station without one is a faint dot."""
    chart = Map(axes, sites.lon, sites.lat)
    if sites.grid is None and len(sites) <= _FEW_SITES:
        axes.plot(chart.x(sites.lon), sites.lat, ".", color=FAINT, ms=2)
    return chart.field(sites, peak, **style)


def draw_band(
    axes: "Axes", x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str = MODEL
) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)


def period_axis(axes: "Axes", longest: float) -> None:
    """Return periods on a logarithmic x axis, from one year."""
    axes.set(xscale="log", xlabel="Return period (years)")
    ticks = [t * 10**power for power in range(7) for t in (1, 2, 5) if t * 10**power <= longest]
    ticks = ticks if len(ticks) < 11 else ticks[::3]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()


def draw_observed(axes: "Axes", descending: ArrayLike, years: float) -> Array:
    """The largest values of a record of so many years, as dots at their return periods, which it
    gives."""
    periods = ranked_periods(np.size(descending), years)
    style: dict[str, Any] = {"color": OBSERVED, "ms": 4, "mec": "white", "mew": 0.5}
    axes.plot(periods, descending, "o", label="Observed", **style)
    return periods


def draw_quantiles(axes: "Axes", model: Array, low: Array, high: Array, observed: Array) -> None:
    """Ranked observations against the model's values of the same ranks, and the model's band."""
    draw_band(axes, model, low, high)
    axes.plot(model, model, color=MODEL, lw=1)
    axes.plot(model, observed, "o", color=OBSERVED, ms=3)
