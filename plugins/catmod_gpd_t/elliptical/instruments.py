"""Noise that a network's instruments add, which is kept out of the nugget."""

from collections.abc import Iterable, Mapping

import numpy as np

from catmod import Observations, log
from catmod_gpd_t.elliptical.spatial_fit import NOISE, Space, SpatialProblem
from catmod_gpd_t.gpd.regions import SAME_GROUND_KM, networks_apart_km
from catmod_gpd_t.maximum_likelihood import FreeParameter

_LEAST_GAIN, _CLEAR = 3.0, 2.0  # in held-out log-likelihood, and in its standard errors


def noise_parameters(networks: Iterable[str]) -> dict[str, FreeParameter]:
    return {NOISE + name: FreeParameter(0.0, 0.5, 0.0, 0.9) for name in networks}


def beside_another(observations: Observations) -> list[str]:
    """The networks on the same ground as an earlier one, so that their noise can be told apart."""
    if not observations.networks[1:]:
        return []
    names, _, km = networks_apart_km(observations)
    return names[np.tril(np.minimum(km, km.T) <= SAME_GROUND_KM, -1).any(axis=1)].tolist()


def noisy(
    problem: SpatialProblem, free: Mapping[str, FreeParameter], networks: Iterable[str]
) -> list[str]:
    """Those of the networks for which a noise of their own clearly helps on held-out seasons."""
    plain, found = problem.fit(Space({}), free), []
    base = problem.held_out(plain, free)
    for name in networks:
        both = {**free, **noise_parameters([name])}
        gains = problem.held_out(problem.fit(plain, both), both) - base
        if gains.sum() > max(_LEAST_GAIN, _CLEAR * gains.std(ddof=1) * np.sqrt(gains.size)):
            log.info("Network '%s' is noisier than those beside it, which is allowed for", name)
            found.append(name)
    return found
