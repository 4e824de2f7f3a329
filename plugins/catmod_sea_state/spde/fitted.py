"""A fitted or stated `spde` model."""

from typing import TYPE_CHECKING, Self

import numpy as np

from catmod import Array, CatmodError, FittedDependence, Probabilities, Season, Sites
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.mesh_resolution import mesh_for_stated
from catmod_sea_state.spde.normal_scores import NodeScores, thinned_scores
from catmod_sea_state.spde.parameters import Box, MaternField

if TYPE_CHECKING:
    from catmod_sea_state.spde.sampling import MeshSampler


class FittedSpde(FittedDependence):
    """One field for each variable and, for two, the cosine coefficients of ρ.

    A fitted model keeps its `mesh` and `box`. A stated one has neither, and is meshed at the
    sites where it is simulated, with nodes `mesh_km` apart if that is given. `blurs` holds
    the blur with which each field was fitted.
    """

    variables: tuple[str, ...]
    fields: tuple[MaternField, ...]
    rho: Array | None = None
    box: Box | None = None
    mesh: Mesh | None = None
    mesh_km: float | None = None
    thin_hours: float = 24.0
    blurs: tuple[float, ...] = ()

    def sampler(self, sites: Sites, season: Season, steps: int) -> "MeshSampler":
        from catmod_sea_state.spde.sampling import MeshSampler

        ranges_km = [field.typical_range_km for field in self.fields]
        mesh = self.mesh or mesh_for_stated(sites, ranges_km, self.mesh_km)
        return MeshSampler(mesh, self.box or Box.around(sites), self.fields, self.rho, sites)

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
        scores = thinned_scores(data, self.thin_hours)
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
        for name, field in zip(self.variables, self.fields, strict=True):
            figures[f"{name} range_km"] = field.typical_range_km
            figures |= {f"{name} {key}": value for key, value in field if key != "deformation"}
            figures[f"{name} order"] = field.order
        figures |= {f"{name} blur": b for name, b in zip(self.variables, self.blurs, strict=False)}
        if self.rho is not None:
            figures |= {"mean rho": float(np.ravel(self.rho)[0]), "rho order": len(self.rho) - 1}
        if self.mesh is not None:
            figures["mesh nodes"] = len(self.mesh)
        return figures
