"""Simulated years at the observed sites: the stored ones where they serve, else fresh ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, log, unwarned
from catmod.core.interfaces.marginal import Marginal
from catmod.core.interfaces.simulator import Setting, Simulator
from catmod.engine.runner.engine import Engine, Job
from catmod.engine.windows import Windows
from catmod.evidence.validation.formatting import many
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sites import make_setting
from catmod.store.model import Model

_PLACING = ("grid", "sites", "covariates")
_EFFORT = 3e7  # site-steps to simulate, counting a step's overhead as 100 sites
_FEWEST_YEARS = 100
_MOST_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The rows above `threshold` of some years, in order of year, step and site.

    Year `y` has the rows `offset[y]:offset[y + 1]`. `step` counts from the start of the season,
    and `window[y, step]` numbers the events of a year. `origin` tells the user what these are.
    """

    threshold: Array
    offset: Array
    step: Array
    site: Array
    values: Array
    window: Array
    origin: str

    @property
    def years(self) -> int:
        return self.offset.size - 1

    def followed_by(self, other: "Catalogue") -> "Catalogue":
        return replace(
            self,
            offset=np.append(self.offset, self.offset[-1] + other.offset[1:]),
            step=np.append(self.step, other.step),
            site=np.append(self.site, other.site),
            values=np.hstack([self.values, other.values]),
            window=np.vstack([self.window, other.window]),
        )

    def at_sites(self, mask: Array) -> "Catalogue":
        kept = mask[self.site]
        return replace(
            self,
            threshold=self.threshold[mask],
            offset=np.r_[0, np.cumsum(kept)][self.offset],
            step=self.step[kept],
            site=(np.cumsum(mask, dtype=np.int32) - 1)[self.site[kept]],
            values=self.values[:, kept],
        )

    def by_day(self, steps_per_day: int) -> "Catalogue":
        """In steps of a day, each of which is an event: for storms that come at no fixed times."""
        days = np.arange(self.window.shape[1] // steps_per_day, dtype=np.int32)
        return replace(self, step=self.step // steps_per_day, window=np.tile(days, (self.years, 1)))

    def rows_of(self, years: Array) -> tuple[Array, Array]:
        """The rows of some years, and for each row its year's place in `years`."""
        counts = self.offset[years + 1] - self.offset[years]
        place = np.repeat(np.arange(years.size), counts)
        shift = self.offset[years] - (np.cumsum(counts) - counts)
        return np.arange(place.size) + shift[place], place


def simulator_of(event_set: EventSet, pooled: bool = False) -> Simulator:
    """The set's simulator, free of where it was placed and, unless `pooled`, of its pool."""
    dropped = _PLACING if pooled else (*_PLACING, "pool")
    return event_set.options.usable(event_set.options.simulator, *dropped)


def marginal_of(event_set: EventSet) -> Marginal:
    """The options that the set's marginal was fitted with."""
    assert event_set.model is not None
    if event_set.model.blend:
        raise CatmodError("it is a blend. Validate each member for this check.")
    return event_set.model.options.usable(event_set.model.options.marginal)


def mixes(event_set: EventSet) -> bool:
    """Whether the set was simulated from the model's refits in turn."""
    return event_set.options.uncertainty.mix


def catalogue_at(
    event_set: EventSet, sites: Sites, seasons: int, every_step: bool, as_recorded: bool = False
) -> Catalogue:
    """Enough years at `sites` to judge a record of so many seasons.

    With `every_step`, a set of peak footprints gives way to the fields of the model beneath it.
    If `as_recorded`, each station is simulated in the climate of its own record.
    """
    steps = event_set.manifest.steps_per_year
    affordable = _EFFORT / (steps * (len(sites) + 100))
    wanted = int(np.clip(affordable, max(_FEWEST_YEARS, 5 * seasons), max(1000, 10 * seasons)))
    index = sites.index_in(event_set.sites)
    simulator, model = simulator_of(event_set), event_set.model
    assert model is not None
    viewed = bool(simulator.climate or simulator.factors)
    simulator = simulator.model_copy(update={"climate": None, "factors": None})
    if as_recorded and (own := model.marginal.as_recorded()) is not model.marginal:
        refits = [replace(fit, marginal=fit.marginal.as_recorded()) for fit in model.replicates]
        model = replace(model, marginal=own, replicates=tuple(refits))
    if every_step and event_set.capabilities.peak_footprints:
        simulator = Windows(seed=simulator.seed, nugget=simulator.nugget)
        why = "holds peaks, not every step"
    elif (index < 0).any():
        why = "is at other places"
    elif event_set.manifest.keep == "none":
        why = "has no footprints"
    elif viewed:
        why = "takes a view of the climate, and the record is judged in its own"
    elif model is not event_set.model:
        why = "is for a reference period, and each station is judged in the climate that it saw"
    elif event_set.years < min(wanted, max(200, 6 * seasons)):
        why = f"has only {many(event_set.years, 'year')}"
    else:
        years = min(event_set.years, 2 * wanted)
        stored = _collect(event_set.iter_events(), event_set.setting, index, years)
        origin = f"{stored.years:,} stored years"
        if stored.years < years or years > 0.8 * wanted:
            return replace(stored, origin=origin)
        # A right model's record too often holds a storm beyond all those of a few hundred years.
        unused = (event_set.manifest.pool or years) + 1
        more = _simulated(
            event_set, model, simulator, sites, range(unused, unused + wanted - years)
        )
        origin += f" and {more.years:,} more from the stored model"
        return replace(stored.followed_by(more), origin=origin)
    log.info("Simulating %s years at the observed sites, as the set %s", f"{wanted:,}", why)
    fresh = _simulated(event_set, model, simulator, sites, range(1, wanted + 1))
    origin = f"{fresh.years:,} years simulated from the stored model at the observed sites"
    return replace(fresh, origin=f"{origin}, as the set {why}")


def _simulated(
    event_set: EventSet, model: Model, simulator: Simulator, sites: Sites, years: range
) -> Catalogue:
    with unwarned():
        margins, hazard = model.marginal.at(sites, model.hazard.season), event_set.hazard
        setting = make_setting(hazard, sites, simulator.threshold(margins), "exceedances")
        engine = Engine(Job(simulator, (), mixes(event_set)), model, setting, margins)
    events = ((id_, year - years[0] + 1, event) for id_, year, event in engine.events(years))
    return _collect(events, setting, np.arange(len(sites)), len(years))


def by_year(events: Iterable[tuple[int, int, Event]], years: int) -> Iterator[list[Event]]:
    """The events of each of the first so many years, empty years included."""
    done = 0
    for year, group in groupby(events, key=lambda triple: triple[1]):
        if year > years:
            break
        yield from ([] for _ in range(year - 1 - done))
        yield [event for _, _, event in group]
        done = year
    yield from ([] for _ in range(years - done))


def joined(events: list[Event], variables: int) -> Event:
    """A year's events as one, whose steps count from the start of the season."""
    events = events or [Event.empty(variables)]
    start = np.repeat([event.start for event in events], [event.site.size for event in events])
    return Event(
        start=0,
        steps=events[-1].start + events[-1].steps,
        step=np.concatenate([event.step for event in events]) + start,
        site=np.concatenate([event.site for event in events]),
        values=np.concatenate([event.values for event in events], axis=1),
    )


def _collect(
    events: Iterable[tuple[int, int, Event]], setting: Setting, index: Array, years: int
) -> Catalogue:
    """Keep the exceedances at the sites of `index`, renumbered in its order."""
    steps = np.arange(setting.hazard.season.steps_per_year)
    place = np.full(len(setting.sites), -1, np.int32)
    place[index] = np.arange(index.size)
    threshold = np.where(place >= 0, setting.threshold, np.inf)
    offset, step, site, values, window = [0], [], [], [], []
    for group in by_year(events, years):
        year = joined(group, len(setting.hazard.variables))
        kept = np.flatnonzero((year.values[0] > threshold[year.site]) & (year.step < steps.size))
        offset.append(offset[-1] + kept.size)
        step.append(year.step[kept].astype(np.int32))
        site.append(place[year.site[kept]])
        values.append(year.values[:, kept])
        later_starts = [event.start for event in group[1:]]
        window.append(np.searchsorted(later_starts, steps, side="right").astype(np.int32))
        if offset[-1] > _MOST_ROWS:
            break
    return Catalogue(
        threshold=setting.threshold[index],
        offset=np.array(offset),
        step=np.concatenate(step),
        site=np.concatenate(site),
        values=np.concatenate(values, axis=1),
        window=np.array(window),
        origin="",
    )
