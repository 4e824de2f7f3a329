"""A vulnerability curve as Oasis's damage bins and vulnerability table."""

from pathlib import Path

import numpy as np

from catmod.data.record import Array
from catmod.exporters.oasis import layouts
from catmod.exporters.oasis.layouts import records

VULNERABILITY_ID = 1
_MOST_DAMAGE_BINS = 200  # Oasis's run time grows with their number
_RELATIVE_DAMAGE = 1


def write_vulnerability(folder: Path, ratios: Array) -> None:
    """Write the files that give each intensity bin exactly its mean damage ratio.

    Each damage bin is a single ratio. Where there are too many for a bin each, an intensity's
    probability is shared between the two nearest so as to keep its mean.
    """
    ratios = ratios.astype(np.float32)
    points = np.unique(np.r_[ratios, np.float32(0), np.float32(1)])
    if points.size > _MOST_DAMAGE_BINS:
        picks = np.linspace(0, points.size - 2, _MOST_DAMAGE_BINS - 1).round().astype(int)
        points = points[np.r_[picks, -1]]
    lower = np.searchsorted(points[:-1], ratios, side="right") - 1
    share = (ratios - points[lower]) / np.diff(points)[lower]
    rows = records(
        layouts.VULNERABILITY_ROW,
        VULNERABILITY_ID,
        np.arange(1, ratios.size + 1)[:, None],
        lower[:, None] + np.array([1, 2]),
        np.column_stack([1 - share, share]),
    )
    header = np.array([points.size], layouts.INT)
    (folder / layouts.VULNERABILITY).write_bytes(
        header.tobytes() + rows[rows["probability"] > 0].tobytes()
    )
    index = np.arange(1, points.size + 1)
    bins = records(layouts.DAMAGE_BIN_ROW, index, points, points, points, _RELATIVE_DAMAGE)
    (folder / layouts.DAMAGE_BINS).write_bytes(bins.tobytes())
