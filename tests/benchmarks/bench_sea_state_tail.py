"""How near the default sea-state model comes to the return levels of synthetic buoys."""

import numpy as np

from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import fit, simulate

PERIODS = np.array([2, 10, 100])
BUOYS, RECORD_YEARS, SIMULATED_YEARS, TRUE_CENTURIES = 30, 20, 1000, 100


def levels(maxima):
    return np.quantile(maxima, 1 - 1 / PERIODS)


def fitted_levels(margin, seed):
    record = seas.buoy(seas.storm_record(RECORD_YEARS, margin, seed))
    years = simulate(*fit(record), record.sites, record.hazard.season, SIMULATED_YEARS, seed)
    return levels([values[0].max() for values in years])


def main():
    for margin in ("log-normal", "weibull"):
        centuries = (seas.storm_record(100, margin, 1000 + n)[0] for n in range(TRUE_CENTURIES))
        true = levels([century.reshape(100, -1).max(axis=1) for century in centuries])
        errors = 100 * (np.array([fitted_levels(margin, seed) for seed in range(BUOYS)]) / true - 1)
        for period, level, error in zip(PERIODS, true, errors.T, strict=True):
            print(
                f"{margin}: the {period}-year level is {level:.1f} m; the median error of {BUOYS} "
                f"buoys is {np.median(error):+.1f}%, and its standard deviation {error.std():.1f}%"
            )


if __name__ == "__main__":
    main()
