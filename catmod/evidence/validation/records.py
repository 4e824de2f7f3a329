"""The record that each check is judged by, made ready once for all the checks and the report."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, unwarned
from catmod.core.interfaces.marginal import Margins
from catmod.core.registry import installed
from catmod.evidence.diagnostics import Diagnostic, Evidence, NotApplicable
from catmod.evidence.validation.catalogue import Catalogue, catalogue_at
from catmod.evidence.validation.evidence import PartEvidence, in_sample
from catmod.evidence.validation.network import Network
from catmod.evidence.validation.parametric_bootstrap import Bootstrap
from catmod.store.eventset.reading import EventSet
from catmod.toolkit.terrain import is_land

_MOST_STORM_SITES = 150
_T = TypeVar("_T")


def network_of(evidence: Evidence) -> Network:
    """The sites and seasons that are compared step by step."""
    records = _records(evidence)
    if records.observations is not None and not evidence.event_set.capabilities.every_step:
        raise NotApplicable("The model gives each storm's peak, not a site's value at every step.")
    return records.reported


def bootstrap_of(
    evidence: Evidence, *, published: bool = False, peaks_will_do: bool = False
) -> Bootstrap:
    """The record beside simulated ones.

    A `published` record has each step's highest value before thinning, and counts calm gaps as
    calm. A set of peak footprints gives way to the fields of the model beneath it, unless
    `peaks_will_do`. If it has no such fields, it is judged by its past storms.
    """
    records, can = _records(evidence), evidence.event_set.capabilities
    independent = records.observations is not None and not in_sample(evidence)
    if not can.every_step and not (peaks_will_do and independent):
        if records.storms is None:
            raise NotApplicable(
                "The model gives each storm's peak, and no past storms are at hand."
            )
        return records.storms
    network = records.published if published else records.reported
    return records.bootstrap(network, every_step=not (can.peak_footprints and peaks_will_do))


def margins_of(evidence: Evidence) -> Margins:
    """The margins of the compared sites, in the climate that their record is judged by."""
    network, model = _records(evidence).reported, evidence.event_set.model
    assert model is not None
    with unwarned():
        marginal = model.marginal.as_recorded() if in_sample(evidence) else model.marginal
        return marginal.at(network.sites, network.season)


def basis_of(evidence: Evidence) -> str:
    """What has been compared with the record, in words."""
    if (records := evidence.shared.get(_Records)) is None:
        return ""
    sentences = []
    if origins := [made.origin for made in records.made.values() if isinstance(made, Catalogue)]:
        assert records.observations is not None
        sites, every = len(records.reported.sites), len(records.observations.sites)
        sentences.append(
            "Observations are set against simulated records with the same gaps and rounding, "
            f"drawn from {' and from '.join(origins)}."
        )
        sentences += [f"{sites:,} of the {every:,} sites are compared."] * (sites < every)
    if storms := vars(records).get("storms"):
        sentences.append(
            f"The storms of {storms.network.seasons} past years, at {len(storms.network.sites)} of "
            f"the set's sites, are set against records drawn from {storms.catalogue.origin}."
        )
    return " ".join(sentences)


class _Records:
    def __init__(
        self, event_set: EventSet, observations: Observations | None, in_sample: bool
    ) -> None:
        self.event_set, self.observations, self.in_sample = event_set, observations, in_sample
        self.made: dict[object, Any] = {}

    @cached_property
    def reported(self) -> Network:
        if self.observations is None:
            raise NotApplicable("There are no observations.")
        return Network.sampled(self.observations)

    @cached_property
    def published(self) -> Network:
        return self.reported.as_published()

    @cached_property
    def storms(self) -> Bootstrap | None:
        """Past storms at a sample of the sites on land, if some diagnostic has them."""
        sites = self.event_set.sites
        land = is_land(sites.lon, sites.lat)
        index = np.flatnonzero(land) if land.any() and sites.grid else np.arange(len(sites))
        index = np.sort(np.random.default_rng(0).permutation(index)[:_MOST_STORM_SITES])
        sites = sites.take(index).model_copy(update={"grid": None, "cell": None})
        for diagnostic in installed().all(Diagnostic):
            if years := diagnostic().past_events(self.event_set, sites):
                catalogue = catalogue_at(self.event_set, sites, len(years), every_step=False)
                hazard = self.event_set.hazard
                network = Network.of_storms(years, hazard, sites, catalogue.threshold)
                return Bootstrap(network, catalogue.by_day(hazard.season.steps_per_day))
        return None

    def bootstrap(self, network: Network, every_step: bool) -> Bootstrap:
        catalogue = self.catalogue(every_step)
        if isinstance(catalogue, str):
            raise NotApplicable(catalogue)
        return self._once((network, every_step), lambda: Bootstrap(network, catalogue))

    def catalogue(self, every_step: bool) -> Catalogue | str:
        """The simulated years, or the reason why there are none."""
        return self._once(every_step, lambda: self._catalogue(every_step))

    def _once(self, key: object, make: Callable[[], _T]) -> _T:
        if key not in self.made:
            self.made[key] = make()
        return self.made[key]

    def _catalogue(self, every_step: bool) -> Catalogue | str:
        sites = self.reported.sites
        if sites.grid is not None and 2 * len(sites) < sites.grid.rows * sites.grid.columns:
            # A few cells of a large grid are quicker to simulate as points.
            sites = sites.model_copy(update={"grid": None, "cell": None})
        try:
            return catalogue_at(
                self.event_set, sites, self.reported.seasons, every_step, self.in_sample
            )
        except CatmodError as error:
            return f"The model cannot be simulated at the observed sites: {error}"


class _PartRecords(_Records):
    """Those of some of the stations, which share the whole's simulated years."""

    def __init__(self, whole: _Records, stations: Array) -> None:
        self.reported, self.storms = whole.reported.at_sites(stations), None
        super().__init__(whole.event_set, self.reported.observations, whole.in_sample)
        self._whole, self._stations = whole, stations

    def _catalogue(self, every_step: bool) -> Catalogue | str:
        catalogue = self._whole.catalogue(every_step)
        return catalogue if isinstance(catalogue, str) else catalogue.at_sites(self._stations)


def _records(evidence: Evidence) -> _Records:
    if evidence.event_set.model is None:
        raise NotApplicable("The set holds historical storms, and has no model to score.")
    if _Records not in evidence.shared:
        if not isinstance(evidence, PartEvidence):
            records = _Records(evidence.event_set, evidence.observations, in_sample(evidence))
        elif evidence.stations is None:
            records = _records(evidence.whole)
        else:
            records = _PartRecords(_records(evidence.whole), evidence.stations)
        evidence.shared[_Records] = records
    return evidence.shared[_Records]
