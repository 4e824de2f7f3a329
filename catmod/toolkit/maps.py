"""Maps on Matplotlib axes, with coastlines and country borders: no network needed.

Coastlines are from the built-in terrain map. Borders are the edges that two countries share in
Natural Earth 5.1.1 (1:10 million, public domain, in its German view of disputed ones), simplified
to 0.03°. Each line of borders.json holds steps of longitude and latitude in hundredths of a degree.
"""

import json
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites, wrap_longitude
from catmod.toolkit import terrain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

__all__ = ["Map", "draw_map"]

_LAND, _SEA, _COAST, _BORDER = "#f1efe9", "#e2ecf3", "#4d5a66", "#7d7588"
_LEAST_SPAN_DEGREES = 4.0
_MOST_COAST_POINTS = 500
_MOST_PIXELS = 600
_EXTENDS = ("neither", "min", "max", "both")


class Map:
    """Turns `axes` into a map of land, sea and coast around some positions.

    Longitudes run on past 180 where the map crosses the date line, so pass your own through
    `x` before you draw them: `axes.plot(chart.x(lon), lat)`.
    """

    def __init__(self, axes: "Axes", lon: ArrayLike, lat: ArrayLike) -> None:
        self.axes = axes
        lat = np.asarray(lat, dtype=float)
        west, east = _span(np.asarray(lon, dtype=float))
        self._centre = (west + east) / 2
        span = max(east - west, np.ptp(lat))
        margin = max(0.05 * span, (_LEAST_SPAN_DEGREES - span) / 2)
        south, north = max(lat.min() - margin, -90), min(lat.max() + margin, 90)
        self._background(west - margin, east + margin, south, north)
        self._draw_borders()
        axes.set(xlim=(west - margin, east + margin), ylim=(south, north))
        axes.set_aspect(1 / max(np.cos(np.radians((south + north) / 2)), 0.2))
        axes.locator_params(nbins=4)
        axes.xaxis.set_major_formatter(lambda x, _: _degrees(float(wrap_longitude(x)), "EW"))
        axes.yaxis.set_major_formatter(lambda y, _: _degrees(y, "NS"))
        axes.grid(False)
        axes.spines[:].set_visible(True)

    def x(self, lon: ArrayLike) -> Array:
        """This map's x coordinates for the longitudes `lon`, in degrees."""
        return self._centre + wrap_longitude(np.asarray(lon, dtype=float) - self._centre)

    def field(self, sites: Sites, values: ArrayLike, **style: Any) -> "ScalarMappable":
        """Draw values as cells on a grid, and as dots otherwise.

        Args:
            sites: The sites.
            values: One value for each site. NaN is left blank.
            **style: Matplotlib's `cmap`, `vmin`, `vmax` or `norm`.

        Returns:
            What was drawn, for a colour bar.
        """
        values = np.asarray(values, dtype=float)
        grid = sites.grid
        if grid is None or sites.cell is None:
            few = len(sites) <= 1000
            return self.axes.scatter(
                self.x(sites.lon),
                sites.lat,
                c=values,
                s=float(np.clip(6000 / len(sites), 1, 45)),
                edgecolors=_COAST if few else "none",
                linewidths=0.4,
                zorder=3 if few else 1,
                **style,
            )
        image = np.full(grid.rows * grid.columns, np.nan, np.float32)
        image[sites.cell] = values
        x = self.x(grid.lons)
        order = np.argsort(x)
        image = image.reshape(grid.rows, grid.columns)[:, order]
        every = -(-max(image.shape) // _MOST_PIXELS)
        return self.axes.pcolormesh(
            _edges(x[order], grid.lon_step, every),
            _edges(grid.lats, grid.lat_step, every),
            image[::every, ::every],
            zorder=1,
            **style,
        )

    def _draw_borders(self) -> None:
        from matplotlib.collections import LineCollection

        lines = [np.column_stack([self.x(lon[0]) + lon - lon[0], lat]) for lon, lat in _borders()]
        style: dict[str, Any] = {"colors": _BORDER, "linewidths": 0.5, "zorder": 2.1}
        self.axes.add_collection(LineCollection(lines, **style), autolim=False)

    def _background(self, west: float, east: float, south: float, north: float) -> None:
        cells = terrain.CELLS_PER_DEGREE
        every = int(max(east - west, north - south) * cells / _MOST_COAST_POINTS) + 1
        lon, lat = (
            (np.arange(np.floor(low * cells) - every, high * cells + 2 * every, every) + 0.5)
            / cells
            for low, high in ((west, east), (south, north))
        )
        land = terrain.is_land(lon[None, :], lat[:, None]).astype(float)
        self.axes.set_facecolor(_LAND if land.all() else _SEA)
        if land.any() and not land.all():
            # A light blur rounds off the cells' corners and keeps one-cell islands.
            padded = np.pad(land, 1, mode="edge")
            beside = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
            land = 0.56 * land + 0.11 * beside
            self.axes.contourf(lon, lat, land, [0.5, 2], colors=_LAND, zorder=0)
            self.axes.contour(lon, lat, land, [0.5], colors=_COAST, linewidths=0.6, zorder=2)


def draw_map(axes: "Axes", sites: Sites, values: ArrayLike, label: str = "", **style: Any) -> Map:
    """Draw a map of one value a site, with a colour bar.

    Args:
        axes: The Matplotlib axes to draw on.
        sites: The sites.
        values: One value for each site. NaN is left blank.
        label: The label of the colour bar.
        **style: Matplotlib's `cmap`, `vmin`, `vmax` or `norm`.

    Returns:
        The map, on which more can be drawn.
    """
    chart = Map(axes, sites.lon, sites.lat)
    bar = axes.inset_axes((1.03, 0.0, 0.045, 1.0))
    shown, values = chart.field(sites, values, **style), np.asarray(values, dtype=float)
    low, high = shown.get_clim()
    extend = _EXTENDS[(values < low).any() + 2 * (values > high).any()]
    axes.figure.colorbar(shown, cax=bar, label=label, extend=extend)
    return chart


@cache
def _borders() -> list[Array]:
    """The longitudes and latitudes of each line."""
    steps = json.loads(files(__package__).joinpath("borders.json").read_bytes())
    return [np.reshape(line, (-1, 2)).cumsum(axis=0).T / 100 for line in steps]


def _span(lon: Array) -> tuple[float, float]:
    """The west and east ends of the shortest arc that holds every longitude."""
    distinct = np.unique(wrap_longitude(lon))
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    first = int(np.round(gaps, 6).argmax())
    return float(distinct[first]), float(distinct[first] + 360 - gaps[first])


def _edges(centres: Array, step: float, every: int) -> Array:
    return np.append(centres[::every] - step / 2, centres[-1] + step / 2)


def _degrees(value: float, letters: str) -> str:
    letter = "" if abs(value) in (0, 180) else letters[int(value < 0)]
    return f"{abs(value):g}°{letter}"
