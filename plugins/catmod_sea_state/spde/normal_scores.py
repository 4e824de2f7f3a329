"""The observed fields on the normal scale: thinned in time, and cut into blocks without gaps."""

from dataclasses import dataclass

import numpy as np

from catmod import Array, CatmodError, Probabilities, Sites
from catmod_sea_state.spde.mesh import Mesh

_MOST_BLOCKS = 12
_BLOCK_BUDGET_NODES = 18_000  # each block costs a factorisation, so large meshes get few


@dataclass(frozen=True, eq=False)
class Block:
    """Fields with no gap at `nodes`. `scores` has shape (variable, node, field)."""

    nodes: Array
    scores: Array

    @property
    def count(self) -> int:
        return self.scores.shape[2]


def thinned_rows(step: Array, present: Array, step_hours: float, thin_hours: float) -> Array:
    """The rows with data, `thin_hours` apart, at the time of day that has the most of them."""
    stride = max(round(thin_hours / step_hours), 1)
    counts = present.sum(axis=1)
    phase = np.bincount(step % stride, counts).argmax()
    return np.flatnonzero((step % stride == phase) & (counts > 0))


def thinned_scores(data: Probabilities, thin_hours: float) -> Array:
    """Normal scores with shape (variable, field, site); NaN wherever any variable has a gap."""
    observations = data.observations
    present = np.isfinite(data.exceedance.sum(axis=0))
    step_hours = observations.hazard.season.step_hours
    rows = thinned_rows(observations.step, present, step_hours, thin_hours)
    return np.where(present[rows], data.normal_scores()[:, rows], np.nan).astype(float)


def complete_blocks(scores: Array, nodes: Array, mesh_size: int) -> list[Block]:
    """Cover as many values as a few blocks can, the largest first. No field is in two.

    `nodes` gives the node of each site in `scores`.
    """
    present = np.isfinite(scores[0])
    remaining = np.flatnonzero(present.any(axis=1))
    blocks: list[Block] = []
    while remaining.size and len(blocks) < np.clip(
        _BLOCK_BUDGET_NODES // mesh_size, 3, _MOST_BLOCKS
    ):
        by_fullness = np.argsort(-present[remaining].sum(axis=0), kind="stable")
        whole = np.logical_and.accumulate(present[remaining][:, by_fullness], axis=1)
        width = int((whole.sum(axis=0) * np.arange(1, nodes.size + 1)).argmax()) + 1
        sites, fields = np.sort(by_fullness[:width]), remaining[whole[:, width - 1]]
        blocks.append(Block(nodes[sites], scores[:, fields][:, :, sites].transpose(0, 2, 1)))
        remaining = np.setdiff1d(remaining, fields)
    return blocks


class NodeScores:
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
