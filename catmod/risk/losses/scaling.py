"""A vulnerability curve with its damage ratios multiplied by a factor."""

from pathlib import Path

import numpy as np
import pandas as pd

from catmod.inputs.readers import read_table
from catmod.risk.losses.published import PUBLISHED, hazus_curves, published_curve
from catmod.risk.losses.vulnerability import _CV, _RATIO, _SD

_EVERY = 20
"""Of a published curve's points: straight lines between these follow a cubic to 1e-4 of itself."""


def scaled_curve(vulnerability: str | Path, factor: float) -> str | pd.DataFrame:
    """The name of a published curve that has a `scale`, or else a table with the same columns.

    No damage ratio passes 1. A standard deviation is scaled with its mean.
    """
    if not Path(vulnerability).is_file():
        return _scaled_published(str(vulnerability), factor)
    table = read_table(vulnerability, expect=(*_RATIO, *_SD, *_CV))
    scaled = pd.DataFrame({each: table.text(each, blanks=True) for each in table.columns})
    for each in table.columns:
        if table.is_numeric(each) and scaled[each].str.contains(",").any():
            scaled[each] = table.numbers(each, blanks=True)  # a decimal comma becomes a point
    for each in filter(None, (table.require(*_RATIO), table.find(*_SD))):
        whole = 100 if "%" in each or "percent" in each.lower() else 1
        scaled[each] = np.minimum(factor * table.numbers(each, blanks=True), whole)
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
