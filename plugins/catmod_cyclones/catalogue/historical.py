"""`catmod historical` for best tracks: each real storm through the wind field, named and dated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from catmod import CatmodError, Event, FieldSampler, Margins, Season, Setting, log
from catmod.toolkit.geometry import wrap_longitude
from catmod_cyclones.catalogue.climate import Climate
from catmod_cyclones.catalogue.counts import season_year
from catmod_cyclones.catalogue.event_columns import describe, track_table
from catmod_cyclones.catalogue.inspection import holds_tracks
from catmod_cyclones.tracks.best_tracks import read_tracks
from catmod_cyclones.tracks.record import day_of_year
from catmod_cyclones.tracks.storm import GALE_MS, Storm
from catmod_cyclones.wind.footprint import Footprints, Rows, Swept
from catmod_cyclones.wind.residual import USUAL_DEPENDENCE

_TABLES = {".csv", ".tsv", ".txt"}
_LENT = ("threshold_wind", "averaging_seconds", "nugget")
_OF_ITS_FILES = ("wind_units", "basin", "first_year", "last_year")
_NAMELESS = ("", "UNNAMED", "NOT_NAMED", "NONAME")
_STEPS_DEGREES, _MOST_CELLS, _MARGIN_DEGREES = (0.1, 0.25, 0.5), 300_000, 4


def recipe_for(paths: Sequence[Path], like: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """As `HistoricalSimulator.recipe_for`."""
    # Footprints come only as NetCDF, so the reader of tracks explains any text file's faults.
    if not all(holds_tracks(path) or _TABLES & set(path.suffixes) for path in paths):
        return None
    simulator = {"use": "cyclones", "tracks": [str(path) for path in paths]}
    if like is not None:
        same = list(like.get("tracks", ())) == [str(path.resolve()) for path in paths]
        lent = _LENT + (_OF_ITS_FILES if same else ())
        return {"simulator": simulator | {key: like[key] for key in lent if key in like}}
    return {
        "hazard": {"variables": ["wind"], "units": "m/s"},
        "marginal": {"use": "wind-residual"},
        "dependence": USUAL_DEPENDENCE,
        "simulator": simulator | {"grid": _grid(paths)},
    }


@dataclass(frozen=True, eq=False)
class DatedStorm:
    """A real storm, hour by hour from the time `origin`. Its climax is on the ISO `date`, at the
    step `start` of the record's `year`, from 1."""

    storm: Storm
    name: str
    origin: np.datetime64
    date: str
    year: int
    start: int

    def event(self, footprints: Footprints, rows: Rows) -> Event:
        facts = {"name": self.name, "date": self.date, **describe(self.storm, footprints.swaths)}
        return Event(self.start, 1, *rows, facts, {"tracks": track_table(self.storm)})


def dated_storms(climate: Climate, season: Season) -> tuple[int, list[DatedStorm]]:
    """The length in years of a climate's record, and its storms in order."""
    record, counts = climate.record, climate.counts
    if record is None:
        raise CatmodError(
            "[simulator]: the stored model generates tracks, and holds no real ones. Add "
            '`tracks = "file"`, such as HURDAT2.'
        )
    year, storms = np.ones(len(record), int), []
    if counts:
        year += np.searchsorted(counts.record_years, season_year(record.start, counts.first_month))
    for i, storm in enumerate(each.hourly() for each in record.storms()):
        name = storm.source if record.name[i].upper() in _NAMELESS else record.name[i].title()
        time = record.start[i] + np.timedelta64(int(storm.hours[storm.climax] * 3600), "s")
        start = int((day_of_year(time) - season.days[0]) % 365 * season.steps_per_day)
        date = str(time.astype("datetime64[D]"))
        storms.append(DatedStorm(storm, name, record.start[i], date, int(year[i]), start))
    return (counts.observed.size if counts else 1), sorted(storms, key=lambda x: (x.year, x.start))


def real_storms(
    climate: Climate, setting: Setting, margins: Margins
) -> tuple[int, Iterator[tuple[int, Event]]]:
    """As `HistoricalSimulator.history`, for a climate that holds its record. Nothing is random."""
    years, storms = dated_storms(climate, setting.hazard.season)
    footprints = Footprints(setting, margins)
    return years, ((x.year, x.event(footprints, footprints.median(x.storm))) for x in storms)


def members(
    climate: Climate, setting: Setting, margins: Margins, sampler: FieldSampler
) -> tuple[int, Callable[[np.random.Generator], Iterator[tuple[int, Event]]]]:
    """As `HistoricalSimulator.members`. Only the residuals are random, as in a scenario."""
    years, storms = dated_storms(climate, setting.hazard.season)
    footprints = Footprints(setting, margins)
    swaths = [footprints.swath(each.storm) for each in storms]
    events = [each.event(footprints, footprints.median(each.storm)) for each in storms]

    def draw(rng: np.random.Generator) -> Iterator[tuple[int, Event]]:
        for year, group in groupby(range(len(storms)), key=lambda i: storms[i].year):
            own = list(group)
            swept = [Swept(storms[i].start, swaths[i], rng) for i in own]
            for i, (step, site, values) in zip(
                own, footprints.draw(sampler, rng, swept), strict=True
            ):
                yield year, replace(events[i], step=step, site=site, values=values)

    return years, draw


def _grid(paths: Sequence[Path]) -> dict[str, Any]:
    """A grid round the storms' gales, as fine as its size allows."""
    fixes = read_tracks(paths)
    gale = ~(fixes["wind_ms"] < GALE_MS)
    fixes = fixes[gale] if gale.any() else fixes
    meridians = np.unique(np.round(fixes["lon"]) % 360)
    gaps = np.diff(meridians, append=meridians[0] + 360)
    west = float(wrap_longitude(np.roll(meridians, -1)[gaps.argmax()] - _MARGIN_DEGREES))
    width = min(360 - gaps.max() + 2 * _MARGIN_DEGREES, 359.5)
    south, north = np.round([fixes["lat"].min(), fixes["lat"].max()])
    lat = [max(south - _MARGIN_DEGREES, -89), min(north + _MARGIN_DEGREES, 89)]
    fine = [step for step in _STEPS_DEGREES if width * np.ptp(lat) <= _MOST_CELLS * step**2]
    lon, step = [west, float(wrap_longitude(west + width))], min(fine, default=_STEPS_DEGREES[-1])
    log.info("Winds are on a %g° grid round the tracks. Choose the sites with --like", step)
    return {"lon": lon, "lat": lat, "step": step}
