"""The steps of a fit: the mesh, each field by itself, their coupling, and then time."""

import numpy as np

from catmod import Array, CatmodError, Probabilities, log, warn
from catmod_sea_state.residual import GivenHeight
from catmod_sea_state.spde import coupling, initial_values
from catmod_sea_state.spde.elements import Elements
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.initial_values import Isotropic, local_deformation
from catmod_sea_state.spde.mesh_resolution import mesh_for_fitting
from catmod_sea_state.spde.model_selection import FieldSearch
from catmod_sea_state.spde.normal_scores import NodeScores, thinned_scores
from catmod_sea_state.spde.options import SpdeOptions
from catmod_sea_state.spde.parameters import Box, MaternField
from catmod_sea_state.spde.persistence_fit import fit_persistence
from catmod_sea_state.time_series import correlation

_FEWEST_FIELDS = 10
_FEW_VALUES_USED = 0.8
_MANY_TIES = 0.25
_STARTING_BARRIER = 0.5


def fit(options: SpdeOptions, data: Probabilities, earlier: FittedSpde | None = None) -> FittedSpde:
    """Fit stepwise. An `earlier` fit supplies the mesh, the orders and the starting values."""
    names, sites = data.observations.hazard.variables, data.observations.sites
    free, whole_period = len(sites) > 1 and options.range_km is None and options.rho is None, False
    if isinstance(data, GivenHeight) and (earlier.whole_period if earlier else free):
        data, whole_period = data.of_whole_period(), True
    scores = thinned_scores(data, options.thin_hours)
    _check(scores, options)
    if len(sites) == 1 and options.range_km is None:
        fitted = FittedSpde(variables=names, fields=(), rho=_rho_at_one_site(options, data))
    else:
        fitted = _fit_in_space(options, data, scores, earlier)
        fitted = fitted.model_copy(update={"whole_period": whole_period})
    if options.time == "independent" or (earlier is not None and earlier.persistence is None):
        return fitted
    persistence = options.stated_persistence(len(names))
    if persistence is None:
        space = fitted.in_space(sites) if len(sites) > 1 else None
        persistence = fit_persistence(data, space, fitted.shared_variance(sites))
    elif persistence.drift_km_h and not fitted.fields:
        raise CatmodError("[dependence] drift_km_h: a drift needs `range_km` at a single site.")
    return fitted.model_copy(update={"persistence": persistence})


def _rho_at_one_site(options: SpdeOptions, data: Probabilities) -> Array | None:
    if len(data.exceedance) == 1:
        return None
    if options.rho is not None:
        return np.full((1, 1), options.rho)
    found = np.nan_to_num(correlation(*data.normal_scores().astype(float))).clip(-0.9999, 0.9999)
    return np.reshape(found / np.sqrt(1 - found**2), (1, 1))


def _fit_in_space(
    options: SpdeOptions, data: Probabilities, scores: Array, earlier: FittedSpde | None
) -> FittedSpde:
    hazard, sites = data.observations.hazard, data.observations.sites
    names = hazard.variables
    stated = options.stated_fields(len(names))
    overall = [] if stated else [Isotropic.of(series, sites) for series in scores]
    if earlier is not None and earlier.mesh is not None and earlier.box is not None:
        mesh, box = earlier.mesh, earlier.box
    else:
        ranges_km = options.each("range_km", len(names)) or [each.range_km for each in overall]
        mesh, box = mesh_for_fitting(sites, ranges_km, options.mesh_km), Box.around(sites)
    elements, sample = Elements(mesh, box), NodeScores(scores, sites, mesh)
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
        highest = initial_values.highest_order(len(sample.sites)) if chosen else start.order
        field, blur = search.best(start, earlier.blurs[index] if earlier else options.blur, highest)
        fields.append(field)
        blurs.append(blur)
    if len(names) == 2 and options.time == "continuous" and hazard.season.step_hours < 24:
        # Fields a day apart would all be at one hour, and a sea breeze would bias ρ.
        scores = thinned_scores(data, options.thin_hours + hazard.season.step_hours)
        sample = NodeScores(scores, sites, mesh)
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


def _check(scores: Array, options: SpdeOptions) -> None:
    if scores.shape[1] < _FEWEST_FIELDS:
        raise CatmodError(
            f"[dependence]: {scores.shape[1]} field(s) {options.thin_hours:g} hours apart are too "
            f"few for `spde`, which needs {_FEWEST_FIELDS}. Give a longer record, or a smaller "
            "`thin_hours`."
        )
    lowest = np.fmin.reduce(scores, axis=1, keepdims=True)
    tied = ((scores == lowest).sum() - np.isfinite(lowest).sum()) / np.isfinite(scores).sum()
    if tied > _MANY_TIES:
        warn(
            f"{tied:.0%} of the values tie with their site's lowest, as dry days do. `spde` takes "
            "them for exact values of a smooth field, so its correlation may be far off. Prefer "
            "a dependence that is fitted to the exceedances alone."
        )


def _report(sample: NodeScores, sites: int, nodes: int) -> None:
    log.info(
        "The mesh has %s nodes. The fit uses %s fields at the %s of %s sites that are nodes",
        *(f"{n:,}" for n in (nodes, sample.scores.shape[1], len(sample.sites), sites)),
    )
    share = sum(b.scores[0].size for b in sample.blocks) / np.isfinite(sample.scores[0]).sum()
    if share < 1:
        (warn if share < _FEW_VALUES_USED else log.info)(
            f"Because of gaps, the `spde` likelihood uses {100 * share:.1f} per cent of the "
            f"values: those in the {len(sample.blocks)} largest blocks of complete fields."
        )


def _start(
    sample: NodeScores,
    variable: int,
    overall: Isotropic,
    box: Box,
    options: SpdeOptions,
) -> MaternField:
    scores, sites, order = sample.scores[variable], sample.sites, options.order
    if len(sites) < 2:
        raise CatmodError("[dependence]: only one site is a node. Use a smaller `mesh_km`.")
    if order is None:
        early, late = (
            local_deformation(half, sites, overall) for half in np.array_split(scores, 2)
        )
        order = initial_values.supported_order(early, late, sites, box)
    local = local_deformation(scores, sites, overall)
    return MaternField(
        deformation=initial_values.smoothed(local, sites, box, order),
        alpha=overall.alpha,
        nugget=overall.nugget,
        barrier=_STARTING_BARRIER,
    )


def _rho(
    options: SpdeOptions,
    elements: Elements,
    fields: list[MaternField],
    sample: NodeScores,
    earlier: FittedSpde | None,
) -> Array:
    if options.rho is not None:
        return np.full((1, 1), options.rho)
    order = len(earlier.rho) - 1 if earlier and earlier.rho is not None else options.order
    sites, box = sample.sites, elements.box
    if order is None:
        halves = np.array_split(sample.scores, 2, axis=1)
        early, late = (np.nan_to_num(correlation(*half))[None] for half in halves)
        order = initial_values.supported_order(early, late, sites, box)
    log.info("Fitting ρ with cosines of order %d (%s)", order, options.coupling)
    if options.coupling == "full":
        return coupling.fit_jointly(elements, fields, sample.blocks, order)
    shift_km = None
    if options.coupling == "shifted":
        shift_km = float(np.median(fields[0].ellipses(box, sites.lon, sites.lat)[0])) / 2
    return coupling.fit_pointwise(elements, fields, sample.scores, sites, order, shift_km)
