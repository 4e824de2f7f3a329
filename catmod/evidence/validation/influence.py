"""How far the 200-year level rests on a single storm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from catmod.core.data.observations import Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, silently
from catmod.engine.metrics.cubic import cubic_excess
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.catalogue import marginal_of
from catmod.evidence.validation.evidence import PartEvidence, SourcedEvidence
from catmod.evidence.validation.records import network_of

_PERIOD, _DAYS_EITHER_SIDE = 200, 1.5
_OF_LEVEL, _OF_EXCESS = 0.15, 0.3
_ONE_SITE = 1.5


def worst_storm(evidence: Evidence, name: str) -> Check:
    """Refit the marginal without the three days around the record's worst step.

    It is doubtful if the mean 200-year level moves by over 15% and by over 30% of its height
    above the threshold, or one site's by half as much again. At a lone site with 20 to 35 seasons,
    a right model's moves by up to 12% on 19 records in 20.
    """
    network, model = network_of(evidence), evidence.event_set.model
    assert model is not None
    if model.sites is None or (isinstance(evidence, SourcedEvidence) and not evidence.in_sample):
        raise NotApplicable("The marginal was not fitted to these observations.")
    observations, chance = network.observations, 1 / (_PERIOD * network.season.steps_per_year)
    if not isinstance(evidence, PartEvidence):
        log.info("Refitting the marginal with and without the worst storm")
    try:
        with silently():
            marginal = marginal_of(evidence.event_set)
            # A refit keeps the stored model's kind and threshold, but needs its very sites.
            same = np.array_equal(network.sites.name, model.sites.name)
            whole = (
                marginal.refit(model.marginal, observations) if same else marginal.fit(observations)
            )
            margins = whole.at(network.sites, network.season)
            row = _worst_row(observations.values[0], margins.threshold)
            refit = marginal.refit(whole, _without(observations, row))
            level = margins.season_level(chance)
            without = refit.at(network.sites, network.season).season_level(chance)
    except CatmodError as cause:
        raise NotApplicable(f"The marginal cannot be refitted: {cause}") from None
    allowed = np.maximum(_OF_LEVEL * np.abs(level), _OF_EXCESS * (level - margins.threshold))
    moved = np.abs(level - without) / allowed
    site = moved.argmax()
    doubtful = abs((level - without).mean()) > allowed.mean() or moved[site] > _ONE_SITE
    detail = (
        f"Without the storm of {observations.times[row].astype('datetime64[D]')}, the mean "
        f"{_PERIOD}-year level is {without.mean():.3g} {observations.hazard.units[0]} in place of "
        f"{level.mean():.3g} ({without.mean() / level.mean() - 1:+.1%}). It moves most at site "
        f"{network.sites.name[site]}, from {level[site]:.3g} to {without[site]:.3g}."
    )
    detail += " The tail rests on that storm: check its values." * bool(doubtful)
    table = pd.DataFrame({"site": network.sites.name, "level": level, "without_storm": without})
    ratio = float(level.mean() / without.mean())
    return Check(name, "pass", detail, table, doubtful=bool(doubtful), ratio=ratio)


def _worst_row(values: Array, threshold: Array) -> int:
    """The step with the largest sum of cubed excesses, each in its site's standard deviations."""
    spread = np.maximum(np.nanstd(values, axis=0), 1e-9)
    return int(cubic_excess(values - threshold + spread, spread).sum(axis=1).argmax())


def _without(observations: Observations, row: int) -> Observations:
    apart = np.abs(observations.times - observations.times[row]) / np.timedelta64(1, "D")
    storm = (apart <= _DAYS_EITHER_SIDE)[:, None]
    return replace(observations, values=np.where(storm, np.nan, observations.values))
