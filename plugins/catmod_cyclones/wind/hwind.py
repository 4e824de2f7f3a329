"""Reader `hwind`: NOAA's H*Wind analyses, beside the gradient wind of the same storm."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from catmod import (
    Array,
    CatmodError,
    Hazard,
    InputPaths,
    Observations,
    Reader,
    Season,
    Sites,
    read_text,
    warn,
)
from catmod.toolkit.geometry import (
    KM_PER_DEGREE,
    east_north,
    great_circle_km,
    lon_lat,
    unit_vectors,
    wrap_longitude,
)
from catmod_cyclones.tracks.best_tracks import read_tracks
from catmod_cyclones.tracks.imputation import complete_tracks
from catmod_cyclones.tracks.record import TrackRecord
from catmod_cyclones.tracks.storm import Storm
from catmod_cyclones.wind.rankine import RankineVortex
from catmod_cyclones.wind.size import ATLANTIC

_TITLE = "SURFACE WIND COMPONENTS FOR"
_NAME = re.compile(r"([A-Za-z]{2}\d{2}(\d{4}))_(\d{4})_?(\d{4})")
_CENTRE = re.compile(r"LOCALE IS\s*(-?\d*\.?\d+)\s*EAST LONGITUDE\s+\w+\s*(-?\d*\.?\d+)\s*NORTH")
_HEADINGS = ("EAST LONGITUDE COORD", "NORTH LATITUDE COORD", "SURFACE WIND COMPONENTS ...")
_STEP_HOURS = 6
_FARTHEST_FROM_TRACK_KM = 200.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One analysis: one-minute mean winds at 10 m in m/s, with shape (lat, lon)."""

    storm: str
    time: np.datetime64
    centre: tuple[float, float]
    lon: Array
    lat: Array
    east_ms: Array
    north_ms: Array

    def speed_at(self, lon: Array, lat: Array) -> Array:
        """The speed by bilinear interpolation; NaN outside the analysis."""
        from scipy.interpolate import RegularGridInterpolator

        axes = self.lat, wrap_longitude(self.lon - self.centre[0])
        speed = np.hypot(self.east_ms, self.north_ms)
        interpolate = RegularGridInterpolator(axes, speed, bounds_error=False)
        return interpolate((lat, wrap_longitude(lon - self.centre[0])))


def read_hwind(path: str | Path) -> Snapshot:
    """Read one of NOAA's gridded H*Wind analyses of a hurricane's surface wind.

    Args:
        path: The text file. Keep its name, since only that gives the storm and the year.

    Returns:
        The snapshot, with the winds in m/s.
    """
    path = Path(path)
    text = read_text(path)
    if not (centre := _CENTRE.search(text[:2000])):
        raise CatmodError(f"{path}: not an H*Wind file, whose third line gives the storm's centre.")
    storm, time = _identity(path)
    lon, lat, wind = (_block(path, text, heading) for heading in _HEADINGS)
    rising = all((wrap_longitude(np.diff(axis[1:])) > 0).all() for axis in (lon, lat))
    sizes = (lon.size - 1, lat.size - 1)
    if not rising or (lon[0], lat[0]) != sizes or wind.size != 2 + 2 * sizes[0] * sizes[1]:
        raise CatmodError(
            f"{path}: its {max(wind.size - 2, 0) // 2:,} winds do not fill its grid of "
            f"{lon[0]:g} x {lat[0]:g} points. The file is cut short or damaged: fetch it again."
        )
    east, north = wind[2:].reshape(sizes[1], sizes[0], 2).transpose(2, 0, 1)
    return Snapshot(
        storm, time, (float(centre[1]), float(centre[2])), lon[1:], lat[1:], east, north
    )


def _identity(path: Path) -> tuple[str, np.datetime64]:
    try:
        storm, year, day, clock = _NAME.findall(path.name)[0]
        return storm.upper(), np.datetime64(
            datetime.strptime(year + day + clock, "%Y%m%d%H%M"), "s"
        )
    except (IndexError, ValueError):
        raise CatmodError(
            f"{path}: the name of an H*Wind file must give the storm and the time, since its text "
            "does not. Rename it like AL092012_0828_1930."
        ) from None


def _block(path: Path, text: str, heading: str) -> Array:
    """The numbers under a heading, sizes first."""
    found = re.search(rf"^\s*{re.escape(heading)}.*\n([-+.,()\dEe\s]*)$", text, re.MULTILINE)
    try:
        numbers = np.array(re.sub(r"[(),]", " ", found[1] if found else "").split(), dtype=float)
    except ValueError:
        numbers = np.empty(0)
    if numbers.size < 3:
        raise CatmodError(f"{path}: the numbers under '{heading}' are damaged. Fetch it again.")
    return numbers


class HWind(Reader):
    """NOAA H*Wind analyses of hurricanes, for fitting `wind-residual`.

    Each file is sampled at the same random points round the storm's centre. They are the sites,
    laid out about 0° N 0° E so that their distances are true. The storm's track gives the
    gradient wind at each, in both wind fields.
    """

    name = "hwind"

    tracks: InputPaths
    """Best tracks that hold these storms: HURDAT2, Extended Best Track, IBTrACS or a table."""
    radius_km: float = Field(default=300.0, ge=20, le=1000)
    """Use the winds within this distance of the centre."""
    points: int = Field(default=400, ge=10, le=50_000, strict=True)
    """How many points to sample; the paper has 400."""
    seed: int = Field(default=1, ge=0, strict=True)
    """The seed that picks the points."""

    @model_validator(mode="after")
    def _nothing_to_state(self) -> Self:
        if self.sites or self.units not in (None, "m/s") or self.variables not in (None, ("wind",)):
            raise ValueError("H*Wind files need no `sites`, `units` or `variables`. Remove them")
        return self

    @classmethod
    def recognises(cls, path: Path) -> bool:
        try:
            return read_text(path, 200).lstrip().startswith(_TITLE)
        except CatmodError:
            return False

    def read(self) -> Observations:
        snapshots = self._snapshots()
        record = self._record({snapshot.storm for snapshot in snapshots})
        area, turn = np.random.default_rng(self.seed).random((self.points, 2)).T
        radius, bearing = self.radius_km * np.sqrt(area), 2 * np.pi * turn
        observed, gradient, rankine, core, peak, rmax = np.empty((6, len(snapshots), self.points))
        for row, snapshot in enumerate(snapshots):
            lon, lat = _around(snapshot.centre, radius, bearing)
            storm, index = _matching_fix(record, snapshot)
            observed[row] = snapshot.speed_at(lon, lat)
            gradient[row] = storm.gradient_wind(index, snapshot.centre, lon, lat)
            vortex = RankineVortex.of(storm)
            rankine[row] = vortex.snapshot(index, snapshot.centre, lon, lat)
            assert storm.profile is not None
            core[row] = vortex.snapshot(index, snapshot.centre, lon, lat, storm.profile[2:4, index])
            peak[row], rmax[row] = vortex.peak_ms[index], storm.rmax_km[index]
        if outside := np.isnan(observed).sum():
            warn(
                f"{outside:,} points lie outside their H*Wind analysis. Use a smaller `radius_km`."
            )
        times = np.array([snapshot.time for snapshot in snapshots])
        storms = np.array([snapshot.storm for snapshot in snapshots])
        apart = (np.diff(times) > np.timedelta64(2 * _STEP_HOURS, "h")) | (
            storms[1:] != storms[:-1]
        )
        lon, lat = _around((0.0, 0.0), radius, bearing)
        return Observations(
            hazard=Hazard(
                variables=("wind",), units=("m/s",), season=Season(step_hours=_STEP_HOURS)
            ),
            sites=Sites(name=np.arange(1, self.points + 1), lon=lon, lat=lat),
            times=times,
            year=np.append(0, apart.cumsum()),
            values=observed[None],
            extras={
                "gradient_wind": gradient,
                "rankine_wind": rankine,
                "rankine_core": core,
                "rankine_peak": peak,
                "rmax_km": rmax,
            },
        )

    def _snapshots(self) -> list[Snapshot]:
        found: dict[tuple[str, np.datetime64], Snapshot] = {}
        for path in self.path:
            snapshot = read_hwind(path)
            if found.setdefault((snapshot.storm, snapshot.time), snapshot) is not snapshot:
                raise CatmodError(f"{path}: another file has the same storm and time. Keep one.")
        days = {key: key[1].astype("datetime64[D]").item() for key in sorted(found)}
        wanted = [
            found[key]
            for key, day in days.items()
            if day.month in self.months and (self.start or day) <= day <= (self.end or day)
        ]
        if not wanted:
            raise CatmodError("No H*Wind analysis falls within `months`, `start` and `end`.")
        return wanted

    def _record(self, storms: set[str]) -> TrackRecord:
        """The tracks with these ids or, since IBTrACS has ids of its own, of the same years."""
        tracks = read_tracks(self.tracks)
        chosen = tracks["storm"].isin(storms)
        if storms - set(tracks["storm"]):
            then = tracks["time"].dt.year.isin([int(storm[-4:]) for storm in storms])
            chosen |= then.groupby(tracks["storm"]).transform("any")
        if not chosen.any():
            raise CatmodError(f"{self.tracks[0]}: it does not hold {min(storms)}. Add its track.")
        return TrackRecord.of(ATLANTIC.complete(complete_tracks(tracks[chosen])))


def _matching_fix(record: TrackRecord, snapshot: Snapshot) -> tuple[Storm, int]:
    """The storm that was at the snapshot's centre at its time, and the index of that time."""
    candidates = []
    for storm, start in zip(record.storms(), record.start, strict=True):
        hour = (snapshot.time - start) / np.timedelta64(1, "h")
        if 0 <= hour <= storm.hours[-1]:
            then = storm.at(np.union1d(storm.hours, hour))
            index = int(np.searchsorted(then.hours, hour))
            away = float(great_circle_km(then.lon[index], then.lat[index], *snapshot.centre))
            candidates += [(away, then, index)] if away < _FARTHEST_FROM_TRACK_KM else []
    if not candidates:
        raise CatmodError(
            f"No track passes the centre of the H*Wind analysis of {snapshot.storm} at "
            f"{snapshot.time}. Check the file's name, and that `tracks` holds the storm then."
        )
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _around(centre: tuple[float, float], radius_km: Array, bearing: Array) -> tuple[Array, Array]:
    """The positions at these distances and bearings, in radians, from a centre."""
    east, north = east_north(*centre)
    arc, bearing = np.radians(radius_km / KM_PER_DEGREE)[:, None], bearing[:, None]
    towards = np.sin(bearing) * east + np.cos(bearing) * north
    return lon_lat(np.cos(arc) * unit_vectors(*centre) + np.sin(arc) * towards)
