"""A vulnerability curve with its damage ratios multiplied by a factor."""

from pathlib import Path

import numpy as np
import pandas as pd

from catmod.core.data.held import input_path
from catmod.risk.losses.curve_tables import CurveColumns, read_curve_table, whole_of
from catmod.risk.losses.intensity import HEIGHT_COLUMN
from catmod.risk.losses.published import PUBLISHED, hazus_curves, published_curve

_EVERY = 20
"""Of a published curve's points: straight lines between these follow a cubic to 1e-4 of itself."""


def scaled_curve(
    vulnerability: str | Path, factor: float, variable: str = "intensity"
) -> str | pd.DataFrame:
    """The name of a published curve that has a `scale`, or else a table with the same columns.

    No damage ratio passes 1. A standard deviation is scaled with its mean. `variable` is the
    event set's.
    """
    if not Path(vulnerability).is_file():
        return _scaled_published(str(vulnerability), factor)
    table = read_curve_table(input_path(vulnerability, "vulnerability"), variable)
    found = CurveColumns.of(table, variable)
    scaled = pd.DataFrame({each: table.text(each, blanks=True) for each in table.distinct_columns})
    for each in filter(None, (*found, table.find(HEIGHT_COLUMN))):
        if not table.is_numeric(each):  # formulas beside CLIMADA's two columns
            scaled = scaled.drop(columns=each)
        elif each in (found.ratio, found.degree, found.sd):
            whole = whole_of(table, each)
            given = table.numbers(each, blanks=True, within=(0, max(whole, 100)))
            scaled[each] = np.minimum(factor * given, whole)
        elif scaled[each].str.contains(",").any():
            scaled[each] = table.numbers(each, blanks=True)  # a decimal comma becomes a point
    return scaled


def _scaled_published(text: str, factor: float) -> str | pd.DataFrame:
    if hazus := hazus_curves(text):
        return hazus.scaled(factor)
    published, intensity, ratio = published_curve(text)
    if published.relative:
        name = next(name for name, each in PUBLISHED.items() if each is published)
        given = text.rpartition("=")[2] if "=" in text else published.defaults["scale"]
        return f"{name}:scale={factor * float(given):.6g}"
    points = {"intensity (m/s)": intensity, "damage_ratio": np.minimum(factor * ratio, 1)}
    return pd.DataFrame(points | published.wind._asdict())[::_EVERY]
