"""Monte Carlo tests: how unusual the observed record is among simulated ones.

Every figure of a check is scaled by its own simulated spread, and the largest is ranked among
the largest of each simulated record. That allows for their number and their dependence.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.diagnostics import Check

LEVEL = 0.005
"""The chance that one check fails a right model. Some check then fails it about 1 time in 20."""
_DOUBT, _FAR_BEYOND = 0.04, 1.3
_BAND = (0.025, 0.975)


@contextmanager
def _quietly() -> Iterator[None]:
    """A figure that no record defines is NaN throughout, which is no cause for a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def quantiles(samples: Array, shares: Any) -> Array:
    """Quantiles of each column, passing over NaN."""
    with _quietly():
        quantile = np.nanquantile if np.isnan(samples).any() else np.quantile
        return quantile(samples, shares, axis=0)


@dataclass(frozen=True, eq=False)
class Scores:
    """Some figures of the observed record, with one row for each resampled and simulated one.

    `slack` is how much further a right model's record strays from the catalogue than records
    drawn from that catalogue do, since the catalogue is itself a sample.
    """

    observed: Array
    resampled: Array | None
    simulated: Array
    slack: float = 1.0

    def __getitem__(self, columns: Any) -> "Scores":
        resampled = None if self.resampled is None else self.resampled[:, columns]
        return Scores(self.observed[columns], resampled, self.simulated[:, columns], self.slack)

    def root(self, degree: int) -> "Scores":
        """The figures' roots, for testing those that are skewed."""
        return Scores(
            self.observed ** (1 / degree), None, self.simulated ** (1 / degree), self.slack
        )

    def given_first(self) -> "Scores":
        """The other figures, less their straight-line dependence on the first. Allowing for how
        stormy each record happened to be sharpens a test."""
        known = self.simulated[np.isfinite(self.simulated).all(axis=1)]
        design = np.column_stack([np.ones(len(known)), known[:, 0]])
        slope = np.linalg.lstsq(design, known[:, 1:])[0][1]
        observed, simulated = (
            x[..., 1:] - x[..., :1] * slope for x in (self.observed, self.simulated)
        )
        return Scores(observed, None, simulated, self.slack)

    def deviations(self) -> Array:
        """Each record's signed distance from the simulated median, the observed one first.

        The unit is half the way to the 95% limit on that side, as figures are skewed.
        """
        records = np.vstack([self.observed, self.simulated])
        low, middle, high = quantiles(records, [_BAND[0], 0.5, _BAND[1]])
        with _quietly():
            side = np.where(records > middle, high - middle, middle - low) / 2
            scaled = (records - middle) / np.maximum(side, np.nanstd(records, axis=0) / 2)
        scaled[0] /= self.slack
        scaled[:, np.isnan(self.observed)] = 0
        return np.nan_to_num(scaled)

    def distances(self) -> Array:
        """How far each record strays in each figure, either way."""
        return np.abs(self.deviations())

    def p_value(self) -> float:
        """The chance that a simulated record strays as far in some figure."""
        return p_value(self.distances())

    def worst(self) -> int:
        """The figure in which the observed record strays furthest."""
        return int(self.distances()[0].argmax())

    def table(self, labels: Mapping[str, Any], skewed: bool = False) -> pd.DataFrame:
        """The figures and their 95% bands. `simulated` is the mean over the simulated records,
        or their median if the figures are `skewed`."""
        unknown = np.full((2, self.observed.size), np.nan)
        band = unknown if self.resampled is None else quantiles(self.resampled, _BAND)
        spread = quantiles(self.simulated, _BAND)
        with _quietly():
            mean = (np.nanmedian if skewed else np.nanmean)(self.simulated, axis=0)
        observed = {"observed": self.observed, "lower": band[0], "upper": band[1]}
        simulated = {"simulated": mean, "simulated_lower": spread[0], "simulated_upper": spread[1]}
        return pd.DataFrame({**labels, **observed, **simulated})


def ratio(tallies: Array) -> Array:
    """Numerators over denominators, from tallies with shape (season, 2, ...)."""
    return np.divide(*tallies.sum(axis=0)).ravel()


def p_value(sizes: Array) -> float:
    """The share of rows whose largest entry is at least the first row's."""
    largest = sizes.max(axis=1, initial=-np.inf)
    return float((largest >= largest[0] - 1e-9).mean())


def in_doubt(sizes: Array) -> bool:
    """Whether more records could change the verdict: the first row is neither plainly ordinary
    nor far beyond all the others."""
    largest = sizes.max(axis=1, initial=-np.inf)
    return p_value(sizes) <= _DOUBT and bool(largest[0] <= _FAR_BEYOND * largest[1:].max())


def standardised(figures: Array) -> Array:
    """`Scores.deviations` of a matrix whose first row is the observed record's."""
    return Scores(figures[0], None, figures[1:]).deviations()


def across_sites(deviations: Array) -> Array:
    """The sizes of three faults in each record: a bias common to all sites, scatter about it,
    and one site far out. Stormy seasons move all sites together, which would hide the last two."""
    common = deviations.mean(axis=1, keepdims=True)
    rest = deviations - common
    faults = [common, np.sqrt((rest**2).mean(axis=1)), np.abs(rest).max(axis=1)]
    sizes = standardised(np.column_stack(faults))
    sizes[:, 0] = np.abs(sizes[:, 0])
    return sizes


def verdict(name: str, p: float, detail: str, table: pd.DataFrame | None = None) -> Check:
    """A check that fails if `p` is at or below the level."""
    shown = f"p <= {LEVEL}" if p <= LEVEL else f"p = {p:.{3 if p < _DOUBT else 2}f}"
    return Check(name, "fail" if p <= LEVEL else "pass", f"{detail} ({shown}).", table)
