"""The steps of a fit: the mesh, then each field by itself, then their coupling."""

from typing import TYPE_CHECKING

import numpy as np

from catmod import Array, CatmodError, Probabilities, Sites, log, warn
from catmod_sea_state.series import correlation
from catmod_sea_state.spde import coupling, starting
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.layout import mesh_for_fitting
from catmod_sea_state.spde.likelihood import Approximation, FieldLikelihood, PairLikelihood
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.sample import Block, complete_blocks, thinned_scores
from catmod_sea_state.spde.selection import FieldSearch

if TYPE_CHECKING:
    from catmod_sea_state.spde.dependence import Spde

_FEWEST_FIELDS = 10
_FEW_VALUES_USED = 0.8
_MANY_TIES = 0.25
_STARTING_BARRIER = 0.5


class _Sample:
    """The scores at the sites that stand on nodes, which are those that a fit can use."""

    def __init__(self, scores: Array, sites: Sites, mesh: Mesh) -> None:
        nodes = mesh.node_at(sites)
        used = (nodes >= 0) & np.isfinite(scores[0]).any(axis=0)
        if not used.any():
            raise CatmodError(
                "[dependence]: no site with observations stands on a node of the mesh. Use a "
                "smaller `mesh_km`, or the sites that the model was fitted to."
            )
        self.scores, self.sites = scores[:, :, used], sites.take(used)
        self.blocks: list[Block] = complete_blocks(self.scores, nodes[used], len(mesh))

    @property
    def share_in_blocks(self) -> float:
        return sum(b.scores[0].size for b in self.blocks) / np.isfinite(self.scores[0]).sum()


def fit(options: "Spde", data: Probabilities, earlier: FittedSpde | None = None) -> FittedSpde:
    """Fit stepwise. An `earlier` fit supplies the mesh, the orders and the starting values."""
    names, sites = data.observations.hazard.variables, data.observations.sites
    scores = thinned_scores(data, options.thin_hours)
    _check(scores, options)
    stated = options.stated_fields(len(names))
    overall = [] if stated else [starting.Isotropic.of(series, sites) for series in scores]
    if earlier is not None and earlier.mesh is not None and earlier.box is not None:
        mesh, box = earlier.mesh, earlier.box
    else:
        ranges_km = options.each("range_km", len(names)) or [each.range_km for each in overall]
        mesh, box = mesh_for_fitting(sites, ranges_km, options.mesh_km), Box.around(sites)
    elements, sample = Elements(mesh, box), _Sample(scores, sites, mesh)
    _report(sample, len(sites), len(mesh))

    fields, blurs = list(stated), []
    for index, guess in enumerate(overall):
        start = earlier.fields[index] if earlier else _start(sample, index, guess, box, options)
        fixed = options.stated_scalars(index, len(names))
        if not mesh.land.any():
            fixed["barrier"] = 1.0
        log.info("Fitting the field of '%s' with cosines of order %d", names[index], start.order)
        search = FieldSearch(elements, sample.blocks, index, names[index], fixed)
        chosen = options.order is None and earlier is None
        highest = starting.highest_order(len(sample.sites)) if chosen else start.order
        field, blur = search.best(start, earlier.blurs[index] if earlier else options.blur, highest)
        fields.append(field)
        blurs.append(blur)
    rho = _rho(options, elements, fields, sample, earlier) if len(names) == 2 else None
    return FittedSpde(
        variables=names,
        fields=tuple(fields),
        rho=rho,
        box=box,
        mesh=mesh,
        thin_hours=options.thin_hours,
        blurs=tuple(blurs),
    )


def log_likelihoods(fitted: FittedSpde, data: Probabilities) -> dict[str, float]:
    """The log-likelihood of each variable's normal scores, and of both, for each value."""
    if fitted.mesh is None or fitted.box is None:
        raise CatmodError(
            "This `spde` model was stated, not fitted, so it has no mesh to score on."
        )
    scores = thinned_scores(data, fitted.thin_hours)
    blocks = _Sample(scores, data.observations.sites, fitted.mesh).blocks
    elements, values = Elements(fitted.mesh, fitted.box), sum(b.scores[0].size for b in blocks)
    found = {}
    for index, (name, field) in enumerate(zip(fitted.variables, fitted.fields, strict=True)):
        likelihood = FieldLikelihood(elements, blocks, index)
        found[name] = -likelihood.deviance(field, Approximation(elements, field))[0] / (2 * values)
    if fitted.rho is not None:
        rho = fitted.box.surface(fitted.rho, fitted.mesh.lon, fitted.mesh.lat)
        deviance = PairLikelihood(elements, blocks, fitted.fields).deviance(rho)[0]
        found["joint"] = -deviance / (4 * values)
    return found


def _check(scores: Array, options: "Spde") -> None:
    if scores.shape[1] < _FEWEST_FIELDS:
        raise CatmodError(
            f"[dependence]: {scores.shape[1]} field(s) {options.thin_hours:g} hours apart are too "
            f"few for `spde`, which needs {_FEWEST_FIELDS}. Give a longer record, or a smaller "
            "`thin_hours`."
        )
    if scores.shape[2] < 2 and options.range_km is None:
        raise CatmodError(
            "[dependence]: one site tells `spde` nothing of the correlation in space. State "
            "`range_km`, or give more sites."
        )
    lowest = np.fmin.reduce(scores, axis=1, keepdims=True)
    tied = ((scores == lowest).sum() - np.isfinite(lowest).sum()) / np.isfinite(scores).sum()
    if tied > _MANY_TIES:
        warn(
            f"{tied:.0%} of the values tie with their site's lowest, as dry days do. `spde` takes "
            "them for exact values of a smooth field, so its correlation may be far off. Prefer "
            "a dependence that is fitted to the exceedances alone."
        )


def _report(sample: _Sample, sites: int, nodes: int) -> None:
    log.info(
        "The mesh has %s nodes. The fit uses %s fields at the %s of %s sites that are nodes",
        *(f"{n:,}" for n in (nodes, sample.scores.shape[1], len(sample.sites), sites)),
    )
    share = sample.share_in_blocks
    if share < 1:
        (warn if share < _FEW_VALUES_USED else log.info)(
            f"Because of gaps, the `spde` likelihood uses {100 * share:.1f} per cent of the "
            f"values: those in the {len(sample.blocks)} largest blocks of complete fields."
        )


def _start(
    sample: _Sample, variable: int, overall: starting.Isotropic, box: Box, options: "Spde"
) -> MaternField:
    scores, sites, order = sample.scores[variable], sample.sites, options.order
    if len(sites) < 2:
        raise CatmodError("[dependence]: only one site is a node. Use a smaller `mesh_km`.")
    if order is None:
        early, late = (
            starting.local_deformation(half, sites, overall) for half in np.array_split(scores, 2)
        )
        order = starting.supported_order(early, late, sites, box)
    local = starting.local_deformation(scores, sites, overall)
    return MaternField(
        deformation=starting.smoothed(local, sites, box, order),
        alpha=overall.alpha,
        nugget=overall.nugget,
        barrier=_STARTING_BARRIER,
    )


def _rho(
    options: "Spde",
    elements: Elements,
    fields: list[MaternField],
    sample: _Sample,
    earlier: FittedSpde | None,
) -> Array:
    if options.rho is not None:
        return np.full((1, 1), options.rho)
    order = len(earlier.rho) - 1 if earlier and earlier.rho is not None else options.order
    sites, box = sample.sites, elements.box
    if order is None:
        halves = np.array_split(sample.scores, 2, axis=1)
        early, late = (np.nan_to_num(correlation(*half))[None] for half in halves)
        order = starting.supported_order(early, late, sites, box)
    log.info("Fitting ρ with cosines of order %d (%s)", order, options.coupling)
    if options.coupling == "full":
        return coupling.fit_jointly(elements, fields, sample.blocks, order)
    shift_km = None
    if options.coupling == "shifted":
        shift_km = float(np.median(fields[0].ellipses(box, sites.lon, sites.lat)[0])) / 2
    return coupling.fit_pointwise(elements, fields, sample.scores, sites, order, shift_km)
