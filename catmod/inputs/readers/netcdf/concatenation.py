"""One variable through all the files that hold it, with each value at the start of its period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.inputs.readers.netcdf.positions import Positions
from catmod.inputs.readers.netcdf.variables import FileVariable
from catmod.inputs.readers.resampling import DAY_SECONDS, distinct, restart_slots, usual_gap

_SAMPLED_SITES, _SAMPLED_STEPS, _SAMPLED_SPELLS = 200, 240, 8


@dataclass(frozen=True, eq=False)
class Concatenation:
    """Reads a variable at the sites from whichever files hold each time.

    Each file's values are multiplied by its entry of `factors`, and their times are moved `lag`
    seconds earlier. Running totals have `restarts`: the seconds of the day at which the first
    value of a new total stands.
    """

    files: list[FileVariable]
    picks: dict[Positions, tuple[Array, ...]]
    site_count: int
    missing: list[float]
    factors: tuple[float, ...] = ()
    lag: int = 0
    restarts: Array | None = None

    @cached_property
    def stamps(self) -> Array:
        """The distinct times, as the files have them."""
        times = np.concatenate([file.clock.times for file in self.files])
        return distinct(times[~np.isnat(times)])

    @cached_property
    def gap(self) -> int:
        """The usual seconds between them."""
        return usual_gap(self.stamps)

    @property
    def times(self) -> Array:
        return self.stamps - np.timedelta64(self.lag, "s")

    def read(self, times: Array) -> Array:
        """The values (time, site) at some sorted times."""
        stamps = times + np.timedelta64(self.lag, "s")
        if self.restarts is None:
            return self._stored(stamps)
        earlier = stamps - np.timedelta64(self.gap, "s")
        both = distinct(np.r_[earlier, stamps])
        totals = self._stored(both)
        now, before = (totals[np.searchsorted(both, these)] for these in (stamps, earlier))
        fresh = np.isin(stamps.astype(int) % DAY_SECONDS, self.restarts)[:, None]
        return np.where(fresh | (now < before / 2), now, now - before).clip(min=0)

    def find_restarts(self, noise: float, certain: bool) -> Array | None:
        """When in the day the values start again, if they are running totals; else None.

        Rain by the hour falls as often as it rises, whereas a running total falls only as it
        starts again. Changes within `noise`, in the files' units, do not count.
        """
        step = -(-self.site_count // _SAMPLED_SITES)
        picks = {grid: tuple(axis[::step] for axis in axes) for grid, axes in self.picks.items()}
        sample = replace(self, picks=picks, site_count=-(-self.site_count // step), factors=())
        noise += 2 * max(file.precision for file in self.files)
        of_day = self.stamps.astype(int) % DAY_SECONDS
        slots, slot = np.unique(of_day, return_inverse=True)
        rises, falls = np.zeros((2, slots.size))
        spells = np.arange(0, self.stamps.size, _SAMPLED_STEPS)
        for first in spells[:: -(-spells.size // _SAMPLED_SPELLS)]:
            rows = slice(first, first + _SAMPLED_STEPS)
            values = sample._stored(self.stamps[rows])
            change = np.diff(values, axis=0) / (noise + 1e-3 * np.abs(values[1:]))
            change[np.diff(self.stamps[rows]).astype(int) != self.gap] = 0
            rises += np.bincount(slot[rows][1:], (change > 1).any(axis=1), slots.size)
            falls += np.bincount(slot[rows][1:], (change < -1).any(axis=1), slots.size)
            if not certain and (falls > 0).mean() > 0.5:
                return None
        if (restart := restart_slots(rises, falls)) is None and certain:
            restart = falls > 0.25 * falls.max()
        return None if restart is None else slots[restart]

    def _stored(self, stamps: Array) -> Array:
        values = np.full((stamps.size, self.site_count), np.nan, dtype=np.float32)
        source = np.full(stamps.size, -1)
        for number, file in enumerate(self.files):
            own = file.clock.times
            if own.max() < stamps[0] or own.min() > stamps[-1]:
                continue
            row = np.searchsorted(stamps, own).clip(max=stamps.size - 1)
            left = np.flatnonzero(stamps[row] == own)
            while left.size:  # once, unless the file repeats a time
                now = np.sort(left[np.unique(row[left], return_index=True)[1]])
                rows, new = row[now], file.read(now, self.picks[file.positions])
                for code in self.missing:
                    new[new == np.float32(code)] = np.nan
                if self.factors and self.factors[number] != 1:
                    new *= self.factors[number]
                if (source[rows] >= 0).any():
                    self._check_agree(file, source[rows], stamps[rows], values[rows], new)
                    new = np.fmax(values[rows], new)
                values[rows], source[rows] = new, number
                left = left[~np.isin(left, now, kind="table")]
        return values

    def _check_agree(
        self, file: FileVariable, source: Array, times: Array, old: Array, new: Array
    ) -> None:
        """Files that overlap in time must agree, to within the rounding of their packing."""
        rounding = max(other.precision for other in self.files) * max(self.factors, default=1)
        if (differ := np.abs(old - new) > 2 * rounding + 1e-3 * np.abs(old)).any():
            row, site = np.argwhere(differ)[0]
            raise CatmodError(
                f"{file.path}: '{file.name}' at {times[row]} is {new[row, site]:g} here but "
                f"{old[row, site]:g} in {self.files[source[row]].path}. Give one version of each "
                "time."
            )
