"""Checks of each site by itself: how often it exceeds its threshold, and by how much."""

import numpy as np
import pandas as pd

from catmod.data.record import Array
from catmod.diagnostics import Check, Evidence
from catmod.validation.comparison import Comparison, History, Unscorable, comparison_of
from catmod.validation.evidence import Inquiry
from catmod.validation.significance import (
    Scores,
    across_sites,
    p_value,
    ratio,
    standardised,
    verdict,
)
from catmod.validation.wording import contrast, many

_PERIODS = (2, 5, 10, 25, 50)
_FEWEST_EXCESSES = 5
_IN_SAMPLE_LEEWAY = 0.2
_POOLED_FAULTS = (("smaller", "larger"), ("lighter-tailed", "heavier-tailed"))
_FAULTS = ("a bias common to all sites", "scatter between sites", "one site")


def exceedance_rates(evidence: Evidence, name: str) -> Check:
    """The share of each site's values that are above the model's threshold.

    Clustering lets a whole record's rate stray far from the truth. A model that was fitted to
    this very record has no such excuse, and is held to within a fifth of its overall rate.
    """
    comparison = comparison_of(evidence)
    reports, sites = comparison.network.reports, comparison.network.sites

    def tally(history: History) -> Array:
        rows = history.exceedances()
        counts = np.bincount(rows.season * len(sites) + rows.site, minlength=reports.size)
        return np.stack([counts.reshape(reports.shape), reports], axis=1)

    def faults(scores: Scores) -> Array:
        # Counts have about the same spread on the square-root scale, however stormy the record.
        return across_sites(scores.root(2).deviations())

    scores = comparison.score(tally, ratio, faults)
    table = scores.table({"site": sites.name, "threshold": comparison.catalogue.threshold})
    sizes, worst = faults(scores), table.iloc[scores.root(2).worst()]
    weights = reports.sum(axis=0) / reports.sum()
    observed, overall = scores.observed @ weights, scores.simulated @ weights
    simulated = overall.mean()
    detail = (
        f"Values above the threshold: observed {observed:.2%}, simulated {simulated:.2%}. Furthest "
        f"out is site {worst.site}, with {worst.observed:.2%} against {worst.simulated:.2%}"
    )
    # Even then the catalogue is a sample, and a short record's count is coarse.
    noise = np.sqrt(overall.var() * (scores.slack**2 - 1) + simulated / reports.sum())
    gap = abs(observed - simulated) - 2 * noise
    if isinstance(evidence, Inquiry) and evidence.in_sample and gap > _IN_SAMPLE_LEEWAY * simulated:
        reason = "A model should reproduce the overall rate of the record that it was fitted to."
        return Check(name, "fail", f"{detail}. {reason}", table)
    return _blaming(verdict(name, p_value(sizes), detail, table), sizes)


def return_levels(evidence: Evidence, name: str) -> Check:
    """The level that each site's seasonal maximum reaches once in T seasons: the k-th largest
    of n, for k = n / T. A site counts for a period only if it has observed that long."""
    comparison = comparison_of(evidence, peaks_will_do=True)
    network, threshold = comparison.network, comparison.catalogue.threshold
    seasons = network.reports.sum(axis=0) / network.season.steps_per_year
    periods = np.array([period for period in _PERIODS if period <= seasons.max() * 1.05] or [1])
    known = (periods[:, None] <= seasons * 1.05) | (periods[:, None] == 1)
    rank = np.round(seasons / periods[:, None]).astype(int).clip(1, network.seasons)
    which, site = np.nonzero(known)

    def tally(history: History) -> Array:
        rows, largest = history.exceedances(), np.tile(threshold, network.seasons)
        np.maximum.at(
            largest, rows.season * threshold.size + rows.site, rows.values[0].astype(float)
        )
        return largest.reshape(network.reports.shape)

    def combine(largest: Array) -> Array:
        levels = np.take_along_axis(np.sort(largest, axis=0), -rank, axis=0)
        return np.concatenate([np.mean(levels, axis=1, where=known), levels[known]])

    def faults(scores: Scores) -> Array:
        deviations = scores[periods.size :].deviations()
        return np.hstack([across_sites(deviations[:, which == i]) for i in range(periods.size)])

    scores = comparison.score(tally, combine, faults)
    names = np.concatenate([np.full(periods.size, "mean of sites"), network.sites.name[site]])
    table = scores.table({"site": names, "return_period": np.append(periods, periods[which])})
    sizes, mean = faults(scores), table.iloc[periods.size - 1]
    worst = table.iloc[periods.size + scores[periods.size :].worst()]
    detail = (
        f"Mean {mean.return_period}-year level, {evidence.event_set.hazard.units[0]}: "
        f"{contrast(mean, ranked=True)}. Furthest out is the {worst.return_period}-year level "
        f"at site {worst.site}, with {worst.observed:.3g} against {worst.simulated:.3g}"
    )
    return _blaming(verdict(name, p_value(sizes), detail, table), sizes)


def kolmogorov_smirnov(evidence: Evidence, name: str) -> Check:
    """Youngman and Stephenson's Monte Carlo K-S test of each site's excesses.

    The simulated excesses are rounded as the observed ones are. They come from whole simulated
    seasons, so that the test holds though excesses cluster and sites share their storms. K-S is
    nearly blind to the far tail, so the size and the skewness of all excesses are tested too.
    """
    comparison = comparison_of(evidence)
    sites = comparison.network.sites
    counts = np.bincount(comparison.observed.exceedances().site, minlength=len(sites))
    tested = (counts >= _FEWEST_EXCESSES) & (comparison.counts >= _FEWEST_EXCESSES)
    if not tested.any():
        raise Unscorable(f"No site has {_FEWEST_EXCESSES} values above its threshold.")

    def distances(scores: Scores) -> Array:
        return np.vstack([scores.observed[3:] / scores.slack, scores.simulated[:, 3:]])

    def faults(scores: Scores) -> Array:
        each = standardised(distances(scores))
        overall = standardised(np.column_stack([each.mean(axis=1), each.max(axis=1)]))
        return np.hstack([overall, scores[:3].given_first().distances()])

    scores = comparison.score(_Excesses(comparison, tested), faults=faults)
    distance, pooled = distances(scores), scores[:3].given_first().deviations()
    table = pd.DataFrame(
        {
            "site": sites.name[tested],
            "excesses": counts[tested],
            "distance": scores.observed[3:] / np.sqrt(counts[tested]),
            "p_value": (distance >= distance[0]).mean(axis=0),
        }
    )
    detail = (
        f"The K-S p-value is 5% or less at {(table.p_value <= 0.05).sum()} of "
        f"{many(len(table), 'site')}, against {0.05 * len(table):.1f} expected"
    )
    leanings = zip(pooled[0], _POOLED_FAULTS, strict=True)
    if words := [pair[int(lean > 0)] for lean, pair in leanings if abs(lean) > 2]:
        detail += f"; observed excesses are {' and '.join(words)} than the model's"
    return verdict(name, p_value(faults(scores)), detail, table)


def other_variables(evidence: Evidence, name: str) -> Check:
    """The mean and spread of each further variable while the first is above its threshold."""
    comparison, hazard = comparison_of(evidence), evidence.event_set.hazard
    if comparison.observed.exceedances().site.size < _FEWEST_EXCESSES:
        raise Unscorable(f"Fewer than {_FEWEST_EXCESSES} values are above their threshold.")

    def tally(history: History) -> Array:
        rows = history.exceedances()
        others = rows.values[1:].T.astype(float)
        powers = [np.where(np.isfinite(others), others**power, 0) for power in range(3)]
        return np.stack([comparison.network.tally(rows.season, p) for p in powers], axis=1)

    def combine(tallies: Array) -> Array:
        count, total, squares = tallies.sum(axis=0)
        return np.append(total / count, np.sqrt(squares / count - (total / count) ** 2))

    scores = comparison.score(tally, combine)
    others = hazard.variables[1:]
    figures = np.repeat(["mean", "standard deviation"], len(others))
    table = scores.table({"variable": others * 2, "figure": figures})
    worst = table.iloc[scores.worst()]
    detail = (
        f"The {worst.figure} of {worst.variable} while {hazard.variables[0]} is above its "
        f"threshold: {contrast(worst)}"
    )
    return verdict(name, scores.p_value(), detail, table)


class _Excesses:
    """A record's excesses against the catalogue's: their number; their mean and L-moment ratio
    on a scale where the catalogue's are exponential; then √n times each site's K-S distance."""

    def __init__(self, comparison: Comparison, tested: Array) -> None:
        self._tested = tested
        self._counts = np.maximum(comparison.counts, 1)
        self._first = np.cumsum(comparison.counts) - comparison.counts
        self._threshold = comparison.catalogue.threshold
        site = np.repeat(np.arange(tested.size), comparison.counts)
        self._keys = self._key(site, np.concatenate(comparison.sorted_values))

    def _key(self, site: Array, value: Array) -> Array:
        """A number that sorts by site and then by value."""
        return site + np.arctan(np.maximum(value - self._threshold[site], 0)) / 2

    def __call__(self, history: History) -> Array:
        rows = history.exceedances()
        keys = np.sort(self._key(rows.site, rows.values[0])[self._tested[rows.site]])
        site = keys.astype(int)
        count = np.bincount(site, minlength=self._tested.size)
        model = (np.searchsorted(self._keys, keys) - self._first[site]) / self._counts[site]
        middle = (np.arange(site.size) - (np.cumsum(count) - count)[site] + 0.5) / count[site]
        distance = np.zeros(count.size)
        np.maximum.at(distance, site, np.abs(middle - model) + 0.5 / count[site])
        size = np.sort(-np.log1p(-(model * self._counts[site] + 0.5) / (self._counts[site] + 1)))
        total = size.sum()
        pooled = [size.size, total / size.size, size @ np.linspace(-1, 1, size.size) / total]
        return np.append(pooled, (distance * np.sqrt(count))[self._tested])


def _blaming(check: Check, sizes: Array) -> Check:
    """A failed check of sites, with the kind of fault that stands out most."""
    if check.verdict != "fail":
        return check
    fault = _FAULTS[sizes[0].argmax() % len(_FAULTS)]
    return Check(check.name, "fail", f"{check.detail} The main fault is {fault}.", check.table)
