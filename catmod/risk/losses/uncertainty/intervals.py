"""The three parts together, as each refit's figures and as intervals on the loss tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, unwarned
from catmod.core.interfaces.tags import get_tags
from catmod.engine.fitting import single_threaded
from catmod.risk.losses.portfolio import Valuation
from catmod.risk.losses.uncertainty.dependence import dependence_factors
from catmod.risk.losses.uncertainty.figures import AAL, rows, with_whole
from catmod.risk.losses.uncertainty.margins import margins_factors
from catmod.risk.losses.uncertainty.rates import event_rates, rates_factors
from catmod.store.eventset.reading import EventSet
from catmod.store.model.parts import BASES

CONFIDENCE = 0.9
_ENOUGH_REFITS = 19  # with fewer, even the least and the greatest hold under 90%
_PARTS, _FIGURES = ("margins", "dependence", "rates"), ("level", "tvar")
Place = tuple[str, float, str]
"""A figure's curve, its return period, and "level" or "tvar"."""


def require_refits(event_set: EventSet) -> None:
    """Refuse a set whose model has no replicates."""
    if event_set.model is None or not event_set.model.replicates:
        raise CatmodError(
            f"{event_set.folder.shown}: parameter uncertainty needs a model with refits, and this "
            "set has none. Add [uncertainty] with `replicates = 50` to the recipe that fits the "
            "model, and run it again."
        )


@dataclass(frozen=True, eq=False)
class Refits:
    """For each part of the model, its factors on the `figures` at some `periods`, with shape
    (refit, figure, column). The columns are the portfolio and then any groups."""

    periods: list[float]
    parts: dict[str, Array]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        event_set: EventSet,
        valuation: Valuation,
        totals: Array,
        periods: Sequence[float],
        progress: bool | None,
    ) -> Self:
        """From each year's `totals` by group in the set itself."""
        model, periods, totals = event_set.model, sorted(set(periods)), with_whole(totals)
        assert model is not None
        count = len(model.replicates)
        ones = np.ones((count, 1 + 4 * len(periods), totals.shape[1]))
        parts, notes = dict.fromkeys(_PARTS, ones), []
        # The refits' extremes lie beyond any curve, and the best fit has said all else.
        with single_threaded(), unwarned():
            left = _refitted(event_set) if totals.any() else []
            if "marginal" in left and model.capabilities.every_step:
                parts["margins"] = margins_factors(event_set, valuation, totals, periods)
                left.remove("marginal")
            if "simulator" in left and (rates := event_rates(event_set)) is not None:
                parts["rates"] = rates_factors(event_set, valuation, rates, periods)
                left.remove("simulator")
            if left:
                refit = partial(model.refit, kinds=left)
                found = dependence_factors(event_set, valuation, refit, periods, progress)
                parts["dependence"], noise = found[0], found[1][rows(periods, "aggregate")[-1], 0]
                known = np.log(np.prod(list(parts.values()), axis=0).clip(min=1e-3)).var(axis=0)
                if noise > known[rows(periods, "aggregate")[-1], 0]:
                    notes.append(
                        "The dependence's part of the parameter interval is hard to tell from "
                        "sampling noise, and may be larger than shown. Simulate more years."
                    )
        simulator, members = event_set.options.simulator, model.models()
        if any(get_tags(simulator, x.replicates[0].simulator).smoothed_refit for x in members):
            notes.append(
                "This model's refits smooth over single storms, so its parameter interval may be "
                "too narrow. Compare it with that of a model which resamples the real storms."
            )
        if count < _ENOUGH_REFITS:
            notes.append(f"{count} refits are too few for a 90% interval. Fit with 50 or more.")
        return cls(periods, parts, tuple(notes))

    def row(self, curve: str, period: float, figure: str = "level") -> int:
        """Which figure is a curve's level or TVaR at one of the periods."""
        return int(rows(self.periods, curve, figure)[self.periods.index(period)])

    def values(self, value: Array | float, row: Array | int, column: Array | int = 0) -> Array:
        """Each refit's value of some figures, from the set's own."""
        return value * np.prod([each[:, row, column] for each in self.parts.values()], axis=0)

    def interval(
        self, value: Array, row: Array | int, column: Array | int = 0, prefix: str = ""
    ) -> dict[str, Array]:
        """The columns `parameter_lower` and `parameter_upper` for some figures."""
        tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
        bounds = np.quantile(self.values(value, row, column), tails, axis=0, method="weibull")
        return {f"{prefix}parameter_lower": bounds[0], f"{prefix}parameter_upper": bounds[1]}

    def shares(
        self, row: Array | int, column: Array | int = 0, prefix: str = ""
    ) -> dict[str, Array]:
        """Each part's share of the variance of some figures' logarithms."""
        own = {
            k: np.log(x[:, row, column].clip(min=1e-3)).var(axis=0) for k, x in self.parts.items()
        }
        total = np.sum(list(own.values()), axis=0)
        total = np.where(total > 0, total, np.nan)
        return {f"{prefix}{name}_share": variance / total for name, variance in own.items()}

    def table(self, summary: pd.DataFrame, places: Sequence[Place]) -> pd.DataFrame:
        """A row for each refit. It has no `oep` or `aep` unless the summary has both curves."""
        own = self.values(summary["value"].to_numpy(), self._summary_rows(places))
        both = any(curve == "occurrence" for curve, *_ in places)
        oep, aep = own[:, [1, 3]].T if both else (np.nan, np.nan)
        return pd.DataFrame(
            {"replicate": np.arange(len(own)) + 1, "aal": own[:, 0], "oep": oep, "aep": aep}
        )

    def on_summary(self, summary: pd.DataFrame, places: Sequence[Place]) -> pd.DataFrame:
        """The summary, with each figure's interval and the parts' shares of it. Its first row is
        the mean, and the others are at the `places`."""
        rows = self._summary_rows(places)
        return summary.assign(
            **self.interval(summary["value"].to_numpy(), rows), **self.shares(rows)
        )

    def _summary_rows(self, places: Sequence[Place]) -> Array:
        return np.array([AAL, *(self.row(*place) for place in places)])

    def on_curves(self, curves: pd.DataFrame, column: Array | int = 0) -> pd.DataFrame:
        """A table of curves, with the intervals of its levels and TVaRs."""
        places = list(zip(curves["curve"], curves["return_period"], strict=True))
        level, tvar = (np.array([self.row(*x, name) for x in places], int) for name in _FIGURES)
        return curves.assign(
            **self.interval(curves["level"].to_numpy(float), level, column),
            **self.interval(curves["tvar"].to_numpy(float), tvar, column, "tvar_"),
            **self.shares(level, column),
        )

    def on_groups(self, groups: pd.DataFrame, period: float) -> pd.DataFrame:
        """The table of groups, with the intervals of their AAL, and their losses at the period."""
        column = self.columns(len(groups))
        oep, aep = (self.row(curve, period) for curve in ("occurrence", "aggregate"))
        for name, row in {"aal": AAL, "oep": oep, "aep": aep}.items():
            groups = groups.assign(
                **self.interval(groups[name].to_numpy(), row, column, f"{name}_")
            )
        return groups.assign(**self.shares(aep, column, "aep_"))

    @staticmethod
    def columns(groups: int) -> Array:
        """The column of each of so many groups."""
        return np.arange(groups) + (groups > 1)


def _refitted(event_set: EventSet) -> list[str]:
    """The parts in which any refit differs from its best fit."""
    model = event_set.model
    assert model is not None
    models = model.models()
    return [
        kind
        for kind in BASES
        if any(
            getattr(fit, kind) is not None and getattr(fit, kind) is not getattr(each, kind)
            for each in models
            for fit in each.replicates
        )
    ]
