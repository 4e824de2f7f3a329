"""The dependence's part: the years that matter, drawn again from the same random numbers.

On a grid, a field's random numbers mean other waves when its range changes. So the years are drawn
at a few sites that stand for the portfolio, where a small change of the model is a small change of
every event.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from catmod.core.data.record import Array
from catmod.core.interfaces.simulator import Setting
from catmod.core.progress import bar
from catmod.engine.runner.engine import Engine, Job
from catmod.risk.losses.portfolio import Valuation
from catmod.risk.losses.uncertainty.figures import Sample, factors, figures, with_whole
from catmod.store.eventset.reading import EventSet
from catmod.store.model.parts import FittedParts
from catmod.toolkit.neighbours import nearest, spread_out

_SITES = 64
_MOST_YEARS, _FEWEST_REDRAWN, _SHARE_REDRAWN = 10_000, 40, 0.05
_RUNGS = 48
_FEWEST_REFITS = 4
_REJECTING = ("chisquare", "gamma", "standard_gamma", "standard_t", "beta", "poisson", "binomial")


class _InStep(np.random.Generator):
    """A generator whose later numbers do not depend on the parameters of earlier draws. Those that
    use more or fewer random numbers with their parameters each get a stream of their own."""

    def __getattribute__(self, name: str) -> Any:
        if name not in _REJECTING:
            return super().__getattribute__(name)
        return getattr(np.random.default_rng(self.bit_generator.random_raw()), name)


class _Redrawing(Engine):
    def _rng(self, year: int) -> np.random.Generator:
        return _InStep(super()._rng(year).bit_generator)


class _Condensed:
    """The portfolio at a few sites. Each stands for those nearest to it, which are taken to be as
    far above their own thresholds as it is."""

    def __init__(self, event_set: EventSet, valuation: Valuation) -> None:
        whole, exposed = event_set.setting, np.flatnonzero(valuation.exposed)
        places = whole.sites.take(exposed)
        shown = exposed[np.sort(spread_out(places, _SITES))]
        sites = whole.sites.take(shown).model_copy(update={"grid": None, "cell": None})
        self.setting = Setting(whole.hazard, sites, whole.threshold[shown], whole.floor[shown])
        cell = nearest(sites, places.lon, places.lat)[0]
        order = np.argsort(cell, kind="stable")
        cell, exposed = cell[order], exposed[order]
        least = np.where(np.isfinite(whole.floor), whole.floor / whole.threshold, 0).min()
        self._multiples = least + (4 - least) * np.linspace(1e-3, 1, _RUNGS) ** 2
        levels = (multiple * whole.threshold[exposed] for multiple in self._multiples)
        self._losses = np.stack([with_whole(valuation.losses(cell, exposed, x)) for x in levels])

    def year_losses(self, engine: Engine, years: Array) -> Array:
        """The largest and the total loss of some years from 0, with shape (2, year, column)."""
        found = np.zeros((2, years.size, self._losses.shape[2]))
        for _, year, event in engine.events(range(1, years.size + 1), (years + 1).tolist()):
            if not event.site.size:
                continue
            peak = np.full(len(self.setting.sites), -np.inf, np.float32)
            np.maximum.at(peak, event.site, event.values[0])
            site = np.flatnonzero(peak > -np.inf)
            rung = np.interp(peak[site] / self.setting.threshold[site], self._multiples, _STEPS)
            below = np.minimum(rung.astype(int), _RUNGS - 2)
            loss = (below + 1 - rung) @ self._losses[below, site]
            loss += (rung - below) @ self._losses[below + 1, site]
            np.maximum(found[0, year - 1], loss, out=found[0, year - 1])
            found[1, year - 1] += loss
        return found


_STEPS = np.arange(float(_RUNGS))


def dependence_factors(
    event_set: EventSet,
    valuation: Valuation,
    refit: Callable[[int], FittedParts],
    periods: Sequence[float],
    progress: bool | None,
) -> tuple[Array, Array]:
    """The factors on `figures` for each model that `refit` gives, with shape (refit, figure,
    column); and the variance of their logarithm that was noise, and has been taken out."""
    model, options = event_set.model, event_set.options
    assert model is not None
    simulator = options.usable(options.simulator, "grid", "sites", "covariates", "pool")
    condensed, job = _Condensed(event_set, valuation), Job(simulator, (), False)
    years, count = min(event_set.years, _MOST_YEARS), len(model.replicates)
    with bar("Refits' dependence", 0, count + 1, progress) as advance:
        best = condensed.year_losses(_Redrawing(job, model, condensed.setting), np.arange(years))
        sample = Sample.of(best[1], int(max(_FEWEST_REDRAWN, _SHARE_REDRAWN * years)))
        drawn = [best[:, sample.years]]
        for number in range(1, count + 1):
            advance(1)
            engine = _Redrawing(job, refit(number), condensed.setting)
            drawn.append(condensed.year_losses(engine, sample.years))
        advance(1)

    def logarithms(weights: Array) -> Array:
        found = [figures(largest, total, weights, periods) for largest, total in drawn]
        logs = np.log(factors(np.array(found[1:]), found[0]).clip(min=1e-3))
        return logs - logs.mean(axis=0) * (count >= _FEWEST_REFITS)

    effect = logarithms(sample.weights)
    if count < _FEWEST_REFITS:
        return np.exp(effect), np.zeros(effect.shape[1:])
    # What two halves of the years agree on is the refits' doing, and the rest is chance.
    products = logarithms(sample.half(0)) * logarithms(sample.half(1))
    variance = effect.var(axis=0)
    signal = np.clip(products.mean(axis=0), 0, variance)
    return np.exp(effect * np.sqrt(signal / variance.clip(min=1e-300))), variance - signal
