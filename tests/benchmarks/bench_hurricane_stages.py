"""What each stage of the generator of tracks gains on years that its fit did not see.

`python -m tests.benchmarks hurricane_stages` needs the real data in CATMOD_SHARED. Its argument is
the number of splits in each basin (6), and a split takes about a minute.

A split leaves out a random third of the years. Each model then predicts how often 600 coastal
places had each of `WINDS_MS` in them, and is scored by the Poisson deviance. Every wind has a score
of its own, since a pooled one would barely see major hurricanes.
"""

import os
import sys
import warnings
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import catmod
from catmod_cyclones import read_tracks
from catmod_cyclones.catalogue.backtest import PastStorms
from catmod_cyclones.catalogue.climate import history
from catmod_cyclones.catalogue.counts import season_year
from catmod_cyclones.catalogue.local_winds import generated_storms, resampled_storms
from catmod_cyclones.tracks import calibration
from catmod_cyclones.tracks.generator_fit import fit_chain
from catmod_cyclones.tracks.local_sizes import fit_sizes
from catmod_cyclones.tracks.markov_chain import TERMS
from catmod_cyclones.wind.residual import WindResidual
from tests.real.hurricane_peaks import HURDAT, JTWC, places
from tests.real.test_hurricane_tracks import coastal_places

WINDS_MS = (25, 33, 42, 50)
GRADIENTS = np.arange(0, 160, 0.5)
PLAIN_FIELD = WindResidual(sd=3, land_factor=0.78, peak_excess=0)  # only tracks are on trial


def rates(storms, margins):
    """How often storms with these rates bring each wind to each site: (wind, site)."""
    swaths, site = margins.swaths(), np.arange(len(margins.sites))
    table = np.zeros((GRADIENTS.size, site.size))
    for storm, rate in storms:
        if (peak := swaths.peak(storm, 18)) is not None:
            table[np.minimum(2 * peak + 0.5, GRADIENTS.size - 1).astype(int), site] += rate
    chances = (margins.chance_above(wind, GRADIENTS[:, None]) for wind in WINDS_MS)
    return np.array([(table * chance).sum(axis=0) for chance in chances])


def models(climate, years):
    """Each model's name, and its storms with their yearly rates."""
    past = PastStorms.of(climate.record, years, climate.counts.first_month)
    yield "resampled", resampled_storms(climate, past, np.random.default_rng(0), 16)
    chain, resampled = fit_chain(climate.record), calibration.Resampled.of(climate.record)

    def generated(runs=100_000, **stages):
        own = climate.model_copy(update={"generator": chain.model_copy(update=stages)})
        return generated_storms(own, runs, np.random.default_rng(1))

    yield "chain", generated(20_000, calibration=np.zeros(TERMS))
    for name, sd in {"regional weights": 0, "weights": 1}.items():
        prior = {"_LOCAL_SD": 1.5 * sd, "_LANDFALL_SD": sd, "_TRIALS_PER_STORM": 200}
        with patch.multiple(calibration, **prior):
            weights = calibration.calibrate(chain.chain(), resampled).astype(np.float32)
        yield name, generated(calibration=weights)
    shift, scatter = fit_sizes(climate.record, climate.sizes)
    yield "sizes", generated(calibration=weights, size_shift=shift, size_scatter=scatter)


def deviances(whole, split):
    lon, lat = coastal_places(whole.record, 600)
    margins = PLAIN_FIELD.given(None).at(
        places(pd.DataFrame({"lon": lon, "lat": lat})), catmod.Season()
    )
    years, record = whole.counts.record_years, whole.record
    unseen = np.random.default_rng(split // 3).permutation(years.size) % 3 == split % 3
    out = np.isin(season_year(record.start, whole.counts.first_month), years[unseen])
    seen = rates(((s.hourly(), 1) for s in record.take(np.flatnonzero(out)).storms()), margins)
    counts = whole.counts.model_copy(update={"mean": (~out).sum() / (~unseen).sum()})
    fitted = whole.model_copy(
        update={"record": record.take(np.flatnonzero(~out)), "counts": counts}
    )
    for name, storms in models(fitted, years[~unseen]):
        mean = rates(storms, margins) * unseen.sum() + 0.01
        yield name, 2 * (seen * np.log((seen + 1e-12) / mean) - seen + mean).mean(axis=1)


def main(splits=6, *basins):
    warnings.simplefilter("ignore")
    shared, found = Path(os.environ["CATMOD_SHARED"]), {}
    for basin, split in product(basins or ("NA", "WP", "SP"), range(int(splits))):
        file = (HURDAT, {}) if basin == "NA" else (JTWC, {"basin": basin, "wind_units": "kt"})
        whole = history(read_tracks(shared / file[0], **file[1]), None, None, "auto")
        found |= {(basin, split, name): score for name, score in deviances(whole, split)}
    table = pd.DataFrame(found, WINDS_MS).T.rename_axis(["basin", "split", "model"])
    print(table.groupby(["basin", "model"]).mean().round(3))
    change = 100 * (np.log(table) - np.log(table.xs("weights", level="model")))
    print(
        "Percent above the weights'",
        change.groupby("model").agg(["mean", "sem"]).round(1),
        sep="\n",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
