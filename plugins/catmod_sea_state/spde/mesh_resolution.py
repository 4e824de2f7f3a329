"""How fine and how wide a mesh should be, given the sites and the fields' ranges."""

from collections.abc import Sequence

import numpy as np

from catmod import CatmodError, Sites
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod_sea_state.coverage import spacing_km
from catmod_sea_state.spde.mesh import Mesh
from catmod_sea_state.spde.parameters import Box

_EXTENSION_RANGES = 1.2
_WIDEST_EXTENSION_KM = 6000.0
_FIT_NODES, _MOST_FIT_NODES = 8000, 60_000
_STATED_NODES = 40_000
# Spacings to a range. Fewer than the least are no longer Matérn, and with more than the most
# the likelihood's matrices are too ill-conditioned.
_LEAST_TO_FIT, _MOST_TO_FIT, _TO_STATE = 5, 60, 24


def mesh_for_fitting(sites: Sites, ranges_km: Sequence[float], mesh_km: float | None) -> Mesh:
    """By default, the sites' own spacing, within what the ranges and the cost allow."""
    if mesh_km is not None:
        mesh = _mesh(sites, ranges_km, mesh_km)
        if len(mesh) > _MOST_FIT_NODES:
            raise CatmodError(
                f"[dependence] mesh_km: {len(mesh):,} nodes are over the limit of "
                f"{_MOST_FIT_NODES:,} for a fit. Use a larger `mesh_km`, or remove it."
            )
        return mesh
    box = Box.around(sites)
    finest_km = min(max(ranges_km) / _MOST_TO_FIT, KM_PER_DEGREE * max(box.width, box.height) / 4)
    own_km = max(spacing_km(sites), finest_km) if len(sites) > 1 else np.inf
    wanted_km = min(own_km, min(ranges_km) / _LEAST_TO_FIT)
    return _affordable(sites, ranges_km, wanted_km, _FIT_NODES)


def mesh_for_stated(sites: Sites, ranges_km: Sequence[float], mesh_km: float | None) -> Mesh:
    """By default, fine enough for the correlation to be Matérn's, where that is affordable."""
    if mesh_km is not None:
        return _mesh(sites, ranges_km, mesh_km)
    nodes = max(_STATED_NODES, 2 * len(sites))
    return _affordable(sites, ranges_km, min(ranges_km) / _TO_STATE, nodes)


def _affordable(sites: Sites, ranges_km: Sequence[float], wanted_km: float, nodes: int) -> Mesh:
    """The mesh of the wanted spacing, or a coarser one if that has too many nodes."""
    area_km2 = sites.area_km2
    covered_km2 = len(sites) * spacing_km(sites) ** 2 if area_km2 is None else area_km2.sum()
    if len(sites) > 1:
        wanted_km = max(wanted_km, np.sqrt(covered_km2 / nodes))
    while len(mesh := _mesh(sites, ranges_km, wanted_km)) > 1.5 * nodes:
        wanted_km *= 1.3
    return mesh


def _mesh(sites: Sites, ranges_km: Sequence[float], mesh_km: float) -> Mesh:
    extension_km = min(_EXTENSION_RANGES * max(ranges_km), _WIDEST_EXTENSION_KM)
    return Mesh.around(sites, mesh_km, extension_km)
