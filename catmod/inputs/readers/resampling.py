"""The time step: finding it, and moving to a coarser one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers.messages import MissingKey

Resampling = Literal["max", "mean", "sum", "thin"]

DAY_SECONDS = 86400
DAILY_MAXIMA = {"step_hours": 24, "resample": "max"}
_HIGH_QUANTILE = 0.9
_FEWEST_RISES = 10
_LEAST_COVERAGE = {"max": 0.75, "mean": 0.75, "sum": 1.0}


def distinct(times: Array) -> Array:
    """Sorted times without repeats. Times come nearly in order, which `np.unique` does not use."""
    ordered = np.sort(times.astype(np.int64), kind="stable")
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]]].astype(times.dtype)


def usual_gap(times: Array) -> int:
    """The commonest interval between sorted, distinct times, in seconds."""
    gaps, counts = np.unique(np.diff(times).astype(int), return_counts=True)
    return int(gaps[counts.argmax()]) if gaps.size else DAY_SECONDS


def regular_step(times: Array, step_hours: float | None) -> int:
    """The step, in seconds, of times that must all fall on one lattice."""
    step = round(step_hours * 3600) if step_hours else usual_gap(times)
    if step > DAY_SECONDS and np.diff(times).astype(int).min() <= DAY_SECONDS:
        step = DAY_SECONDS
    if step > DAY_SECONDS:
        raise CatmodError(
            f"the observations are mostly {step / DAY_SECONDS:g} days apart, and the step can be "
            "a day at most. If they are daily values with gaps, set `step_hours = 24`."
        )
    phase = times.astype(int) % step
    phases, counts = np.unique(phase, return_counts=True)
    stray = phase != phases[counts.argmax()]
    if stray.any() or DAY_SECONDS % step:
        cause = (
            f"{stray.sum():,} of {times.size:,} times, such as {times[stray.argmax()]}, fall "
            f"between the steps of {step / 3600:g} hours"
            if stray.any()
            else f"the step of {step / 3600:g} hours does not divide a day"
        )
        raise MissingKey(
            f'{cause}. Set `step_hours`, with `resample = "max"`, "mean" or "sum" to combine the '
            'values within each step, or `resample = "thin"` for the one nearest to it.',
            [DAILY_MAXIMA],
        )
    return step


def restart_slots(rises: Array, falls: Array) -> Array | None:
    """The steps of the day at which running totals start again; None if they are no such totals.

    `rises` and `falls` count the changes into each step of the day. A running total falls only on
    a cycle that divides the day, such as every second step, or never.
    """
    slot = np.arange(falls.size)
    cycles = [n for n in range(falls.size, 1, -1) if falls.size % n == 0]
    for restart in (slot < 0, *(slot % n == falls.argmax() % n for n in cycles)):
        if not falls[~restart].any() and rises[~restart].sum() >= _FEWEST_RISES:
            return restart
    return None


def kept_short_steps(values: Array, short: Array) -> Array:
    """Which of one site's incomplete steps keep their maximum or sum.

    Instruments fail in storms, so the high ones are kept. Alone they would raise the rate of
    exceedance, so others are kept too, spread evenly in time, until high values are as rare among
    the kept as among the full steps.
    """
    full, kept = values[~short & np.isfinite(values)], np.zeros_like(short)
    if not full.size:
        return kept
    level = np.quantile(full, _HIGH_QUANTILE, method="lower")
    kept = short & (values > level)
    low, share = np.flatnonzero(short & ~kept), (full > level).mean() or 1 - _HIGH_QUANTILE
    count = min(round(kept.sum() * (1 / share - 1)), low.size)
    kept[low[np.linspace(0, low.size, count, endpoint=False).astype(int)]] = True
    return kept


@dataclass(frozen=True)
class Resampler:
    """Takes values from their own times, usually `gap` seconds apart, to steps from midnight."""

    method: Resampling
    step: int
    gap: int

    def labels(self, times: Array) -> Array:
        """The step that each time counts towards: the nearest if thinning, else its own."""
        seconds = times.astype(int) + (self.step // 2 if self.method == "thin" else 0)
        return (seconds // self.step * self.step).astype("datetime64[s]")

    def usable(self, times: Array) -> Array:
        """Which times can give their step its value. Thinning passes over those far from it."""
        reach = min(max(self.gap, 3600), self.step) / 2 if self.method == "thin" else self.step
        return np.abs((times - self.labels(times)).astype(int)) <= reach

    def starts(self, times: Array) -> Array:
        """The first of each step's sorted times."""
        labels = self.labels(times)
        return np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])

    def reduce(self, times: Array, values: Array, modelled: int) -> tuple[Array, Array]:
        """Values (series, time, site) by step, and which steps of the modelled are incomplete.

        Series after the first `modelled` may be directions, which cannot be combined. They are
        taken at the moment of the first series' peak, or when thinning, of its value.
        """
        starts, present = self.starts(times), np.isfinite(values[:modelled])
        if self.method == "thin":
            closeness = -np.abs((times - self.labels(times)).astype(float))[:, None]
            score = np.where(present[0] & self.usable(times)[:, None], closeness, np.nan)
            return _at_best(values, score, starts), np.zeros((modelled, starts.size, 1), bool)
        counts = np.add.reduceat(present, starts, axis=1, dtype=np.int32)
        reduced = _at_best(values, values[0], starts)  # the others are those at the peak
        if self.method != "max":
            totals = np.add.reduceat(np.where(present, values[:modelled], 0), starts, axis=1)
            reduced[:modelled] = totals / counts.clip(min=1) if self.method == "mean" else totals
            reduced[:modelled][counts == 0] = np.nan
        return reduced, counts < _LEAST_COVERAGE[self.method] * _usual_count(counts)


def _at_best(values: Array, score: Array, starts: Array) -> Array:
    """In each run of rows, the values at the first row with the highest score, site by site."""
    rows = len(score)
    best = np.repeat(np.fmax.reduceat(score, starts), np.diff(starts, append=rows), axis=0)
    numbered = np.where(score == best, np.arange(rows, dtype=np.int32)[:, None], rows)
    row = np.minimum.reduceat(numbered, starts)
    picked = np.take_along_axis(values, row.clip(max=rows - 1)[None], axis=1)
    return np.where(row < rows, picked, np.nan)


def _usual_count(counts: Array) -> Array:
    """The number of values that a full step has at each site: the median of those with any."""
    ordered = np.sort(counts, axis=1)
    middle = counts.shape[1] - 1 - ((counts > 0).sum(axis=1, keepdims=True) - 1).clip(min=0) // 2
    return np.take_along_axis(ordered, middle, axis=1).clip(min=1)
