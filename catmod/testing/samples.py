"""Small synthetic data, the same on every call."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

from catmod.core.data.event import Event
from catmod.core.data.hazard import Hazard, Season
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.data.sites import Grid, Sites
from catmod.core.errors import CatmodError
from catmod.core.interfaces.simulator import Setting
from catmod.engine.metrics import ExceedanceArea, StormSeverityIndex
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import SITES, Manifest
from catmod.store.eventset.parts import PartWriter
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sites import make_setting, sites_file
from catmod.store.eventset.writing import Draft, existing_manifest
from catmod.toolkit.geometry import great_circle_km

GRID = Grid(west=8.0, south=50.0, lon_step=0.5, lat_step=0.5, columns=5, rows=4)
_WINTER = (12, 1, 2)
_HAZARDS = {1: (("gust",), ("m/s",)), 2: (("swh", "mwp"), ("m", "s"))}
_RANGE_KM, _NUGGET, _PERSISTENCE, _GAPS = 300.0, 0.1, 0.5, 0.01
_YEARS, _YEARS_PER_PART, _MOST_EVENTS = 30, 10, 4


def sample_observations(
    variables: int = 1, years: int = 12, months: Sequence[int] = _WINTER
) -> Observations:
    """Synthetic daily values at 20 cells from 8 to 10°E and 50 to 51.5°N.

    They are correlated in space and time, and have Weibull margins and 1% of gaps.

    Args:
        variables: 1 for a gust, or 2 for a wave height and period.
        years: The number of seasons.
        months: The months of a season, in order, from 1 for January.

    Returns:
        The observations, whose sites have an elevation.
    """
    rng = np.random.default_rng(1)
    names, units = _HAZARDS[variables]
    hazard = Hazard(variables=names, units=units, season=Season(months=tuple(months)))
    sites = Sites.on_grid(GRID)
    elevation = rng.uniform(0, 500, len(sites)).round()
    sites = sites.model_copy(update={"covariates": {"elevation": elevation}})
    first = np.datetime64(f"2001-{hazard.season.months[0]:02d}")
    times = np.arange(first, first + 12 * years, dtype="datetime64[D]")
    scores = _correlated(rng, sites, (variables, times.size))
    weibull = np.sqrt(-log_ndtr(-scores[0])) * (1 + elevation / 5000)
    if variables == 1:
        values = 12 * weibull[None]
    else:
        values = np.stack([0.3 + 2.5 * weibull, (5 + 3 * weibull) * np.exp(0.1 * scores[1])])
    values[:, rng.random(weibull.shape) < _GAPS] = np.nan
    return Observations.from_arrays(hazard, sites, times, values)


def _correlated(rng: np.random.Generator, sites: Sites, shape: tuple[int, int]) -> Array:
    distance = great_circle_km(sites.lon[:, None], sites.lat[:, None], sites.lon, sites.lat)
    correlation = (1 - _NUGGET) * np.exp(-distance / _RANGE_KM) + _NUGGET * np.eye(len(sites))
    scores = rng.standard_normal((*shape, len(sites))) @ np.linalg.cholesky(correlation).T
    for step in range(1, shape[1]):
        fresh = np.sqrt(1 - _PERSISTENCE**2) * scores[:, step]
        scores[:, step] = _PERSISTENCE * scores[:, step - 1] + fresh
    return scores


def sample_setting() -> Setting:
    """Winter gusts on the cells of `sample_observations`, stored above 20 m/s."""
    hazard = Hazard(variables=("gust",), units=("m/s",), season=Season(months=_WINTER))
    return make_setting(hazard, Sites.on_grid(GRID), np.array(20.0), "exceedances")


def sample_events(setting: Setting, years: range) -> Iterator[tuple[int, int, Event]]:
    """Ids with gaps, years without events, and events of three steps, some without a row."""
    for year in years:
        rng = np.random.default_rng(year)
        for index in range(year * 7 % 5):
            shape = (len(setting.hazard.variables), 3, len(setting.sites))
            noise = 0.15 * rng.standard_normal(shape) + 0.25 * rng.standard_normal()
            field = (setting.threshold * np.exp(noise - 0.2)).astype(np.float32)
            step, site = (i.astype(np.int32) for i in np.nonzero(field[0] > setting.floor))
            event = Event(20 * index, 3, step, site, field[:, step, site])
            yield (year - 1) * _MOST_EVENTS + index + 1, year, event


def sample_event_set(path: str | Path, setting: Setting | None = None) -> EventSet:
    """Write an event set of 30 synthetic years.

    The set has no model, and has what trips an exporter: gaps in its ids, years without events (the
    last is one), events without rows, and several steps at a site.

    Args:
        path: A new folder.
        setting: The hazard and the sites. By default it holds gusts on the cells of
            `sample_observations`.

    Returns:
        The finished event set.
    """
    setting, folder = setting or sample_setting(), Folder(path)
    if existing_manifest(folder):
        raise CatmodError(f"{path} already holds an event set. Choose a new folder.")
    metrics = [StormSeverityIndex(), ExceedanceArea()]
    lowest = float(setting.floor.min())
    keep = "all" if np.isinf(lowest) else lowest
    manifest = Manifest.of(
        setting.hazard,
        years=_YEARS,
        footprint="steps",
        keep="exceedances" if np.array_equal(setting.floor, setting.threshold) else keep,
        grid=setting.sites.grid,
        seed=0,
        recipe={"metrics": [metric.table() for metric in metrics]},
        versions={},
        inputs={},
        fingerprint="synthetic",
    )
    writer = PartWriter(setting, metrics, {})
    with folder.locked():
        draft = Draft.start(folder, manifest, {SITES: sites_file(setting)})
        with draft.filling():
            for years in draft.missing(_YEARS_PER_PART):
                draft.add(writer.write(folder, years, sample_events(setting, years)))
    return EventSet(path)
