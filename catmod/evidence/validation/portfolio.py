"""The portfolio and the damage curve by which the checks measure loss."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, suggest, unwarned, warn
from catmod.core.interfaces.metric import LossMetric
from catmod.core.registry import installed
from catmod.engine.metrics.cubic import levelled, relative_excess
from catmod.evidence.diagnostics import Evidence
from catmod.evidence.validation.evidence import PartEvidence, SourcedEvidence
from catmod.inputs.recipe.parsing import Parser
from catmod.risk.losses.portfolio import PortfolioLoss, Valuation
from catmod.risk.losses.setting import loss_setting
from catmod.store.eventset.reading import EventSet

NOMINAL_VALUE = 1e6
"""What the default portfolio is worth."""
_HALF_DAMAGE = 3


def steep_curve(value: ArrayLike, onset: ArrayLike) -> Array:
    """The default damage ratio: the cube of the relative excess over `onset`, as in Klawa and
    Ulbrich (2003), levelling off as Emanuel's (2011) does, with half lost at four times `onset`."""
    return levelled(relative_excess(value, onset) / _HALF_DAMAGE)


def find_portfolio(
    event_set: EventSet,
    exposure: "TableLike | None",
    vulnerability: "TableLike | None",
    **options: Any,
) -> PortfolioLoss | None:
    """The portfolio that is named, or else that of the set's own metric, if it has one.

    `options` are further ones of metric `portfolio-loss`, or None.
    """
    options = {key: value for key, value in options.items() if value is not None}
    if (exposure is None) != (vulnerability is None):
        raise CatmodError("Give --exposure and --vulnerability together, or neither.")
    if unknown := sorted(set(options) - set(PortfolioLoss.model_fields)):
        known = suggest(unknown[0], PortfolioLoss.model_fields)
        raise CatmodError(f"`{unknown[0]}` is no option of a portfolio. {known}")
    own = [each for each in event_set.options.metrics if isinstance(each, PortfolioLoss)]
    if exposure is None and not own:
        if options:
            raise CatmodError(
                f"`{min(options)}` needs a portfolio. Give --exposure and --vulnerability."
            )
        return None
    files = {"exposure": exposure, "vulnerability": vulnerability}
    table = own[0].table() if exposure is None else {"use": PortfolioLoss.name, **files}
    try:
        parser = Parser(event_set.folder.shown, Path.cwd(), installed())
        portfolio = parser.component(LossMetric, table | options, "metrics")
        assert isinstance(portfolio, PortfolioLoss)
        Valuation(portfolio, loss_setting(event_set))  # for its faults and warnings
    except CatmodError as error:
        if exposure is not None or options:
            raise
        warn(f"Loss is checked with the default curve, as the set's portfolio is unusable. {error}")
        return None
    return portfolio


def portfolio_of(evidence: Evidence) -> PortfolioLoss | None:
    return evidence.portfolio if isinstance(evidence, SourcedEvidence) else None


def valuation_of(evidence: Evidence, portfolio: PortfolioLoss, by_group: bool) -> Valuation:
    """The portfolio at the set's own sites, as `catmod losses` has it."""
    whole = evidence.whole if isinstance(evidence, PartEvidence) else evidence
    by = [whole.by] if by_group and isinstance(whole, SourcedEvidence) and whole.by else []
    if (key := (Valuation, *by)) not in whole.shared:
        with unwarned():
            whole.shared[key] = Valuation(portfolio, loss_setting(whole.event_set), by)
    return whole.shared[key]


def site_losses(
    portfolio: PortfolioLoss, event_set: EventSet, sites: Sites, threshold: Array
) -> tuple[Callable[[Array, Array], Array], Array]:
    """The loss at some of `sites` from their peaks, and a mask of those that have value. Each
    location goes to the nearest within twice their spacing, since the record knows no other."""
    points = sites.model_copy(update={"grid": None, "cell": None})
    setting = replace(loss_setting(event_set), sites=points, threshold=threshold, floor=threshold)
    with unwarned():
        options = portfolio.model_copy(update={"max_distance_km": None, "bins": None})
        valuation = Valuation(options, setting)

    def loss(site: Array, peak: Array) -> Array:
        with unwarned():
            return valuation.site_losses(site, peak)

    return loss, valuation.exposed
