"""Recover a known non-stationary sea state at the paper's size: 4,000 points, 600 fields, k = 4."""

import logging
import resource
import time

import numpy as np

from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.spde.parameters import Box
from tests.plugins.sea_state import seas


def main():
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sites = seas.north_atlantic()
    fields = [seas.wavy_field(1, 4, 1300, 3.66, 1e-3), seas.wavy_field(2, 4, 1500, 3.16, 5e-3)]
    rho = seas.wavy(3, 4, 0.5)
    rho[0, 0] = 1.2
    truth = seas.sampler(sites, fields, rho)
    observations = seas.observations(sites, seas.draw(truth, 600))

    started = time.process_time()
    marginal = LogNormal(tail="log-normal").fit(observations)
    fitted = Spde(order=4, time="independent").fit(marginal.probabilities(observations))
    minutes = (time.process_time() - started) / 60
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(sites):,} sea points, {len(fitted.mesh):,} nodes, 600 fields of each variable")
    print(f"fit: {minutes:.1f} CPU-minutes, peak memory {gigabytes:.2f} GB, blur {fitted.blurs}")

    found = fitted.in_space(sites)
    box, references = Box.around(sites), np.arange(0, len(sites), 41)
    for index, (true, field) in enumerate(zip(fields, fitted.fields, strict=True)):
        print(fitted.variables[index])
        for name in ("alpha", "nugget", "barrier"):
            print(f"  {name}: {getattr(field, name):.4g}, true {getattr(true, name):.4g}")
        ranges = [np.array(f.ellipses(box, sites.lon, sites.lat)[:2]) for f in (true, field)]
        errors = np.abs(ranges[1] / ranges[0] - 1)
        print(
            f"  local ranges, truly {ranges[0].min():.0f} to {ranges[0].max():.0f} km: "
            f"median error {np.median(errors):.1%}, largest {errors.max():.1%}"
        )
        maps = [each.correlation(references, index, index) for each in (truth, found)]
        print(f"  largest error in a correlation: {np.abs(maps[1] - maps[0]).max():.3f}")
    true, modelled = (each.cross_correlation(references) for each in (truth, found))
    print(
        f"pointwise cross-correlation, truly {true.min():.2f} to {true.max():.2f}: "
        f"root-mean-square error {np.sqrt(np.mean((modelled - true) ** 2)):.3f}"
    )


if __name__ == "__main__":
    main()
