"""How many storms a year has."""

import warnings
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy.special import betainc, pdtrc

from catmod import Array, Record, warn

CountModel: TypeAlias = Literal["auto", "poisson", "negative-binomial"]
_CRITICAL_DEVIANCE = 2.706  # the 5% test of a parameter on its bound: half χ²(0), half χ²(1)


class Counts(Record):
    """Poisson counts, or negative binomial with the variance mean · (1 + dispersion · mean).

    `observed` holds the record's count in each year from `first_year`. Those years begin in
    `first_month`, and are named after the calendar year in which they end. `years` names them
    if some were left out.
    """

    mean: float
    dispersion: float
    observed: Array
    first_year: int
    first_month: int
    years: Array | None = None

    @classmethod
    def fit(
        cls,
        observed: Array,
        model: CountModel,
        first_year: int,
        first_month: int,
        years: Array | None = None,
    ) -> Self:
        """By maximum likelihood. "auto" is Poisson unless a likelihood-ratio test rejects it."""
        dispersion = 0.0
        if model != "poisson" and observed.var() > observed.mean():
            dispersion, deviance = _overdispersion(observed)
            dispersion *= model != "auto" or deviance > _CRITICAL_DEVIANCE
        elif model == "negative-binomial":
            warn("The yearly counts vary no more than Poisson counts, so that is their model.")
        return cls(
            mean=observed.mean(),
            dispersion=dispersion,
            observed=observed,
            first_year=first_year,
            first_month=first_month,
            years=years,
        )

    @property
    def record_years(self) -> Array:
        """The year of each count."""
        return self.first_year + np.arange(self.observed.size) if self.years is None else self.years

    @property
    def last_year(self) -> int:
        return int(self.record_years[-1])

    @property
    def most(self) -> int:
        """A count that is exceeded less than once in 10¹² years."""
        excess = self.dispersion * self.mean
        count = np.arange(int(self.mean + 50 * (np.sqrt(self.mean) + excess + 1)))
        if self.dispersion:
            above = betainc(count + 1, 1 / self.dispersion, excess / (1 + excess))
        else:
            above = pdtrc(count, self.mean)
        return int((above > 1e-12).sum()) + 1

    def draw(self, rng: np.random.Generator) -> int:
        activity = rng.gamma(1 / self.dispersion, self.dispersion) if self.dispersion else 1.0
        return int(rng.poisson(self.mean * activity))


def season_year(start: Array, first_month: int) -> Array:
    """The year of each time, for years that begin in this month."""
    return (start.astype("datetime64[M]").astype(int) + (13 - first_month) % 12) // 12 + 1970


def trend(observed: Array) -> tuple[float, float]:
    """The fitted rate in the last year over that in the first, and the trend's p-value."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    if np.count_nonzero(observed) < 3 or not np.ptp(observed):
        return 1.0, 1.0
    terms = np.column_stack([np.ones(observed.size), np.linspace(0, 1, observed.size)])
    result = GLM(observed, terms, family=Poisson()).fit(scale="X2")
    return float(np.exp(result.params[1])), float(result.pvalues[1])


def _overdispersion(observed: Array) -> tuple[float, float]:
    """The negative binomial's dispersion, and its deviance against the Poisson."""
    from statsmodels.discrete.discrete_model import NegativeBinomial, Poisson

    ones, log_mean = np.ones((observed.size, 1)), np.log(observed.mean())
    by_moments = (observed.var() - observed.mean()) / observed.mean() ** 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is checked below
        result = NegativeBinomial(observed, ones).fit([log_mean, by_moments], maxiter=200, disp=0)
    if not result.mle_retvals["converged"]:
        warn("The negative binomial fit to the yearly counts did not converge. Check the years.")
    poisson = Poisson(observed, ones).loglike(np.array([log_mean]))
    return float(result.params[1]), float(2 * (result.llf - poisson))
