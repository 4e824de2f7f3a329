"""The likelihood of values counted in narrow classes, by site and time of year.

Counting makes its cost the same for any length of record. The lowest class holds all the values
that are censored, zeros included.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from catmod import Array
from catmod_gpd_t.egpd.distribution import RATE, ExtendedPareto
from catmod_gpd_t.gpd.reference import Reference
from catmod_gpd_t.gpd.rounding import mean_excess
from catmod_gpd_t.gpd.smoothing import SiteEstimates
from catmod_gpd_t.gpd.time_terms import Blocks

SHARED = 3
"""The first parameters are the same at all sites. Then come the log level and its seasonal slopes,
and the log of the scale over the level with its own."""
_USUAL_LOGIT, _USUAL_LOG_RATIO = -1.0, 2.0
_EDGES = np.r_[0.999 * np.linspace(0, 1, 30) ** 1.5, 1.001]
"""From the censoring level to the record, whose class is so narrow that the tail must reach it."""
_LEAST_CHANCE = 1e-9
"""Of a class, over that of a higher one. Low classes would round to 0 where κ is large."""
_SPELL_DAYS = 10
_STEP = 1e-5


def family(shared: Array, mixture: bool) -> ExtendedPareto:
    """The distribution with these first parameters. Zeros give a mixture that is usual in gusts."""
    weight = float(scipy.special.expit(shared[1] + _USUAL_LOGIT)) if mixture else 0.0
    return ExtendedPareto(float(shared[0]), weight, 1 + float(np.exp(shared[2] + _USUAL_LOG_RATIO)))


@dataclass(frozen=True, eq=False)
class Classes:
    """`counts` have shape (site, spell, class), and `by_group` is the same for each group of time.

    `edges` (site, 1, edge) lie between the classes. `terms` (spell, term) start with a constant.
    `departure` (site, parameter) is added to the parameters to give those of a site's own record.
    """

    edges: Array
    counts: Array
    by_group: "scipy.sparse.csr_array"
    terms: Array
    departure: Array
    mixture: bool

    @classmethod
    def of(cls, reference: Reference, values: Array, low: Array, mixture: bool) -> Self:
        """From values with shape (time, site), which are censored at each site's `low`."""
        observations, timing = reference.observations, reference.timing
        spell = observations.day // _SPELL_DAYS * (timing.season is not None)
        spell = np.unique(spell, return_inverse=True)[1]
        terms = np.c_[np.ones(spell.size), timing.by_row(observations)]
        terms = np.array([terms[spell == each].mean(axis=0) for each in range(spell.max() + 1)])
        span = np.fmax(np.fmax.reduce(values) - low, low + 1e-6)
        shape = low.size, len(terms), _EDGES.size + 1
        row, site = np.nonzero(np.isfinite(values))
        rank = np.searchsorted(_EDGES, ((values - low) / span)[row, site])
        group = Blocks.of(observations).group_of_row
        by_group = scipy.sparse.csr_array(
            (
                np.ones(row.size),
                (
                    group[row] * low.size + site,
                    np.ravel_multi_index((site, spell[row], rank), shape),
                ),
            ),
            ((group[-1] + 1) * low.size, np.prod(shape)),
        )
        edges = (low[:, None] + span[:, None] * _EDGES)[:, None]
        departure = np.zeros((low.size, SHARED + 2 * terms.shape[1]))
        departure[:, [SHARED, -terms.shape[1]]] = _departure(reference, values)
        return cls(edges, by_group.sum(axis=0).reshape(shape), by_group, terms, departure, mixture)

    def value(self, parameters: Array) -> float:
        held = self.counts > 0
        with np.errstate(all="ignore"):
            value = self.counts[held] @ np.log(self.chances(parameters)[held])
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(self, parameters: Array) -> tuple[Array, Array]:
        """Each site's gradient and Fisher's information."""
        chances, scores = self._scores(parameters)
        expected = self.counts.sum(axis=2, keepdims=True) * chances
        information = (scores * expected[..., None]).mT @ scores
        chain = self._chain()
        gradient = np.einsum("stj,tjk->sk", np.vecmat(self.counts, scores), chain)
        return gradient, np.sum(chain.mT @ information @ chain, axis=1)

    def estimates(self, parameters: Array) -> list[SiteEstimates]:
        """The parameters that are not shared, from each site alone."""
        gradient, information = self.derivatives(parameters)
        scores = (self._scores(parameters)[1] @ self._chain())[..., SHARED:]
        sites, count = gradient[:, SHARED:].shape
        by_group = (self.by_group @ scores.reshape(-1, count)).reshape(-1, sites, count)
        seen = self.by_group.sum(axis=1).reshape(-1, sites, 1)
        by_group -= seen / np.maximum(seen.sum(axis=0), 1) * gradient[:, SHARED:]
        # A unit of information stands in where a site has seen nothing of some months.
        covariance = np.linalg.inv(information[:, SHARED:, SHARED:] + np.eye(count))
        values = parameters[:, SHARED:] + np.matvec(covariance, gradient[:, SHARED:])
        errors = np.matvec(covariance, by_group)
        return [
            SiteEstimates(values[:, k], 1 / covariance[:, k, k], errors[..., k])
            for k in range(count)
        ]

    def chances(self, parameters: Array, change: Array | float = 0.0) -> Array:
        """Those of the classes, after a change to a spell's five parameters."""
        by_spell = np.tensordot(parameters + self.departure, self._chain(), (1, 2)) + change
        level, scale = np.exp([by_spell[..., -2:-1], by_spell[..., -2:-1] + by_spell[..., -1:]])
        above = family(by_spell[0, 0], self.mixture).exceedance(self.edges, level, scale)
        chances = -np.diff(above, prepend=1, append=0)
        chances[..., :-1] += _LEAST_CHANCE * above
        return chances

    def _scores(self, parameters: Array) -> tuple[Array, Array]:
        """The chances, and the slopes of their logs in a spell's parameters."""
        chances = self.chances(parameters)
        changes = [
            self.chances(parameters, step) - self.chances(parameters, -step)
            for step in _STEP * np.eye(5)
        ]
        divisor = np.where(chances > 1e-200, 2 * _STEP * chances, np.inf)
        return chances, np.stack(changes, axis=-1) / divisor[..., None]

    def _chain(self) -> Array:
        """From a site's parameters to those of each spell, with shape (spell, 5, parameter)."""
        spells, count = self.terms.shape
        chain = np.zeros((spells, SHARED + 2, SHARED + 2 * count))
        chain[:, :SHARED, :SHARED] = np.eye(SHARED)
        chain[:, -2, SHARED:-count] = chain[:, -1, -count:] = self.terms
        return chain


def rough_tail(values: Array) -> tuple[Array, float]:
    """Each site's own level, and a typical scale over the level."""
    level = np.array(
        [np.quantile(x[np.isfinite(x)], 1 - RATE) if (x > 0).any() else 0 for x in values.T]
    )
    level = np.where(level > 0, level, np.fmax.reduce(values, initial=1e-6) / 2)
    return level, mean_excess((values / level)[np.isfinite(values)], RATE)


def _departure(reference: Reference, values: Array) -> Array:
    """How far the seasons that each site saw raise its log level, and its log scale over that."""
    level, spread = rough_tail(values)
    found = reference.departure(values, level)
    rise = spread * np.log(found.rate)
    return np.c_[rise, np.log(found.scale) - rise]
