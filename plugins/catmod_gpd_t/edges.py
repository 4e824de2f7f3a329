"""The nearest place on the edge of a network, for sites that lie outside it."""

import numpy as np

from catmod import Array


def nearest_edge(points: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The index of the segment nearest to each point of a plane, and the share of the way along."""
    least = np.full(len(points), np.inf)
    chosen, share = np.zeros(len(points), int), np.zeros(len(points))
    for index, (start, edge) in enumerate(zip(starts, ends - starts, strict=True)):
        along = ((points - start) @ edge / max(edge @ edge, 1e-300)).clip(0, 1)
        distance = np.hypot(*(points - (start + along[:, None] * edge)).T)
        closer = distance < least
        least[closer], chosen[closer], share[closer] = distance[closer], index, along[closer]
    return chosen, share
