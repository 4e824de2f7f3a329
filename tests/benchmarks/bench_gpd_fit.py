"""The CPU time of fitting `gpd`: the German threshold against evgam, and the paper's size.

evgam 1.0.0 took about 350 s for the same threshold. That figure is from another, loaded, machine.
"""

import os
import time
from datetime import date
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import catmod
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.gpd.domain import Domain
from catmod_gpd_t.gpd.rounding import Unrounded
from catmod_gpd_t.gpd.threshold import fit_threshold
from catmod_gpd_t.gpd.time_terms import Blocks
from tests.plugins.gpd_t.gpd.synthetic import observed, rounded, stations

EVGAM_SECONDS = 350
SHARED = Path(os.environ.get("CATMOD_SHARED", Path(__file__).parents[3] / "shared"))
OPTIONS = Gpd(covariates=["elevation"])


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def threshold_alone(observations):
    design = Domain.around(observations.sites, OPTIONS.covariates).design()
    unrounded = Unrounded.of(observations.values[0], observations.year)
    surface = fit_threshold(unrounded.spread, 0.98, design, Blocks.of(observations), True)
    return unrounded.between_steps(surface.at_stations)


def germany(folder):
    observations = catmod.read_observations(
        folder / "observations.csv.gz",
        sites=folder / "stations.csv",
        units="m/s",
        months=[12, 1, 2],
        start=date(1981, 12, 1),
        end=date(2014, 2, 28),
    )
    seconds = timed(threshold_alone, observations)[1]
    print(f"German threshold: {seconds:.2f} s, {EVGAM_SECONDS / seconds:,.0f} times evgam's speed")
    fitted, seconds = timed(OPTIONS.fit, observations)
    print(f"German margins, all told: {seconds:.2f} s")
    resample = observations.of_years(np.random.default_rng(0).integers(33, size=33))
    print(f"A refit to resampled winters: {timed(OPTIONS.refit, fitted, resample)[1]:.2f} s")


def main():
    folder = SHARED / "data" / "germany_gust"
    with threadpool_limits(1):
        if folder.is_dir():
            germany(folder)
        else:
            print("The German data are absent; CATMOD_SHARED names their folder")
        large = rounded(observed(stations(800), years=21, stormy=True), 0.1)
        print(f"800 synthetic stations, 21 winters: {timed(OPTIONS.fit, large)[1]:.1f} s")


if __name__ == "__main__":
    main()
