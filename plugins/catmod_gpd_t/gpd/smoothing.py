"""How much each term of a surface may vary, chosen from the data.

A parameter estimated site by site varies because it truly does, and because of the storms that
happened to occur. Storms hit whole regions, so that noise is itself smooth, and a criterion that
takes sites as independent mistakes it for signal. Here the noise is measured first, from how the
estimates would change from one season to another, and split among the same terms as the signal.
Restricted maximum likelihood then gives each term only the variance that exceeds its noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from catmod import Array, Record
from catmod_gpd_t.gpd.basis import Design

FLAT = 1e6
"""A prior variance so large that it penalises nothing."""
_LEAST_DISPERSION = 0.05
_NEGLIGIBLE = 1e-3
_LEAST_GAIN = 1.0
"""What varying must add to the log-likelihood, as in AIC, or the parameter stays constant."""
_LEAST_SLOPE_VARIANCE = 0.25  # of the site effects' variance
_MOST_SITES = 1500
"""A sample of this many sites settles the few variances as well as all of them would."""


class Smoothing(Record):
    """Prior variances, the inverse of penalties: of each design column, and of a site effect."""

    columns: Array
    site: float

    @classmethod
    def constant(cls, design: Design, site: float = 0.0, level: float = FLAT) -> Self:
        """No variation but that of the site effects. `level` is the variance of the constant."""
        return cls(columns=np.where(design.term == 0, level, 0.0), site=site)

    def keeping_slopes(self, design: Design) -> Self:
        """In an additive design, with no slope shrunk to nothing.

        Terrain and position overlap, as where the coast lies to the north. The likeliest variances
        give all of the effect to one of them, which predicts worse than sharing it.
        """
        sloped = np.array([design.additive and form == "slope" for form in design.forms])
        least = sloped[design.term] * _LEAST_SLOPE_VARIANCE * self.site
        return type(self)(columns=np.maximum(self.columns, least), site=self.site)

    def scaled(self, design: Design) -> tuple[Array, Array]:
        """The columns in use, scaled for a unit penalty, and the same of `to_weights`."""
        used = self.columns > 0
        size = np.sqrt(self.columns[used])
        return design.columns[:, used] * size, design.to_weights[:, used] * size

    def hat(self, design: Design, information: Array) -> Array:
        """The matrix that turns the sites' estimates into coefficients of the `scaled` columns."""
        columns = self.scaled(design)[0]
        weighted = columns.T * (information / (1 + information * self.site))
        return np.linalg.solve(weighted @ columns + np.eye(columns.shape[1]), weighted)

    def leverage(self, design: Design, information: Array) -> Array:
        """Each site's share of the effective degrees of freedom."""
        smooth = np.einsum("sk,ks->s", self.scaled(design)[0], self.hat(design, information))
        return 1 - (1 - smooth) / (1 + information * self.site)

    def left_out_errors(self, design: Design, value: Array, information: Array) -> Array:
        """Each site's estimate less the surface fitted to the others, with these variances."""
        columns, hat = self.scaled(design)[0], self.hat(design, information)
        centred = value - np.median(value)
        own_weight = np.einsum("sk,ks->s", columns, hat)
        return (centred - columns @ (hat @ centred)) / np.maximum(1 - own_weight, 1e-3)


@dataclass(frozen=True, eq=False)
class SiteEstimates:
    """A parameter estimated at each site alone.

    `information` is the inverse variance if all values were independent, and 0 where a site has
    too few. `errors`, with shape (group, site), is what each independent stretch of time adds to
    the estimate's error.
    """

    value: Array
    information: Array
    errors: Array

    @classmethod
    def from_scores(cls, at: Array, scores: Array, information: Array, fewest: float = 0) -> Self:
        """One Newton step from `at`. `scores` and `information` have shape (group, site)."""
        total = information.sum(axis=0)
        enough = total > fewest
        divisor = np.where(enough, total, 1.0)
        step = scores.sum(axis=0) / divisor
        return cls(at + step, total * enough, (scores - information * step) / divisor)


def choose_smoothing(
    design: Design,
    estimates: SiteEstimates,
    plausible: float,
    site_effects: bool,
    level: float = FLAT,
) -> Smoothing:
    """The penalties to use with a likelihood that takes all values as independent.

    The standard deviation of each term has an exponential prior with mean `plausible`, which
    settles what few sites leave open. `level` is the prior variance of the constant.
    """
    used = np.flatnonzero(estimates.information > 0)
    if used.size < 2:
        return Smoothing.constant(design, level=level)
    if used.size > _MOST_SITES:
        used = np.random.default_rng(0).choice(used, _MOST_SITES, replace=False)
    # Work in units of a typical standard error, so that tolerances suit any parameter.
    unit = float(np.median(estimates.information[used])) ** -0.5
    model = _MixedModel(design.columns[used], design.term, unit**-2 / estimates.information[used])
    value = estimates.value[used] / unit
    noise, dispersion = model.noise(estimates.errors[:, used].T / unit)
    expected = np.r_[design.plausible(plausible), plausible] / unit
    signal, site = model.signal(value, noise, dispersion, expected, site_effects)
    signal[0] = level / unit**2
    # A column's design effect: how much more noise it has than independent sites would give it.
    information = estimates.information * unit**2
    precision = information / (dispersion + information * site) @ design.columns**2
    variances = signal[design.term] / (1 + noise[design.term] * precision)
    return Smoothing(columns=variances * unit**2 / dispersion, site=site * unit**2 / dispersion)


@dataclass(frozen=True, eq=False)
class _MixedModel:
    """Site values as Gaussian, with covariance Σ_j g_j X_j X_jᵀ + diag(φ·variance + τ²)."""

    columns: Array
    term: Array
    variance: Array

    def noise(self, errors: Array) -> tuple[Array, float]:
        """The variance g of each term, and the dispersion φ, in errors of shape (site, group)."""
        terms, groups = self.term[-1] + 1, np.count_nonzero(np.abs(errors).sum(axis=0))
        if groups < 3:
            return np.zeros(terms), 1.0
        errors = errors * np.sqrt(groups / (groups - 1))

        def cost(variances: Array) -> tuple[float, Array]:
            value, by_term, by_site = self._deviance(
                errors, variances[:-1], variances[-1] * self.variance
            )
            return groups * value, groups * np.r_[by_term, by_site @ self.variance]

        least = np.r_[np.full(terms, _NEGLIGIBLE**2), _LEAST_DISPERSION]
        found = _minimise(cost, np.r_[np.full(terms, 0.2), 1.0], least)
        return found[:-1], float(found[-1])

    def signal(
        self, value: Array, noise: Array, dispersion: float, plausible: Array, site_effects: bool
    ) -> tuple[Array, float]:
        """The variance of each term beyond its noise, and τ². `plausible` is of each and of τ."""
        centred = (value - np.average(value, weights=1 / self.variance))[:, None]
        spread = max(float(np.average(centred[:, 0] ** 2, weights=1 / self.variance)), 1.0)
        free = np.r_[False, np.full(self.term[-1], True), site_effects]

        def complete(variances: Array) -> Array:
            full = np.zeros(free.size)
            full[free] = variances
            full[0] = 1e4 * spread
            return full

        def cost(variances: Array) -> tuple[float, Array]:
            full = complete(variances)
            deviance, by_term, by_site = self._deviance(
                centred, full[:-1] + noise, dispersion * self.variance + full[-1]
            )
            size = np.sqrt(variances)
            slope = np.r_[by_term, by_site.sum()][free] + 0.5 / (plausible[free] * size)
            return deviance + np.sum(size / plausible[free]), slope

        found = least = np.full(free.sum(), _NEGLIGIBLE**2)
        if free.any():
            best = _minimise(cost, np.full(least.size, spread / 2), least)
            found = best if cost(least)[0] - cost(best)[0] > _LEAST_GAIN else least
        found = complete(found)
        found[found < (20 * _NEGLIGIBLE) ** 2] = 0.0
        return found[:-1], float(found[-1])

    def _deviance(self, data: Array, terms: Array, diagonal: Array) -> tuple[float, Array, Array]:
        """½ log det Σ + ½ tr(Σ⁻¹ data dataᵀ), and its slopes in `terms` and `diagonal`."""
        size = np.sqrt(terms[self.term])
        columns = self.columns * size
        weighted = columns / diagonal[:, None]
        factor = scipy.linalg.cho_factor(columns.T @ weighted + np.eye(size.size), lower=True)
        inverse = scipy.linalg.cho_solve(factor, np.eye(size.size))
        coefficients = inverse @ (weighted.T @ data)
        residual = (data - columns @ coefficients) / diagonal[:, None]
        value = 2 * np.log(np.diag(factor[0])).sum() + np.log(diagonal).sum()
        value += np.sum(residual**2 * diagonal[:, None]) + np.sum(coefficients**2)
        by_column = 1 - np.diag(inverse) - np.sum(coefficients**2, axis=1)
        by_site = 1 / diagonal - np.sum(weighted @ inverse * weighted, axis=1)
        by_site -= np.sum(residual**2, axis=1)
        by_term = np.bincount(self.term, by_column) / np.maximum(terms, 1e-300)
        return value / 2, by_term / 2, by_site / 2


def _minimise(cost: Callable[[Array], tuple[float, Array]], start: Array, least: Array) -> Array:
    """The variances at which `cost`, which also gives its gradient, is lowest."""
    from scipy.optimize import minimize

    def in_logs(logs: Array) -> tuple[float, Array]:
        value, slope = cost(np.exp(logs))
        return value, slope * np.exp(logs)

    bounds = np.c_[np.log(least), np.log(start) + 9]
    options = {"ftol": 1e-9, "gtol": 1e-3, "maxiter": 200}
    found = minimize(in_logs, np.log(start), jac=True, bounds=bounds, options=options)
    return np.exp(found.x)
