"""`catmod.calibrate`: scaling a vulnerability curve to the losses of past storms."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from catmod.core.data.held import input_path
from catmod.core.data.in_memory import TableLike
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, warn
from catmod.risk.exporters.atomic_output import atomic_output, write_csv
from catmod.risk.losses import loss_tables
from catmod.risk.losses.exposure_tables import exposure_currency, read_exposure
from catmod.risk.losses.money import one_currency
from catmod.risk.losses.scaling import scaled_curve
from catmod.risk.reconstruction.past_losses import match_storms, read_past_losses
from catmod.risk.reconstruction.return_periods import (
    StormSets,
    real_events,
    sets_of,
    warn_of_margin_error,
)

_PLAUSIBLE_SCALE = 100
_TOLERATED_SHORTFALL = 0.01


@dataclass(frozen=True, eq=False)
class Calibration:
    """The factor on a curve's damage ratios that gives past storms' reported total loss."""

    scale: float
    lower: float
    upper: float
    """With `lower`, its 95% interval, by the jackknife over storms."""
    events: pd.DataFrame
    """A row a storm: its `name`, `date`, `reported` loss, the loss `modelled` with the curve as it
    was, and `fitted` with the scale. `left_out` is its loss at the scale of the other storms, and
    `ratio` is that over the reported one."""
    vulnerability: str | pd.DataFrame
    """The scaled curve, as `loss_tables` takes it: a published curve's name, or a table."""


def calibrate(
    storms: StormSets,
    losses: TableLike,
    exposure: TableLike,
    vulnerability: TableLike,
    out: str | Path | None = None,
    *,
    basis: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Calibration:
    """Scale a curve so that a portfolio's losses in real storms add up to those reported.

    Args:
        storms: One event set or several, from `reconstruct` or `historical`. A storm's loss is
            the mean of its members'.
        losses: A table of each storm's `loss`, in the exposure's currency, and `date` or `name`.
        exposure: The portfolio, as for `loss_tables`.
        vulnerability: The curve to scale.
        out: A CSV file for the scaled curve.
        basis: Where `losses` has a column `basis`, words that pick the rows to use.
        overwrite: Whether to replace `out`.
        **options: Any others of `loss_tables`.

    Returns:
        The `scale` with its interval, the fit to the `events` with each left out, and the scaled
        `vulnerability`.
    """
    sets = sets_of(storms)
    losses, vulnerability = input_path(losses, "losses"), input_path(vulnerability, "vulnerability")
    past, currency = read_past_losses(losses, basis)
    book = read_exposure(input_path(exposure, "exposure"))
    one_currency({f"{book.path}": exposure_currency(book), f"{losses}": currency})
    events = pd.concat(
        [real_events(x).assign(set=i) for i, x in enumerate(sets)], ignore_index=True
    )
    past, members = match_storms(past, events, [each.hazard.season for each in sets], losses)
    for each in sets:
        warn_of_margin_error(each)

    def modelled(curve: TableLike) -> Array:
        tables = (loss_tables(each, exposure, curve, periods=(), **options) for each in sets)
        loss = np.concatenate([table.events["loss"] for table in tables])
        return np.array([loss[rows].mean() for rows in members])

    table = past.assign(modelled=modelled(vulnerability))
    scale, lower, upper, others = _ratio(table["reported"].to_numpy(), table["modelled"].to_numpy())
    table = table.assign(fitted=scale * table["modelled"], left_out=others * table["modelled"])
    table["ratio"] = table["left_out"] / table["reported"]
    if not 1 / _PLAUSIBLE_SCALE < scale < _PLAUSIBLE_SCALE:
        warn(
            f"The curve is scaled by {scale:.3g}. Check that {losses} is in the units "
            "of the exposure's values, and not in thousands or millions."
        )
    curve = scaled_curve(vulnerability, scale, sets[0].hazard.variables[0])
    _warn_if_capped(modelled(curve), table["fitted"].to_numpy())
    if out is not None and isinstance(curve, str):
        warn(f"{out} is not written: the scaled curve is no table, but has the name {curve}.")
    elif out is not None:
        with atomic_output(out, None, overwrite) as scratch:
            write_csv(scratch, curve)
    return Calibration(scale, lower, upper, table, curve)


def _ratio(reported: Array, modelled: Array) -> tuple[float, float, float, Array]:
    """The ratio of the totals, its interval, and the ratio without each storm in turn."""
    count = reported.size
    if np.count_nonzero(modelled) < 2:
        raise CatmodError(
            f"The curve gives a loss in {np.count_nonzero(modelled)} of the {count} matched "
            "storm(s), and two or more are needed. Add storms, or check the curve and the exposure."
        )
    scale = reported.sum() / modelled.sum()
    others = (reported.sum() - reported) / (modelled.sum() - modelled)
    factor = np.exp(stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * np.log(others).var()))
    return float(scale), float(scale / factor), float(scale * factor), others


def _warn_if_capped(found: Array, fitted: Array) -> None:
    if (shortfall := 1 - found.sum() / fitted.sum()) > _TOLERATED_SHORTFALL:
        warn(
            f"No damage ratio can pass 1, so the scaled curve gives {shortfall:.0%} less than the "
            "fitted losses. Check the exposure's values, or use a curve that begins lower."
        )
