"""How near the default sea-state model comes to the return levels of synthetic seas."""

import numpy as np
from scipy.special import ndtr

import catmod
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde
from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import fit, simulate

PERIODS = np.array([2, 10, 100])
BUOYS, RECORD_YEARS, SIMULATED_YEARS, TRUE_CENTURIES = 60, 20, 1000, 100
GRIDS, CELLS = 16, seas.sea_cells(-140, -4, 3.0, 4, 4)


def levels(maxima):
    return np.quantile(maxima, 1 - 1 / PERIODS, axis=0)


def fitted_levels(margin, seed):
    record = seas.buoy(seas.storm_record(RECORD_YEARS, margin, seed))
    years = simulate(*fit(record), record.sites, record.hazard.season, SIMULATED_YEARS, seed)
    return levels([values[0].max() for values in years])


def latent_years(dependence, season, years, seed):
    sampler = dependence.sampler(CELLS, season, season.steps_per_year)
    for rng in np.random.default_rng(seed).spawn(years):
        yield next(sampler.draw(rng, [range(season.steps_per_year)]))


def grid_levels(marginal, dependence, season, years, seed):
    """The simulated levels, with shape (period, cell)."""
    margins, maxima = marginal.at(CELLS, season), np.zeros((years, len(CELLS)))
    for highest, (scores, _) in zip(
        maxima, latent_years(dependence, season, years, seed), strict=True
    ):
        step, site = np.nonzero(scores > 1.5)
        heights = margins.level(ndtr(-scores[step, site].astype(float)), site, season.days[step])
        np.maximum.at(highest, site, heights)
    return levels(maxima)


def stated_sea():
    """Refit the defaults to records of a sea with stated parameters, on a grid."""
    hazard = catmod.Hazard(variables=("hs", "tz"), units=("m", "s"), season={"step_hours": 6})
    marginal = LogNormal(median=(2.5, 8), log_sd=(0.35, 0.15)).given(hazard)
    dependence = Spde(range_km=900, rho=1, persistence_hours=60, mesh_km=167).given(hazard)
    season, errors = hazard.season, []
    true = grid_levels(marginal, dependence, season, 10 * SIMULATED_YEARS, 1000).mean(axis=1)
    times = np.arange("1981", str(1981 + RECORD_YEARS), 6, dtype="datetime64[h]")
    for seed in range(GRIDS):
        scores = np.hstack(list(latent_years(dependence, season, RECORD_YEARS + 1, seed)))
        values = np.exp(marginal.log_mean + marginal.log_sd * scores[:, : times.size])
        record = catmod.Observations.from_arrays(hazard, CELLS, times, values)
        found = grid_levels(*fit(record), season, SIMULATED_YEARS, 100 + seed)
        errors.append(100 * (np.median(found, axis=1) / true - 1))
    for period, level, error in zip(PERIODS, true, np.transpose(errors), strict=True):
        print(
            f"stated sea: the {period}-year level is {level:.1f} m; the mean error at the median "
            f"cell of {GRIDS} grids is {error.mean():+.1f}%, and its standard deviation "
            f"{error.std():.1f}%"
        )


def main():
    stated_sea()
    for margin in ("log-normal", "weibull"):
        centuries = (seas.storm_record(100, margin, 1000 + n)[0] for n in range(TRUE_CENTURIES))
        true = levels(np.ravel([century.reshape(100, -1).max(axis=1) for century in centuries]))
        errors = 100 * (np.array([fitted_levels(margin, seed) for seed in range(BUOYS)]) / true - 1)
        for period, level, error in zip(PERIODS, true, errors.T, strict=True):
            print(
                f"{margin}: the {period}-year level is {level:.1f} m; the median error of {BUOYS} "
                f"buoys is {np.median(error):+.1f}%, and its standard deviation {error.std():.1f}%"
            )


if __name__ == "__main__":
    main()
