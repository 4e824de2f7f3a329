"""A set of completed tracks, as it is stored with a model."""

import calendar
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd

from catmod import Array, Record
from catmod_cyclones.tracks.storm import Storm

_SERIES = {
    "lon": "lon",
    "lat": "lat",
    "wind": "wind_ms",
    "rmax_km": "rmax_km",
    "holland_b": "holland_b",
    "size_known": "size_known",
}


class TrackRecord(Record):
    """For each storm its id, name and start; and the fixes of all, one storm after another.

    The fixes of storm i are `offsets[i]` to `offsets[i + 1]`.
    """

    storm: Array
    name: Array
    start: Array
    offsets: Array
    fixes: dict[str, Array]

    @classmethod
    def of(cls, tracks: pd.DataFrame) -> Self:
        """From the table that `complete_tracks` gives."""
        firsts = np.flatnonzero(tracks["storm"] != tracks["storm"].shift())
        offsets = np.append(firsts, len(tracks))
        times = tracks["time"].to_numpy().astype("datetime64[s]")
        hours = (times - np.repeat(times[firsts], np.diff(offsets))) / np.timedelta64(1, "h")
        series = {name: tracks[column].to_numpy(float) for name, column in _SERIES.items()}
        profile = (name for name in tracks.columns if name.startswith("profile_"))
        series |= {name: tracks[name].to_numpy(float) for name in profile}
        return cls(
            storm=tracks["storm"].to_numpy(dtype=str)[firsts],
            name=tracks["name"].to_numpy(dtype=str)[firsts],
            start=times[firsts],
            offsets=offsets,
            fixes={"hours": hours, **series},
        )

    def __len__(self) -> int:
        return self.storm.size

    def __getitem__(self, index: int) -> Storm:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        series = {name: values[rows] for name, values in self.fixes.items()}
        series["lon"] = np.unwrap(series["lon"], period=360)
        if profile := [series.pop(name) for name in self.fixes if name.startswith("profile_")]:
            series["profile"] = np.array(profile)
        return Storm(source=str(self.storm[index]), day=day_of_year(self.start[index]), **series)

    def storms(self) -> Iterator[Storm]:
        return (self[index] for index in range(len(self)))

    @property
    def peak_wind(self) -> Array:
        return np.maximum.reduceat(self.fixes["wind"], self.offsets[:-1])

    def table(self) -> pd.DataFrame:
        """One row a storm: its id, name and calendar year."""
        year = self.start.astype("datetime64[Y]").astype(int) + 1970
        return pd.DataFrame({"storm": self.storm, "name": self.name, "year": year})

    def take(self, index: Array) -> Self:
        """The storms with these indices."""
        lengths = np.diff(self.offsets)[index]
        offsets = np.append(0, np.cumsum(lengths))
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[index] - offsets[:-1], lengths)
        return type(self)(
            storm=self.storm[index],
            name=self.name[index],
            start=self.start[index],
            offsets=offsets,
            fixes={name: values[rows] for name, values in self.fixes.items()},
        )


def day_of_year(time: np.datetime64) -> float:
    """Days since 1 January 00:00 on a calendar of 365 days; 29 February counts as the 28th."""
    year = time.astype("datetime64[Y]")
    day = float((time - year) / np.timedelta64(1, "D"))
    return day - (day >= 59 and calendar.isleap(year.item().year))
