"""Envelopes of the empirical semivariogram, and the choice of a model by them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, Record
from catmod_variogram.empirical import EmpiricalVariogram
from catmod_variogram.fitting import fit_variogram
from catmod_variogram.models import MODELS, ModelName, Variogram, fields_of


class Envelope(Record):
    """The least and greatest simulated semivariance in each bin, beside the observed one.

    `variogram` is the model that was simulated, or None for values shuffled among the points.
    """

    variogram: Variogram | None
    distance: Array
    observed: Array
    lower: Array
    upper: Array

    @property
    def bins(self) -> int:
        """The number of bins that hold pairs."""
        return int(np.isfinite(self.observed).sum())

    @property
    def inside(self) -> int:
        """The number of bins whose observed value is within the envelope."""
        return int(((self.lower <= self.observed) & (self.observed <= self.upper)).sum())

    @property
    def misfit(self) -> float:
        """The root mean square distance from the envelope's middle, in half-widths.

        It is taken on the log scale, on which the envelopes of all models are about as wide.
        """
        observed, lower, upper = np.log(np.maximum([self.observed, self.lower, self.upper], 1e-300))
        away = (2 * observed - lower - upper) / np.maximum(upper - lower, 1e-12)
        return float(np.sqrt(np.nanmean(away**2)))


class Choice(Record):
    """The envelope without correlation, and those of the candidate models, best first."""

    permutation: Envelope
    candidates: tuple[Envelope, ...]

    @property
    def best(self) -> Variogram:
        assert self.candidates[0].variogram is not None
        return self.candidates[0].variogram

    def table(self) -> pd.DataFrame:
        rows = [
            {
                **(dict(each.variogram) if each.variogram else {"model": "no correlation"}),
                "bins_inside": each.inside,
                "bins": each.bins,
                "misfit": each.misfit,
            }
            for each in (*self.candidates, self.permutation)
        ]
        return pd.DataFrame(rows).dropna(axis=1, how="all")


def permutation_envelope(
    empirical: EmpiricalVariogram, simulations: int = 99, seed: int = 1
) -> Envelope:
    """The band in which the variogram would lie if there were no spatial correlation.

    Args:
        empirical: The result of one call of `empirical_variogram`.
        simulations: The number of times that each field's values are shuffled among the points.
        seed: The seed of the shuffles.

    Returns:
        The least and the greatest semivariance in each bin.
    """
    values = empirical.require_sample("An envelope").values
    rng = np.random.default_rng(seed)
    present = np.isfinite(values)
    field = np.nonzero(present)[0]

    def shuffled() -> Array:
        result = values.copy()
        result[present] = values[present][np.argsort(field + rng.random(field.size))]
        return result

    return _envelope(empirical, None, shuffled, simulations)


def model_envelope(
    empirical: EmpiricalVariogram, variogram: Variogram, simulations: int = 99, seed: int = 1
) -> Envelope:
    """The band in which the variogram would lie if a model were true.

    Args:
        empirical: The result of one call of `empirical_variogram`, which lends its points and gaps.
        variogram: The model, from which Gaussian fields are simulated.
        simulations: The number of simulated variograms.
        seed: Their seed.

    Returns:
        The least and the greatest simulated semivariance in each bin.
    """
    sample = empirical.require_sample("An envelope")
    rng = np.random.default_rng(seed)
    stream = fields_of(variogram, sample.points).stream(rng)

    def simulated() -> Array:
        fields = np.sqrt(variogram.partial_sill) * np.array([*islice(stream, len(sample.values))])
        fields += np.sqrt(variogram.nugget) * rng.standard_normal(fields.shape)
        if sample.carry is not None:
            for row in np.flatnonzero(sample.carry):
                carry = sample.carry[row]
                fields[row] = carry * fields[row - 1] + np.sqrt(1 - carry**2) * fields[row]
        return np.where(np.isfinite(sample.values), fields, np.nan)

    return _envelope(empirical, variogram, simulated, simulations)


def choose_variogram(
    empirical: EmpiricalVariogram,
    models: Iterable[ModelName] = MODELS,
    simulations: int = 99,
    seed: int = 1,
    **fit_options: Any,
) -> Choice:
    """Fit several models, and rank them by how well their envelopes hold the variogram.

    Args:
        empirical: The result of one call of `empirical_variogram`.
        models: The names of the models to try. By default they are all tried.
        simulations: The number of simulated variograms in each envelope.
        seed: The seed of those simulations.
        **fit_options: Further arguments of `fit_variogram`.

    Returns:
        The ranking, whose `best` is the first model and whose `table` lists them all.
    """
    return rank(empirical, fit_each(empirical, models, **fit_options), simulations, seed)


def fit_each(
    empirical: EmpiricalVariogram,
    models: Iterable[ModelName],
    smoothness: float | None = None,
    **options: Any,
) -> list[Variogram]:
    """Fit several models, of which only the Matérn takes the `smoothness`."""
    return [
        fit_variogram(empirical, m, smoothness=smoothness if m == "matern" else None, **options)
        for m in models
    ]


def rank(
    empirical: EmpiricalVariogram, variograms: list[Variogram], simulations: int, seed: int
) -> Choice:
    """The model with the most bins inside its envelope comes first, then the least misfit."""
    if not variograms:
        raise CatmodError("Name at least one model to choose from.")
    envelopes = [model_envelope(empirical, each, simulations, seed) for each in variograms]
    return Choice(
        permutation=permutation_envelope(empirical, simulations, seed),
        candidates=tuple(sorted(envelopes, key=lambda each: (-each.inside, each.misfit))),
    )


def _envelope(
    empirical: EmpiricalVariogram,
    variogram: Variogram | None,
    draw: Callable[[], Array],
    simulations: int,
) -> Envelope:
    if simulations < 2:
        raise CatmodError(f"An envelope needs 2 or more `simulations`, not {simulations}.")
    sample = empirical.require_sample("An envelope")
    curves = [
        replace(sample, values=draw()).binned(empirical.edges).semivariance
        for _ in range(simulations)
    ]
    return Envelope(
        variogram=variogram,
        distance=empirical.distance,
        observed=empirical.semivariance,
        lower=np.min(curves, axis=0),
        upper=np.max(curves, axis=0),
    )
