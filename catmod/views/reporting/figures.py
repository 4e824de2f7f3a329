"""The look of the report's figures."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH_INCHES, _DOTS_PER_INCH = 10, 150
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#7b8794",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "text.color": "#1f2933",
}


def picture(draw: "Callable[[Figure], None]") -> bytes:
    """The PNG of what `draw` puts on an empty figure. The user's Matplotlib settings are kept
    out, and left as they were."""
    from matplotlib import style
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(_WIDTH_INCHES, 4), layout="constrained")
        draw(figure)
        figure.savefig(
            content, dpi=_DOTS_PER_INCH, bbox_inches="tight", metadata={"Software": None}
        )
    return content.getvalue()


def panels(figure: "Figure", count: int, columns: int, height: float) -> "list[Axes]":
    """So many axes, in rows of `columns` that are `height` inches high."""
    rows = -(-count // columns)
    figure.set_size_inches(_WIDTH_INCHES, rows * height)
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[index]) for index in range(count)]


def map_panels(figure: "Figure", count: int, lon: Any, lat: Any) -> "list[Axes]":
    """Axes for maps of these positions: fewer to a row for a wide region."""
    width = np.degrees(np.ptp(np.unwrap(np.radians(lon)))) * np.cos(np.radians(np.mean(lat)))
    shape = float(np.clip((np.ptp(lat) + 2) / (width + 2), 0.3, 1.5))
    columns = 2 if shape < 0.75 or count in (1, 2, 4) else 3
    side = min(_WIDTH_INCHES / columns - 1.1, 3.6 / shape)
    return panels(figure, count, columns, side * shape + 0.6)
