"""Figures as text."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from catmod.core.data.display import amount
from catmod.core.data.sites import Sites
from catmod.evidence.diagnostics import ratio_figure
from catmod.toolkit.geometry import lon_lat, unit_vectors

OUTCOMES = {
    "fail": "failed",
    "doubt": "doubtful",
    "short": "too short to tell",
    "pass": "passed",
    "skip": "skipped",
}


def many(count: Any, noun: str) -> str:
    """A count and its noun: 1 site, 1,200 sites."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def figure(value: float) -> str:
    """A number to two or three figures, and in the manner of 5.36bn from a million up."""
    if 1e6 <= abs(value) < np.inf:
        return amount(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{3 if abs(value) >= 1 else 2}g}"


def contrast(row: Any, ranked: bool = False) -> str:
    """A row of `MonteCarlo.table`, with the observed figure's band.

    A `ranked` figure gets the simulated band, since resampling never beats the record's worst.
    """
    observed, simulated = figure(row.observed), figure(row.simulated)
    if ranked or np.isnan(row.lower):
        simulated += f" ({figure(row.simulated_lower)} to {figure(row.simulated_upper)})"
    else:
        observed += f" ({figure(row.lower)} to {figure(row.upper)})"
    return f"observed {observed}, simulated {simulated}"


def place(sites: Sites) -> str:
    """The middle of some sites: 25.8°N 80.2°W."""
    lon, lat = lon_lat(unit_vectors(sites.lon, sites.lat).mean(axis=0))
    return f"{abs(lat):.1f}°{'NS'[int(lat < 0)]} {abs(lon):.1f}°{'EW'[int(lon < 0)]}"


def percentile(rate: float) -> str:
    """The name of the quantile that this share of values exceeds."""
    return f"{round(100 * (1 - rate), 2):g}th percentile"


def outcome(check: Any) -> str:
    """One word for a check, or a row of `validate`: fail, doubt, short, pass or skip."""
    if check.verdict != "pass":
        return str(check.verdict)
    return "doubt" if check.doubtful else "short" if check.too_short else "pass"


def tally(checks: Iterable[Any]) -> dict[str, str]:
    """For each `outcome`, how many of the checks had it: 3 too short to tell."""
    found = Counter(map(outcome, checks))
    return {kind: f"{found[kind]} {words}" for kind, words in OUTCOMES.items()}


def ratio_text(check: Any) -> str:
    """Its ratio and interval, as far as it has them: 0.92 (0.47 to 1.60)."""
    ratio, lower, upper = np.array([check.ratio, check.lower, check.upper], float)
    if np.isnan(ratio):
        return ""
    band = "" if np.isnan(lower) else f" ({ratio_figure(lower)} to {ratio_figure(upper)})"
    return ratio_figure(ratio) + band
