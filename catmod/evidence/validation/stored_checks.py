"""Checks of the stored rows against the stored model, which need no observations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from catmod.core.data.event import Event
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, unwarned
from catmod.core.registry import installed
from catmod.engine.metrics.cubic import cubic_excess
from catmod.engine.runner.engine import Engine, Job
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.catalogue import by_year, mixes, simulator_of
from catmod.evidence.validation.formatting import many, place
from catmod.store.eventset.manifest import REVISION
from catmod.store.eventset.pool import origins
from catmod.store.eventset.reading import EventSet
from catmod.store.model import Model

_REGIONS = 4
_MOST_SITES = 4000
_RARITIES = np.array([1, 10, 100, 1000])
_FEWEST_YEARS, _FEWEST_DAYS_ABOVE = 20, 10
_STANDARD_ERRORS, _LEEWAY = 4.5, 0.02
_YEARS_REPLAYED = 2


def stored_rows(evidence: Evidence, name: str) -> Check:
    """Every row is in order and above the floor, and the rows give the events table's metrics."""
    event_set = evidence.event_set
    setting = event_set.setting
    # A metric with a region of its own may need files that are no longer there.
    plain = [metric.name for metric in event_set.options.metrics if len(metric.table()) == 1]
    totals, rows, last = dict.fromkeys(["ssi", "exceedance_area"], 0.0), 0, -1
    columns = [column for column in totals if column.replace("_", "-") in plain]
    for table in event_set.batches():
        event, step, site = (table[key].to_numpy() for key in ("event_id", "step", "site_id"))
        values = [table[variable].to_numpy() for variable in setting.hazard.variables]
        key = (event.astype(np.int64) * 2**15 + step, site)
        if fault := _fault(key, last, values, setting.floor):
            return Check(name, "fail", f"Events {event[0]} to {event[-1]} have {fault}.")
        excess = cubic_excess(values[0], setting.threshold[site - 1])
        totals["ssi"] += float(excess.sum())
        totals["exceedance_area"] += np.count_nonzero(excess)
        rows, last = rows + site.size, key[0][-1]
    for column in columns:
        stated = event_set.annual(column, "sum").sum()
        if not np.isclose(stated, totals[column], rtol=1e-7, atol=0):
            detail = (
                f"The events' {column} adds up to {stated:.7g}, the rows' to {totals[column]:.7g}."
            )
            return Check(name, "fail", detail)
    agree = f", and they add up to the events' {' and '.join(columns)}" if columns else ""
    return Check(name, "pass", f"All {rows:,} rows match their checksums and are valid{agree}.")


def stored_margins(evidence: Evidence, name: str) -> Check:
    """The rows exceed the threshold, and levels up to 1,000 times rarer, as often as the marginal
    says, in all and in each quarter of the sites. Years are independent, which gives the error."""
    event_set, model = evidence.event_set, _model(evidence)
    if event_set.capabilities.peak_footprints:
        raise NotApplicable(
            "The set holds each event's peak, and the marginal describes every step."
        )
    if event_set.years < _FEWEST_YEARS:
        raise NotApplicable(f"It takes {_FEWEST_YEARS} years, and the set has {event_set.years}.")
    with unwarned():
        targets = _Targets.of(event_set, model)
    total, squares = np.zeros((2, *targets.expected.shape))
    for counts in targets.counts(event_set):
        total += counts
        squares += counts**2
    years = event_set.years
    expected, some = targets.expected, np.maximum(total, 1)
    variance = np.maximum(squares - total**2 / years, some)
    error = np.sqrt(variance / some**2 + targets.variance / expected**2)  # of the ratio's logarithm
    ratio = (total + 0.5) / (expected * years + 0.5)
    wrong = np.abs(np.log(ratio)) / (_STANDARD_ERRORS * error + _LEEWAY)
    rarity, region = np.indices(ratio.shape)
    table = pd.DataFrame(
        {
            "times_rarer": _RARITIES[rarity].ravel(),
            "sites": np.where(region == 0, "all", np.char.add("part ", region.astype(str))).ravel(),
            "expected": (expected * years).ravel(),
            "stored": total.ravel().astype(int),
            "ratio": ratio.ravel(),
            "standard_error": (ratio * error).ravel(),
        }
    )
    worst = table.iloc[wrong.argmax()]
    level = (
        "the threshold" if worst.times_rarer == 1 else f"a level {worst.times_rarer} times rarer"
    )
    where = "all sites"
    if part := region.flat[wrong.argmax()]:
        own = np.isfinite(targets.levels[0]) & (targets.region == part - 1)
        where = f"the sites around {place(event_set.sites.take(own))}"
    detail = (
        f"Stored exceedances are {ratio[0, 0]:.3f} of those that the marginal expects. Furthest "
        f"out: {worst.ratio:.3f} ± {worst.standard_error:.3f} above {level}, at {where}."
    )
    lower, upper = ratio[0, 0] * np.exp(np.array([-1.96, 1.96]) * error[0, 0])
    size = {"ratio": ratio[0, 0], "lower": lower, "upper": upper}
    return Check(name, "fail" if wrong.max() > 1 else "pass", detail, table, **size)


def replay(evidence: Evidence, name: str) -> Check:
    """The stored model and seed give the first stored years again."""
    event_set, model = evidence.event_set, _model(evidence)
    now = installed().versions(installed().entries)
    for package, version in event_set.manifest.versions.items():
        if now.get(package) != version:
            raise NotApplicable(
                f"The set was made with {package} {version}, which is not installed."
            )
    try:
        job = Job(simulator_of(event_set, pooled=True), (), mixes(event_set))
    except CatmodError as error:
        raise NotApplicable(f"The simulator cannot be set up again: {error}") from None
    years = min(_YEARS_REPLAYED, event_set.years)
    with unwarned():
        engine, first = Engine(job, model, event_set.setting), range(1, years + 1)
    again = by_year(engine.events(first, origins(event_set.pool, first)), years)
    stored = by_year(event_set.iter_events(), years)
    for year, pair in enumerate(zip(stored, again, strict=True), start=1):
        if not _alike(*pair, event_set.setting.threshold):
            if event_set.manifest.revision != REVISION:
                raise NotApplicable(
                    "The set was made by another revision of this version of catmod, in which a "
                    "seed draws other events."
                )
            detail = (
                f"The stored model and seed do not give year {year} again. The rows or the model "
                "were replaced, or the set was made with other builds of the numerical libraries."
            )
            return Check(name, "fail", detail)
    return Check(
        name, "pass", f"The stored model and seed give the first {many(years, 'year')} again."
    )


@dataclass(frozen=True, eq=False)
class _Targets:
    """Levels with shape (rarity, site), out of reach at sites that are not counted.

    `expected` is the yearly count above each, at all sites and then in each region. `variance`
    is what mixing over a limited number of refits adds to that of its mean.
    """

    levels: Array
    region: Array
    expected: Array
    variance: Array

    @classmethod
    def of(cls, event_set: EventSet, model: Model) -> "_Targets":
        season, count = event_set.hazard.season, len(event_set.sites)
        index = np.sort(np.random.default_rng(0).permutation(count)[:_MOST_SITES])
        sites, threshold = event_set.sites.take(index), event_set.setting.threshold[index]
        best = model.marginal.at(sites, season)
        rate = float(np.median(best.season_exceedance(threshold)))
        days = event_set.years * season.steps_per_year / season.steps_per_day
        rarer = [r for r in _RARITIES[1:] if rate / r * days >= _FEWEST_DAYS_ABOVE]
        chosen = [threshold, *(np.maximum(best.season_level(rate / r), threshold) for r in rarer)]
        levels = np.full((len(chosen), count), np.inf)
        levels[:, index] = chosen
        region = np.zeros(count, int)
        region[index] = np.arange(index.size) * min(_REGIONS, index.size) // index.size
        refits = model.replicates if mixes(event_set) else ()
        each = [fit.marginal.at(sites, season) for fit in refits] or [best]
        rates = [[margins.season_exceedance(level) for level in chosen] for margins in each]
        member = region[index, None] == np.arange(region.max() + 1)
        expected = season.steps_per_year * np.array(rates) @ np.insert(member, 0, True, axis=1)
        variance = expected.var(axis=0) / np.clip(event_set.years // 10, 1, len(each))
        return cls(levels, region, np.maximum(expected.mean(axis=0), 1e-12), variance)

    def counts(self, event_set: EventSet) -> Iterator[Array]:
        """Each year's counts, shaped as `expected`."""
        rarities, regions = self.expected.shape[0], self.expected.shape[1] - 1
        for events in by_year(event_set.iter_events(), event_set.years):
            site = np.concatenate([event.site for event in events or [Event.empty()]])
            value = np.concatenate([event.values[0] for event in events or [Event.empty()]])
            counts = np.zeros(self.expected.shape)
            for rarity in range(rarities):
                above = value > self.levels[rarity][site]
                site, value = site[above], value[above]
                counts[rarity] = site.size, *np.bincount(self.region[site], minlength=regions)
            yield counts


def _model(evidence: Evidence) -> Model:
    if evidence.event_set.model is None:
        raise NotApplicable("The set holds historical storms, and has no model to score.")
    return evidence.event_set.model


def _fault(key: tuple[Array, Array], last: int, values: list[Array], floor: Array) -> str | None:
    time, site = key
    if site.min() < 1 or site.max() > floor.size:
        return "a site_id that is not in sites.parquet"
    ahead = np.diff(time)
    if time[0] <= last or ((ahead < 0) | ((ahead == 0) & (np.diff(site) <= 0))).any():
        return "rows that are repeated or out of order"
    if not np.isfinite(values[0]).all():
        return "a value that is not finite"
    if (values[0] <= floor[site - 1]).any():
        return "a value below the lowest that the set is said to hold"
    return None


def _alike(stored: list[Event], again: list[Event], threshold: Array) -> bool:
    """Whether each event's excesses add up alike at each site. Another processor may round a
    few values to the other side of the threshold, which hardly changes these sums."""
    if [(e.start, e.steps) for e in stored] != [(e.start, e.steps) for e in again]:
        return False
    difference = size = 0.0
    for pair in zip(stored, again, strict=True):
        first, second = (
            np.bincount(e.site, np.abs(e.values[0] - threshold[e.site]), threshold.size)
            for e in pair
        )
        difference, size = difference + np.abs(first - second).sum(), size + first.sum()
    return bool(difference <= 0.005 * size)
