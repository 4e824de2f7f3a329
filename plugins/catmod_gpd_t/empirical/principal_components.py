"""The fitted empirical correlation in low-rank form, and its sampler."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import scipy

from catmod import Array, CatmodError, FieldSampler, FittedDependence, Season, Sites, warn
from catmod.toolkit.distributions import StandardNormal
from catmod.toolkit.fields import FieldWithNugget
from catmod.toolkit.geometry import unit_vectors
from catmod.toolkit.neighbours import median_spacing_km, nearest, triangle_weights
from catmod.toolkit.random import normals
from catmod_gpd_t.clustering import USUAL_EVENT_DAYS, Shares, share_for

_FAR_SPACINGS = 3.0

MOST_COEFFICIENTS = 2400  # patterns times steps in one event
_SITES_AT_ONCE = 20_000


class PrincipalComponents(FittedDependence):
    """Spatial patterns at the observed sites, and how their amounts persist.

    The same-step correlation is `loadings @ loadings.T`, plus a diagonal that makes it 1.
    `lagged[l]` is the covariance of the amounts with those l + 1 steps earlier.
    """

    sites: Sites
    loadings: Array
    lagged: Array
    clustering: Shares
    nugget: float | None = None

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        if steps > len(self.lagged) + 1:
            raise CatmodError(
                f"[simulator] days: the empirical correlation spans {len(self.lagged) + 1} "
                f"step(s), and an event has {steps}. Use shorter events, or fit it again with "
                "more `days` in [dependence] and enough data."
            )
        return _Sampler(
            self, sites, steps, share_for(self.clustering, steps / season.steps_per_day)
        )

    def with_nugget(self, nugget: float) -> Self:
        return self.model_copy(update={"nugget": nugget})

    def summary(self) -> dict[str, float | int | str]:
        return {
            "sites": len(self.sites),
            "patterns": self.loadings.shape[1],
            "share of variance": float(np.square(self.loadings).sum(axis=1).mean()),
            "clustering": share_for(self.clustering, USUAL_EVENT_DAYS),
        }

    def factor(self, steps: int, share: float) -> Array:
        """Maps white noise to the amounts of one event, with shape (step, pattern, noise).

        The season's `share` persists for ever, so it is taken out of the lagged covariances.
        Estimated blocks need not make a valid matrix: negative eigenvalues are dropped, and
        each step is brought back to the identity, which keeps the same-step correlation exact.
        """
        rank = min(self.loadings.shape[1], MOST_COEFFICIENTS // steps)
        blocks = [np.eye(rank)]
        blocks += [
            (c[:rank, :rank] - share * blocks[0]) / (1 - share) for c in self.lagged[: steps - 1]
        ]
        order = range(steps)
        matrix = np.block(
            [[blocks[i - j] if i >= j else blocks[j - i].T for j in order] for i in order]
        )
        values, vectors = np.linalg.eigh(matrix)
        factor = (vectors * np.sqrt(values.clip(min=0)) @ vectors.T).reshape(steps, rank, -1)
        left, _, right = np.linalg.svd(factor, full_matrices=False)
        return left @ right


class _PatternField:
    """Patterns at the observed sites, carried to the simulated ones with unit variance."""

    def __init__(
        self, factor: Array, loadings: Array, weights: "scipy.sparse.csr_array", keep_rest: bool
    ) -> None:
        self._factor = factor.astype(np.float32)
        self._loadings = np.ascontiguousarray(loadings[:, : factor.shape[1]])
        explained = np.square(self._loadings, dtype=float).sum(axis=1).clip(max=1)
        self.white = (1 - weights @ explained).clip(min=0) * keep_rest
        variance = np.concatenate(
            [
                np.square(weights[start : start + _SITES_AT_ONCE] @ self._loadings).sum(axis=1)
                for start in range(0, weights.shape[0], _SITES_AT_ONCE)
            ]
        )
        self.white[variance < 1e-12] = 1
        scale = np.sqrt((1 - self.white) / variance.clip(min=1e-12))
        self._weights = (scipy.sparse.diags_array(scale) @ weights).astype(np.float32)

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        amounts = self._factor @ normals(rng, self._factor.shape[2])
        return np.ascontiguousarray((self._weights @ (self._loadings @ amounts.T)).T)


def interpolation(source: Sites, sites: Sites) -> "scipy.sparse.csr_array":
    """Weights from the observed sites to the simulated ones, with a warning of any far outside."""
    weights, inside = triangle_weights(source, sites.lon, sites.lat, sites.index_in(source))
    distance_km = nearest(source, sites.lon, sites.lat)[1]
    spacing_km = median_spacing_km(unit_vectors(source.lon, source.lat)) or 1.0
    if (far := ~inside & (distance_km > _FAR_SPACINGS * spacing_km)).any():
        warn(
            f"{far.sum():,} simulated site(s) lie up to {distance_km[far].max():.0f} km outside "
            "the observations behind the empirical correlation. They move in step with the edge of "
            "the network, which overstates their dependence. Use observations that cover them."
        )
    return weights


class _Sampler(FieldSampler):
    latent = StandardNormal()

    def __init__(
        self, patterns: PrincipalComponents, sites: Sites, steps: int, share: float
    ) -> None:
        weights = interpolation(patterns.sites, sites)
        factor = patterns.factor(steps, share)

        def layer(factor: Array, share: float) -> FieldWithNugget:
            field = _PatternField(factor, patterns.loadings, weights, patterns.nugget is None)
            return FieldWithNugget(field, patterns.nugget or 0.0, share)

        self._event = layer(factor, 1 - share)
        self._season = layer(np.eye(factor.shape[1])[None], share) if share else None

    def draw(self, rng: np.random.Generator, windows: Sequence[range]) -> Iterator[Array]:
        offset = self._season.draw(rng)[0] if self._season else None
        for window in windows:
            yield self._event.draw(rng, offset=offset)[None, : len(window)]
