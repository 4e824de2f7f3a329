"""Diagnostic `storm-extent`: how wide storms are in each month, against the record."""

import calendar
from collections.abc import Iterable

import numpy as np

from catmod import Array, Check, Diagnostic, Evidence, Model, Probabilities
from catmod.toolkit.distributions import month_of
from catmod.toolkit.significance import MonteCarlo
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS
from catmod_gpd_t.elliptical.process import Process
from catmod_gpd_t.empirical.principal_components import PrincipalComponents

_FEWEST_MONTHS, _FEWEST_SITES, _FEWEST_SEASONS, _FEWEST_EXCEEDANCES = 4, 5, 5, 50
_MOST_SITES, _COMPLETE = 60, 0.8
_YEARS, _MOST_STEPS, _RECORDS = 400, 300_000, 999


class StormExtent(Diagnostic):
    """When a site exceeds its threshold, the share of the others that do too, month by month.

    It judges `student-t`, `gaussian` and `empirical` over seasons of four months or more, in which
    wide winter storms and local summer gusts would hide each other.
    """

    name = "storm-extent"

    def checks(self, evidence: Evidence) -> Iterable[Check]:
        model, observations = evidence.event_set.model, evidence.observations
        if model is None or not isinstance(model.dependence, Process | PrincipalComponents):
            return
        months = model.hazard.season.months
        if not observations or len(months) < _FEWEST_MONTHS or not model.capabilities.every_step:
            return
        count = np.isfinite(observations.values[0]).sum(axis=0)
        sites = np.flatnonzero(count >= _COMPLETE * np.sort(count)[-min(_FEWEST_SITES, count.size)])
        sites = np.sort(np.random.default_rng(0).permutation(sites)[:_MOST_SITES])
        data = model.marginal.probabilities(observations.at_sites(sites))
        present, above = np.isfinite(data.exceedance[0]), data.exceedance[0] < data.rate[0]
        observed = _tallies(above, present.sum(axis=1), month_of(observations.day)).T
        judged = [month for month in months if observed[month - 1, 1] >= _FEWEST_EXCEEDANCES]
        seasons = round(present.sum(axis=0).mean() / model.hazard.season.steps_per_year)
        if sites.size < _FEWEST_SITES or seasons < _FEWEST_SEASONS or not judged:
            need = f"{_FEWEST_SITES} sites, {_FEWEST_SEASONS} seasons"
            yield Check(
                self.name,
                "skip",
                f"It takes {need} and a month with {_FEWEST_EXCEEDANCES} exceedances.",
            )
            return
        index = np.array(judged) - 1
        hours = evidence.event_set.options.simulator_tags.event_hours
        days = round((hours or 0) / 24) or USUAL_EVENT_DAYS
        years = _simulated_tallies(model, data, days)[:, :, index]
        picks = np.random.default_rng(1).integers(len(years), size=(_RECORDS, seasons))
        shared, exceedances = years[picks].sum(axis=1).transpose(1, 0, 2)
        trial = MonteCarlo(
            observed[index, 0] / observed[index, 1],
            shared / np.maximum(exceedances, 1),
            slack=np.sqrt(1 + seasons / len(years)),
        )
        table, worst = trial.table({"month": judged}), trial.worst()
        detail = (
            f"When one of {sites.size} sites exceeds, the share of the others that do too. It fits "
            f"worst in {calendar.month_name[judged[worst]]}: {table['observed'][worst]:.2f} "
            f"observed and {table['simulated'][worst]:.2f} simulated"
        )
        yield Check.from_test(self.name, detail, trial.test(worst), negligible=1.1, table=table)


def _tallies(above: Array, reporting: Array | int, month: Array) -> Array:
    """For each calendar month: the sum, over its exceedances, of the share of the other reporting
    sites that exceed at the same step; and the number of exceedances."""
    count = above.sum(axis=1) * (np.asarray(reporting) > 1)
    shared = count * (count - 1) / np.maximum(np.asarray(reporting) - 1, 1)
    return np.array([np.bincount(month - 1, each, 12) for each in (shared, count)])


def _simulated_tallies(model: Model, data: Probabilities, days: int) -> Array:
    """Tallies with shape (year, 2, month), at the observed sites and at their fitted rates."""
    season, observations = model.hazard.season, data.observations
    year, sites = range(season.steps_per_year), observations.sites
    steps = min(days * season.steps_per_day, len(year))
    windows = [year[start : start + steps] for start in year[::steps]]
    sampler = model.dependence.sampler(sites, season, steps)
    rate = np.zeros((len(year), len(sites)))
    np.add.at(rate, observations.step, data.rate[0])
    rate /= np.maximum(np.bincount(observations.step, minlength=len(year)), 1)[:, None]
    level = sampler.latent.level(rate, np.arange(len(sites)), season.days[:, None])
    month, tallies = month_of(season.days), []
    for rng in np.random.default_rng(0).spawn(int(np.clip(_MOST_STEPS // len(year), 30, _YEARS))):
        fields = zip(windows, sampler.draw(rng, windows), strict=True)
        above = np.concatenate([field[0] > level[w.start : w.stop] for w, field in fields])
        tallies.append(_tallies(above, len(sites), month))
    return np.array(tallies)
