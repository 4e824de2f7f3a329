"""A fitted or stated `spde` model."""

from typing import TYPE_CHECKING, Self

import numpy as np

from catmod import (
    Array,
    CatmodError,
    FieldSampler,
    FittedDependence,
    Margins,
    Probabilities,
    Season,
    Sites,
    warn,
)
from catmod_sea_state.coverage import spread_out
from catmod_sea_state.residual import GivenHeight, ResidualSampler
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.mesh_resolution import mesh_for_stated
from catmod_sea_state.spde.normal_scores import NodeScores, thinned_scores
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.persistence import Persistence, autocorrelation

if TYPE_CHECKING:
    from catmod_sea_state.spde.drift import Drift
    from catmod_sea_state.spde.sampling import MeshSampler

_DAYS = 24  # that stand for the season
_TYPICAL_SITES = 30


class FittedSpde(FittedDependence):
    """One field for each variable and, for two, the cosine coefficients of ρ.

    A fitted model keeps its `mesh` and `box`. A stated one has neither, and is meshed at the
    sites where it is simulated, with nodes `mesh_km` apart if that is given. `blurs` holds
    the blur with which each field was fitted. A model of one site has no `fields`, and one
    without `persistence` has independent steps. With `whole_period` the second field is that of
    the period itself, and the sampler gives the part of it that the height leaves unexplained.
    """

    variables: tuple[str, ...]
    fields: tuple[MaternField, ...]
    rho: Array | None = None
    box: Box | None = None
    mesh: Mesh | None = None
    mesh_km: float | None = None
    thin_hours: float = 24.0
    blurs: tuple[float, ...] = ()
    persistence: Persistence | None = None
    whole_period: bool = False

    @property
    def independent_steps(self) -> bool:
        return self.persistence is None

    def sampler(self, sites: Sites, season: Season, steps: int) -> FieldSampler:
        from catmod_sea_state.spde.continuous import ContinuousSampler, DenseMap, noise_map

        persistence = self.persistence or Persistence.none(len(self.variables))
        if not self.fields:
            if len(sites) > 1:
                raise CatmodError(
                    f"[simulator]: `spde` was fitted to one site, so it knows nothing of the "
                    f"correlation between {len(sites):,}. Simulate that site alone, or fit again "
                    "with `range_km` stated in [dependence]."
                )
            mapping = DenseMap.at_one_site(None if self.rho is None else self.rho.item())
            return ContinuousSampler(mapping, persistence.scales, season.step_hours)
        space = self.in_space(sites)
        fields: FieldSampler = space
        if self.persistence is not None:
            drift = self.drift(space)
            frequencies = None if drift is None else drift.frequencies
            meshed = noise_map(space, drift)
            fields = ContinuousSampler(meshed, persistence.scales, season.step_hours, frequencies)
        if self.whole_period:
            return ResidualSampler(fields, space.cross_correlation(np.arange(len(sites))))
        return fields

    def described(self, data: Probabilities) -> Probabilities:
        """A marginal's probabilities as the fields describe them."""
        if self.whole_period and isinstance(data, GivenHeight):
            return data.of_whole_period()
        return data

    def in_space(self, sites: Sites) -> "MeshSampler":
        """The fields at any one time, with their exact correlation."""
        from catmod_sea_state.spde.sampling import MeshSampler

        ranges_km = [field.typical_range_km for field in self.fields]
        mesh = self.mesh or mesh_for_stated(sites, ranges_km, self.mesh_km)
        return MeshSampler(mesh, self.box or Box.around(sites), self.fields, self.rho, sites)

    def cross_correlation(self, sites: Sites) -> Array:
        """The correlation between the two normal scores that the sampler gives at each site."""
        assert self.rho is not None
        if self.whole_period:
            return np.zeros(len(sites))
        if self.fields:
            return self.in_space(sites).cross_correlation(np.arange(len(sites)))
        return np.full(len(sites), self.rho.item() / np.sqrt(1 + self.rho.item() ** 2))

    def shared_variance(self, sites: Sites) -> float:
        """The share of the second variable's noise that is the first one's, over these sites."""
        if self.rho is None:
            return 0.0
        rho = (self.box or Box.around(sites)).surface(self.rho, sites.lon, sites.lat)
        return float(np.mean(rho**2 / (1 + rho**2)))

    def autocorrelation(self, sites: Sites, lag_hours: Array) -> Array:
        """The correlation after each positive lag, over these sites, with shape (variable, lag)."""
        persistence = self.persistence or Persistence.none(len(self.variables))
        kept: Array | float = 1.0
        if persistence.drift_km_h and (drift := self.drift(space := self.in_space(sites))):
            kept = drift.kept(space.kernels(np.arange(len(sites)), 0), lag_hours)
        own = np.array([autocorrelation(scales, lag_hours, kept) for scales in persistence.scales])
        return own + self.shared_variance(sites) * (own[0] - own)

    def steps_per_storm(self, margins: Margins, levels: Array) -> Array | None:
        from catmod_sea_state.spde.clusters import storms_per_step

        if self.persistence is None:
            return None
        sites, season = margins.sites, margins.season
        days = season.days[((np.arange(_DAYS) + 0.5) * season.days.size / _DAYS).astype(int)]
        chance = margins.exceedance(levels, np.arange(len(sites))[:, None], days[:, None, None])
        chance, some = chance.clip(1e-300, 0.999), sites.take(spread_out(sites, _TYPICAL_SITES))
        storms = storms_per_step(
            lambda lags: self.autocorrelation(some, lags)[0], season.step_hours, chance
        )
        return chance.sum(axis=0) / storms.sum(axis=0)

    def drift(self, space: "MeshSampler") -> "Drift | None":
        """The drift of the first noise on that sampler's mesh, if there is any."""
        from catmod_sea_state.spde.drift import Advection, Drift

        if self.persistence is None or self.persistence.drift_km_h is None:
            return None
        drift = Drift.at(Advection(space.elements, self.fields[0]), self.persistence.drift_km_h)
        drifting = [scale for scale in self.persistence.scales[0] if scale.drifts]
        if not all(scale.fades_within(drift.crossing_hours) for scale in drifting):
            warn(
                f"A sea drifts across the whole mesh of `spde` in {drift.crossing_hours:.0f} "
                "hours, before it has faded, so storms will partly return. Use a slower "
                "`drift_km_h`, a shorter `persistence_hours` or a larger region."
            )
        return drift

    def with_nugget(self, nugget: float) -> Self:
        fields = tuple(field.model_copy(update={"nugget": nugget}) for field in self.fields)
        return self.model_copy(update={"fields": fields})

    def log_likelihoods(self, data: Probabilities) -> dict[str, float]:
        """The mean log-likelihood of a normal score, for each variable and for both (`joint`).

        The data may be held out, but must be at the sites of the fit.
        """
        from catmod_sea_state.spde.elements import Elements
        from catmod_sea_state.spde.likelihood import Approximation, FieldLikelihood, PairLikelihood

        if self.mesh is None or self.box is None:
            raise CatmodError("This `spde` model was not fitted on a mesh, so it cannot score.")
        scores = thinned_scores(self.described(data), self.thin_hours)
        blocks = NodeScores(scores, data.observations.sites, self.mesh).blocks
        elements, values = Elements(self.mesh, self.box), sum(b.scores[0].size for b in blocks)
        found = {}
        for index, (name, field) in enumerate(zip(self.variables, self.fields, strict=True)):
            near = Approximation(elements, field)
            deviance = FieldLikelihood(elements, blocks, index).deviance(field, near)[0]
            found[name] = -deviance / (2 * values)
        if self.rho is not None:
            rho = self.box.surface(self.rho, self.mesh.lon, self.mesh.lat)
            deviance = PairLikelihood(elements, blocks, self.fields).deviance(rho)[0]
            found["joint"] = -deviance / (4 * values)
        return found

    def summary(self) -> dict[str, float | int | str]:
        figures: dict[str, float | int | str] = {}
        for name, field in zip(self.variables, self.fields, strict=False):
            figures[f"{name} range_km"] = field.typical_range_km
            figures |= {f"{name} {key}": value for key, value in field if key != "deformation"}
            figures[f"{name} order"] = field.order
        figures |= {f"{name} blur": b for name, b in zip(self.variables, self.blurs, strict=False)}
        if self.rho is not None:
            figures |= {"mean rho": float(np.ravel(self.rho)[0]), "rho order": len(self.rho) - 1}
        if self.mesh is not None:
            figures["mesh nodes"] = len(self.mesh)
        return figures | (self.persistence.summary(self.variables) if self.persistence else {})
