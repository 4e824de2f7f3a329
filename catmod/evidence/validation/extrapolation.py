"""Checks of the simulated sites at which nobody has measured. They need no observations."""

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, unwarned
from catmod.core.interfaces.marginal import Margins
from catmod.evidence.diagnostics import Check, Evidence, NotApplicable
from catmod.evidence.validation.formatting import many, place
from catmod.evidence.validation.portfolio import portfolio_of, site_losses, steep_curve
from catmod.store.eventset.reading import EventSet
from catmod.toolkit import terrain
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import k_nearest, median_spacing_km, nearest

_MOST_SITES, _MOST_LISTED = 8000, 200
_SUMMIT_M = 150
_SPACINGS, _LEAST_REACH_KM, _BEYOND_RANGE = 3, 50, 0.1
_DOUBTED_SHARE = 0.1
_NEIGHBOURS, _FAR_ABOVE = 5, 1.15
_DOUBTED_SITES, _DOUBTED_LOSS = 0.01, 0.05
_PERIODS = np.array([0.5, 3, 20, 200])


def has_new_sites(event_set: EventSet) -> bool:
    """Whether a marginal that was fitted at stations is used at other places."""
    model = event_set.model
    if model is None or model.sites is None or not event_set.capabilities.every_step:
        return False
    return bool((event_set.sites.index_in(model.sites) < 0).any())


def unrepresented_sites(evidence: Evidence, name: str) -> Check:
    """Sites that no station resembles: far from all, at sea when all are on land or the reverse,
    or with a covariate beyond their range. Doubtful for over a tenth of the sites."""
    sites, stations, lowland = _places(evidence.event_set)
    assert evidence.event_set.model is not None
    reach = median_spacing_km(unit_vectors(stations.lon, stations.lat))
    reach = max(_SPACINGS * reach, _LEAST_REACH_KM)
    land = terrain.is_land(sites.lon, sites.lat)
    surface = ~np.isin(land, terrain.is_land(stations.lon, stations.lat))
    reasons = {
        f"over {reach:.0f} km from any station": nearest(stations, sites.lon, sites.lat)[1] > reach,
        "on land, where no station is": surface & land,
        "at sea, where no station is": surface & ~land,
    }
    for key in evidence.event_set.model.marginal.covariates():
        if key in sites.covariates and key in stations.covariates:
            own, known = sites.covariates[key], stations.covariates[key]
            beyond = np.where(_summits(sites), _beyond(own, known), _beyond(own, known[lowland]))
            but = "" if lowland.all() else ", summits apart"
            reasons[f"with {key} beyond the stations' range{but}"] = beyond
    unlike = np.any(list(reasons.values()), axis=0)
    found = {reason: mask for reason, mask in reasons.items() if mask.any()}
    if not found:
        return Check(name, "pass", "Every site is near a station, and like some in its covariates.")
    table = pd.DataFrame(
        [(why, mask.mean(), place(sites.take(mask))) for why, mask in found.items()],
        columns=["reason", "share_of_sites", "around"],
    )
    parts = "; ".join(f"{row.share_of_sites:.1%} {row.reason}" for row in table.itertuples())
    detail = f"No station resembles {unlike.mean():.1%} of the sites: {parts}."
    return Check(name, "pass", detail, table, doubtful=bool(unlike.mean() > _DOUBTED_SHARE))


def site_levels(evidence: Evidence, name: str) -> Check:
    """Sites whose 200-year level is over 15% above that of all five nearest stations.

    Stations on summits speak only for other summits. It is doubtful if such sites are a
    hundredth of all, or bear a twentieth of the expected loss.
    """
    event_set, model = evidence.event_set, evidence.event_set.model
    assert model is not None
    sites, stations, lowland = _places(event_set)
    chances = 1 / (_PERIODS * model.hazard.season.steps_per_year)
    try:
        with unwarned():
            both = [model.marginal.at(each, model.hazard.season) for each in (sites, stations)]
            levels = np.array([both[0].season_level(chance) for chance in chances])
            known = both[1].season_level(chances[-1])
    except CatmodError as cause:
        raise NotApplicable(f"The marginal cannot be evaluated: {cause}") from None
    highest = np.where(
        _summits(sites),
        _highest_nearby(sites, stations, known),
        _highest_nearby(sites, stations.take(lowland), known[lowland]),
    )
    if (highest <= 0).any() or (both[1].threshold <= 0).any():
        raise NotApplicable("Levels are compared by their ratios, and some are not above zero.")
    ratio, units = levels[-1] / highest, model.hazard.units[0]
    far, worst = ratio > _FAR_ABOVE, ratio.argmax()
    loss = _expected_loss(evidence, both[0], levels, np.median(both[1].threshold[lowland]))
    share = loss[far].sum() / max(loss.sum(), 1e-300)
    summits = "" if lowland.all() else f", leaving out {many((~lowland).sum(), 'summit')}"
    detail = (
        f"At {far.mean():.1%} of the sites, which bear {share:.0%} of the loss, the 200-year level "
        f"is over {_FAR_ABOVE - 1:.0%} above that of all {min(_NEIGHBOURS, lowland.sum())} nearest "
        f"stations{summits}. Furthest out is {place(sites.take([worst]))}, with "
        f"{levels[-1, worst]:.3g} {units} against {highest[worst]:.3g}: {ratio[worst]:.2f} times."
    )
    columns = {"site": sites.name, "lon": sites.lon, "lat": sites.lat, "level": levels[-1]}
    table = pd.DataFrame({**columns, "highest_nearby": highest, "ratio": ratio})[far]
    doubtful = bool(far.mean() > _DOUBTED_SITES or share > _DOUBTED_LOSS)
    listed = table.nlargest(_MOST_LISTED, "ratio").reset_index(drop=True) if far.any() else None
    return Check(name, "pass", detail, listed, doubtful=doubtful, ratio=float(ratio[worst]))


def _places(event_set: EventSet) -> tuple[Sites, Sites, Array]:
    """The set's sites or a sample of them, the stations, and which of those are not summits."""
    assert event_set.model is not None and event_set.model.sites is not None
    sites, stations = event_set.sites, event_set.model.sites
    index = np.sort(np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES])
    summits = _summits(stations)
    return sites.take(index), stations, ~summits | summits.all()


def _summits(sites: Sites) -> Array:
    """The points that stand well above the terrain map's ground. A grid's cells never do."""
    if sites.grid is not None or "elevation" not in sites.covariates:
        return np.zeros(len(sites), bool)
    return sites.covariates["elevation"] > terrain.elevation_m(sites.lon, sites.lat) + _SUMMIT_M


def _beyond(values: Array, known: Array) -> Array:
    margin = _BEYOND_RANGE * np.ptp(known)
    return (values < known.min() - margin) | (values > known.max() + margin)


def _highest_nearby(sites: Sites, stations: Sites, levels: Array) -> Array:
    points, targets = (unit_vectors(each.lon, each.lat) for each in (stations, sites))
    return levels[k_nearest(points, targets, min(_NEIGHBOURS, len(stations)))[1]].max(axis=1)


def _expected_loss(evidence: Evidence, margins: Margins, levels: Array, onset: float) -> Array:
    """Roughly each site's, from its levels at a few return periods. Without a portfolio, all have
    the same value and the same curve, which starts at `onset`."""
    if (portfolio := portfolio_of(evidence)) is None:
        damage = steep_curve(levels, onset)
    else:
        loss = site_losses(portfolio, evidence.event_set, margins.sites, margins.threshold)[0]
        damage = np.array([loss(np.arange(level.size), level) for level in levels])
    return (1 / _PERIODS) @ damage
