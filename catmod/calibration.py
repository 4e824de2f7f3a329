"""`catmod.calibrate`: scaling a vulnerability curve to the losses of past storms."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from catmod.data.record import Array
from catmod.errors import CatmodError, warn
from catmod.exporters.atomic_output import atomic_output, write_csv
from catmod.losses import loss_tables
from catmod.losses.scaling import scaled_curve
from catmod.reconstruction.past_losses import match_storms, read_past_losses
from catmod.reconstruction.return_periods import (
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
    vulnerability: str | None
    """The scaled curve, as `loss_tables` takes it: a published curve's name, or the file."""


def calibrate(
    storms: StormSets,
    losses: str | Path,
    exposure: str | Path,
    vulnerability: str | Path,
    out: str | Path | None = None,
    *,
    basis: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Calibration:
    """Scale a curve so that a portfolio's losses in real storms add up to those reported.

    `storms` is one or more event sets from `reconstruct` or `historical`; a storm's loss is the
    mean of its members'. `losses` is a table with each storm's `loss`, in the exposure's currency,
    and its `date` or `name`. If it has a column `basis`, then `basis` picks the rows to use.
    `exposure`, `vulnerability` and other `options` are those of `loss_tables`. The scaled curve
    is written to the CSV file `out`, if that is given.
    """
    sets = sets_of(storms)
    past = read_past_losses(Path(losses), basis)
    events = pd.concat(
        [real_events(x).assign(set=i) for i, x in enumerate(sets)], ignore_index=True
    )
    past, members = match_storms(past, events, [each.hazard.season for each in sets], Path(losses))
    for each in sets:
        warn_of_margin_error(each)

    def modelled(curve: str | Path) -> Array:
        tables = (loss_tables(each, exposure, curve, periods=(), **options) for each in sets)
        loss = np.concatenate([table.events["loss"] for table in tables])
        return np.array([loss[rows].mean() for rows in members])

    table = past.assign(modelled=modelled(vulnerability))
    scale, lower, upper, others = _ratio(table["reported"].to_numpy(), table["modelled"].to_numpy())
    table = table.assign(fitted=scale * table["modelled"], left_out=others * table["modelled"])
    table["ratio"] = table["left_out"] / table["reported"]
    if not 1 / _PLAUSIBLE_SCALE < scale < _PLAUSIBLE_SCALE:
        warn(
            f"The curve is scaled by {scale:.3g}. Check that {Path(losses).name} is in the units "
            "of the exposure's values, and not in thousands or millions."
        )
    curve = scaled_curve(vulnerability, scale)
    with ExitStack() as stack:
        if isinstance(curve, str):
            if out is not None:
                raise CatmodError(f"The scaled curve is {curve}, which needs no file. Drop --out.")
            _warn_if_capped(modelled(curve), table["fitted"].to_numpy())
            return Calibration(scale, lower, upper, table, curve)
        path = Path(stack.enter_context(TemporaryDirectory()), "scaled.csv")
        path = stack.enter_context(atomic_output(out, None, overwrite)) if out else path
        write_csv(path, curve)
        _warn_if_capped(modelled(path), table["fitted"].to_numpy())
    return Calibration(scale, lower, upper, table, None if out is None else str(out))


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
