"""Checks of what a group's capital and its reinstatements rest on: how countries are hit together,
and how severe storms cluster in seasons."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.formatting import contrast, figure, percentile
from catmod.evidence.validation.groups import station_groups
from catmod.evidence.validation.materiality import worst_figure
from catmod.evidence.validation.parametric_bootstrap import Bootstrap, TailRecord, ratio
from catmod.evidence.validation.records import bootstrap_of
from catmod.evidence.validation.severity_checks import event_sizes
from catmod.toolkit._countries import country_at
from catmod.toolkit.geometry import great_circle_km

_BANDS_KM = (0, 100, 300, 700)
_FEWEST_IN_A_COUNTRY, _MOST_IN_A_GROUP, _OFFSHORE_KM = 5, 60, 100
_FEWEST_EXCEEDANCES = 30
_PERIODS, _FEWEST_STORMS, _FEWEST_SEASONS = (0.25, 0.5, 1, 2), 8, 5
_TOLERANCE, _NEGLIGIBLE = 1.5, 1.1


def has_regions(evidence: Evidence) -> bool:
    """Whether the stations are of several networks, named groups or countries."""
    observations = evidence.observations
    return observations is not None and len(_regions(evidence, observations.sites)) > 1


def joint_by_region(evidence: Evidence, name: str) -> Check:
    """The chance that a site exceeds when another does: within each group of stations at three
    distances, and between each two groups that reported together."""
    bootstrap = bootstrap_of(evidence)
    cells = _Cells(bootstrap, _groups(evidence, bootstrap))
    observed = cells.tally(bootstrap.observed).sum(axis=0)
    judged = observed[1] >= _FEWEST_EXCEEDANCES * np.array(cells.partners)
    if not judged.any():
        raise NotApplicable("The groups have too few exceedances in the same seasons.")
    scores = bootstrap.score(lambda record: cells.tally(record)[..., judged], ratio)
    table = scores.table({"pairs": np.array(cells.names)[judged]})
    shown, test = worst_figure(scores, _NEGLIGIBLE)
    detail = (
        f"The chance that a site is above its {percentile(bootstrap.own_rate)} when another is, "
        f"for {table.pairs[shown]}, where it fits worst: {contrast(table.iloc[shown])}"
    )
    check = Check.from_test(name, detail, test, tolerance=_TOLERANCE, negligible=_NEGLIGIBLE)
    notes = []
    if scores.resampled is not None:
        table = table.assign(inside_band=table.simulated.between(table.lower, table.upper))
        notes += [f"{(~table.inside_band).sum()} of {len(table)} are outside the record's band."]
    if unseen := [cells.names[i] for i in cells.between if not judged[i]]:
        notes += [f"Too few common days to judge: {'; '.join(unseen)}."]
    return replace(check, detail=" ".join([check.detail, *notes]), table=table)


def storm_clustering(evidence: Evidence, name: str) -> Check:
    """The variance over the mean of a season's number of severe storms, which is 1 if they come
    independently. Each record's worst events by SSI count, so an error of level does not show."""
    bootstrap = bootstrap_of(evidence)
    seasons = bootstrap.network.seasons
    if seasons < _FEWEST_SEASONS:
        raise NotApplicable(f"It takes {_FEWEST_SEASONS} seasons, and the record has {seasons}.")
    power = 3 if (bootstrap.catalogue.threshold > 0).all() else 0
    storms = np.count_nonzero(event_sizes(bootstrap, bootstrap.observed, power))
    periods = np.array([p for p in _PERIODS if _FEWEST_STORMS <= round(seasons / p) <= storms])
    if not periods.size:
        raise NotApplicable(f"The record's {storms} storm(s) are too few.")
    ranks = np.rint(seasons / periods).astype(int)

    def combine(sizes: Array) -> Array:
        levels = np.sort(sizes, axis=None)[-ranks]
        counts = ((sizes >= levels[:, None, None]) & (sizes > 0)).sum(axis=2)
        return counts.var(axis=1, ddof=1) / counts.mean(axis=1)

    scores = bootstrap.score(lambda record: event_sizes(bootstrap, record, power), combine)
    if np.isnan(scores.simulated).all():
        raise NotApplicable("The model gives no storms at the stations.")
    table = scores.table({"return_period": periods})
    shown, test = worst_figure(scores, _NEGLIGIBLE)
    detail = (
        "The variance over the mean of a season's number of events with a return period of "
        f"{figure(periods[shown])} year{'s' * bool(periods[shown] != 1)} or more, "
        f"where it fits worst: {contrast(table.iloc[shown])}"
    )
    return Check.from_test(
        name, detail, test, tolerance=_TOLERANCE, negligible=_NEGLIGIBLE, table=table
    )


def _groups(evidence: Evidence, bootstrap: Bootstrap) -> dict[str, Array]:
    """The indices of the stations that stand for each region."""
    network = bootstrap.network
    usable = network.reports.sum(axis=0) >= 1 / bootstrap.own_rate
    groups = _regions(evidence, network.sites)
    rng = np.random.default_rng(0)
    chosen = {
        name: np.sort(rng.permutation(np.flatnonzero(mask & usable))[:_MOST_IN_A_GROUP])
        for name, mask in groups.items()
        if (mask & usable).any()
    }
    if len(chosen) < 2:
        raise NotApplicable("No two groups of stations have enough values.")
    return chosen


def _regions(evidence: Evidence, sites: Sites) -> dict[str, Array]:
    """A mask for each network or named group, or else for each country with a few stations."""
    if groups := station_groups(evidence, sites):
        return groups
    code = country_at(sites.lon, sites.lat, _OFFSHORE_KM)
    names, counts = np.unique(code[code != ""], return_counts=True)
    return {name: code == name for name in names[counts >= _FEWEST_IN_A_COUNTRY].tolist()}


class _Cells:
    """Sets of pairs of sites, with their `names` and about how many `partners` a site has in each.

    A tally has shape (season, 2, cell): how often the second site of a pair exceeded when the
    first did, and how often it reported then. `between` indexes the cells of two groups.
    """

    def __init__(self, bootstrap: Bootstrap, groups: dict[str, Array]) -> None:
        self._network = network = bootstrap.network
        self._groups, self._bands = list(groups.values()), []
        self._group, self._column = np.full((2, len(network.sites)), -1)
        self.names, self.partners = [], []
        for number, (name, index) in enumerate(groups.items()):
            self._group[index], self._column[index] = number, np.arange(index.size)
            lon, lat = network.sites.lon[index], network.sites.lat[index]
            km = great_circle_km(lon[:, None], lat[:, None], lon, lat)
            np.fill_diagonal(km, -1)
            bands = [(km >= low) & (km < high) for low, high in pairwise(_BANDS_KM)]
            self._bands.append(np.array(bands, np.float32))
            self.names += [f"{name} at {low} to {high} km" for low, high in pairwise(_BANDS_KM)]
            self.partners += [max(band.sum() / index.size, 1) for band in bands]
        self._pairs = np.array(list(combinations(range(len(groups)), 2))).T
        self.between = range(len(self.names), len(self.names) + self._pairs.shape[1])
        for (one, first), (other, second) in combinations(groups.items(), 2):
            self.names.append(f"{one} with {other}")
            self.partners.append(min(first.size, second.size))
        self._present = [network.present[:, index] for index in self._groups]
        self._reporting = np.column_stack([each.sum(axis=1) for each in self._present])

    def tally(self, record: TailRecord) -> Array:
        network, rows = self._network, record.above_own(self._group >= 0)
        year, group = network.observations.year, self._group[rows.site]
        count, cells = np.zeros(self._reporting.shape), []
        for number, (bands, present) in enumerate(zip(self._bands, self._present, strict=True)):
            own = group == number
            row, place, many = np.unique(rows.row[own], return_inverse=True, return_counts=True)
            count[row, number] = many
            above = np.zeros((row.size, present.shape[1]), np.float32)
            above[place, self._column[rows.site[own]]] = 1
            partners = above @ bands
            sums = [np.vecdot(partners, side.astype(np.float32)) for side in (above, present[row])]
            cells.append(np.stack([network.tally(year[row], each.T) for each in sums], axis=1))
        row = np.flatnonzero(count.any(axis=1))
        (a, b), (m, n) = (each[row].T[self._pairs] for each in (count, self._reporting))
        sums = [2 * a * b, a * n + b * m]
        cells.append(np.stack([network.tally(year[row], each.T) for each in sums], axis=1))
        return np.concatenate(cells, axis=2)
