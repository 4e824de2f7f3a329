"""The sites' own distributions: quantile plots, threshold stability and suspect observations."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.evidence.diagnostics import Evidence, Section
from catmod.evidence.validation.formatting import many
from catmod.evidence.validation.parametric_bootstrap import Bootstrap, TailRecord
from catmod.evidence.validation.records import bootstrap_of
from catmod.inputs.readers import screen
from catmod.store.drawing import FAINT, MODEL, OBSERVED, draw_quantiles, plain
from catmod.toolkit.significance import MonteCarlo, quantiles
from catmod.views.reporting.figures import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_SITES, _PLOTTED_RANKS = 8, 60
_FEWEST_EXCESSES = 5
_RATES = np.array([0.1, 0.07, 0.05, 0.035, 0.025, 0.018, 0.013, 0.009, 0.006, 0.004])
_MOST_POOLED_SITES = 100
_RESAMPLES = 60


def quantile_plots(evidence: Evidence) -> Iterator[Section]:
    bootstrap = bootstrap_of(evidence)
    threshold = bootstrap.catalogue.threshold
    counts = np.bincount(bootstrap.observed.exceedances().site, minlength=threshold.size)
    long = np.flatnonzero(counts >= max(np.median(counts) * 0.8, _FEWEST_EXCESSES))
    if not long.size:
        return
    long = long[np.argsort(threshold[long])]
    chosen = long[np.unique(np.linspace(0, long.size - 1, _PLOTTED_SITES).round().astype(int))]
    ranks = [
        np.unique(np.geomspace(1, counts[s], _PLOTTED_RANKS).round().astype(int)) for s in chosen
    ]

    def tally(record: TailRecord) -> Array:
        rows, ranked = record.exceedances(), []
        for site, rank in zip(chosen, ranks, strict=True):
            values = np.append(threshold[site], np.sort(rows.values[0, rows.site == site]))
            ranked.append(values[-np.minimum(rank, values.size)])
        return np.concatenate(ranked)

    scores = bootstrap.score(tally, faults=None)
    ends = np.cumsum([rank.size for rank in ranks])
    plots = {
        plain(bootstrap.network.sites.name[site], 22) + " " * i: scores[end - rank.size : end]
        for i, (site, rank, end) in enumerate(zip(chosen, ranks, ends, strict=True))
    }
    text = (
        "Each site's largest observations against the model's, at sites with long records from the "
        "lowest threshold to the highest. The band holds 95% of simulated records with the same "
        "gaps and rounding. Dots above it mean that the model is too mild."
    )
    units = plain(evidence.event_set.hazard.units[0])
    yield Section("Quantile plots", text, partial(_draw_quantiles, plots, units))


def threshold_stability(evidence: Evidence) -> Iterator[Section]:
    bootstrap = bootstrap_of(evidence)
    network, catalogue = bootstrap.network, bootstrap.catalogue
    if network.storms or network.observations.censored is not None:
        return
    reports = network.reports.sum(axis=0)
    chosen = np.argsort(-reports, kind="stable")[:_MOST_POOLED_SITES]
    chosen = chosen[reports[chosen] >= reports.max() / 2]
    rates = _RATES[reports[chosen].min() * _RATES >= _FEWEST_EXCESSES]
    if rates.size < 2:
        return
    values = _unrounded(bootstrap)[:, chosen]
    anchor = catalogue.threshold[chosen]

    def estimate(sample: Array) -> Array:
        columns = [column[np.isfinite(column)] for column in np.sort(sample, axis=0).T]
        return _pareto(columns, np.array([column.size for column in columns]), rates, anchor)

    resampled = None
    if network.seasons >= _FEWEST_EXCESSES:
        blocks = [values[network.observations.year == year] for year in range(network.seasons)]
        picks = np.random.default_rng(0).integers(len(blocks), size=(_RESAMPLES, len(blocks)))
        resampled = np.array([estimate(np.vstack([blocks[i] for i in pick])) for pick in picks])
    simulated = [bootstrap.sorted_values[site] for site in chosen]
    model = _pareto(simulated, np.full(chosen.size, catalogue.window.size), rates, anchor)
    text = (
        "Generalised Pareto fits by L-moments above a rising threshold, pooled over "
        f"{many(chosen.size, 'site')}. Where that tail holds, both figures are level but for "
        "sampling error, shown as 95% bands from resampling seasons. The model's line starts where "
        "its stored values do."
    )
    units = plain(evidence.event_set.hazard.units[0])
    draw = partial(_draw_stability, rates, estimate(values), resampled, model, units)
    yield Section("Threshold stability", text, draw)


def screening(evidence: Evidence) -> Iterator[Section]:
    if evidence.observations is None:
        return
    flags: pd.DataFrame = screen(evidence.observations)
    text = "No observation in use is flagged as a spike, a code, impossible or at a ceiling."
    if len(flags):
        kinds = ", ".join(f"{n:,} {flag}" for flag, n in flags.flag.value_counts().items())
        text = (
            f"These observations are suspect ({kinds}), and are in use. To leave them out, set "
            "`exclude` or `exclude_values` in the recipe's [observations] table."
        )
    yield Section("Screening", text, table=flags)


def _unrounded(bootstrap: Bootstrap) -> Array:
    """The observations, spread evenly over their rounding intervals to undo ties."""
    observations = bootstrap.network.observations
    spacing = bootstrap.rounding.resolution[observations.year]
    spread = spacing * np.random.default_rng(0).uniform(-0.5, 0.5, spacing.shape)
    return (observations.values[0] + spread).astype(np.float32)


def _pareto(ascending: list[Array], steps: Array, rates: Array, anchor: Array) -> Array:
    """The shape, and the mean scale carried to the thresholds `anchor`, above each rate.

    Each site has the largest values of so many `steps`. With L-moments l1 and l2 of the excesses,
    the shape is 2 - l1 / l2 and the scale (1 - shape) l1 (Hosking and Wallis 1987).
    """
    figures = np.full((2, rates.size), np.nan)
    for i, rate in enumerate(rates):
        moments = []
        for values, count, base in zip(ascending, (steps * rate).astype(int), anchor, strict=True):
            if 2 <= count < values.size:
                excess = values[-count:] - values[-count - 1]
                spread = excess @ np.linspace(-1, 1, count) / count
                moments.append((excess.mean(), spread, values[-count - 1] - base))
        if len(moments) >= 0.9 * len(ascending):
            mean, spread, height = np.mean(moments, axis=0)
            shape = 2 - mean / spread if spread > 0 else np.nan
            figures[:, i] = shape, (1 - shape) * mean - shape * height
    return figures


def _draw_quantiles(plots: dict[str, MonteCarlo], units: str, figure: "Figure") -> None:
    columns = 4 if len(plots) > 2 else 3
    for axes, (name, scores) in zip(
        panels(figure, len(plots), columns, 2.5), plots.items(), strict=True
    ):
        low, high = quantiles(scores.simulated, [0.025, 0.975])
        draw_quantiles(axes, scores.simulated.mean(axis=0), low, high, scores.observed)
        axes.set_title(f"Site {name}")
    figure.supxlabel(f"Model ({units})", size=9)
    figure.supylabel(f"Observed ({units})", size=9)


def _draw_stability(
    rates: Array,
    observed: Array,
    resampled: Array | None,
    model: Array,
    units: str,
    figure: "Figure",
) -> None:
    titles = ("Shape", f"Scale, carried to the model's threshold ({units})")
    for i, axes in enumerate(panels(figure, 2, 2, 3.0)):
        if resampled is not None:
            low, high = quantiles(resampled[:, i], [0.025, 0.975])
            axes.fill_between(rates, low, high, color=FAINT, alpha=0.25, lw=0)
        axes.plot(rates, observed[i], "o-", color=OBSERVED, ms=4, lw=1, label="Observed")
        axes.plot(rates, model[i], color=MODEL, label="Model")
        axes.set(title=titles[i], xlabel="Threshold (each site's percentile)", xscale="log")
        ticks = [rate for rate in (0.1, 0.05, 0.02, 0.01, 0.005) if rate >= rates.min()]
        axes.set_xticks(ticks, [f"{100 * (1 - rate):g}" for rate in ticks])
        axes.minorticks_off()
        axes.invert_xaxis()
    figure.axes[0].legend()
