"""Sea states on reanalyses, and log-normal margins on station data."""

import numpy as np
import pytest
from scipy.special import ndtr

import catmod
from catmod.toolkit.neighbours import bilinear_weights
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde
from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import simulate, spells, steepness

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


def pacific(shared, months, **options):
    options = {"variables": ["swh", "mwp"], "step_hours": 24, "resample": "thin", **options}
    return catmod.read_observations(shared / "data/pacific_waves/*.nc", months=months, **options)


@pytest.mark.parametrize("variable", [0, 1])
def test_the_shipped_model_has_the_pacifics_regional_correlation(shared, root, variable):
    model = catmod.Model.load(root / "event_sets/models/pacific_sea_state")
    data = pacific(shared, [5, 6, 7])
    sites, season = data.sites, data.hazard.season
    scores = seas.draw(model.dependence.sampler(sites, season, 3000), 3000)
    margins = model.marginal.at(sites, season)
    simulated = margins.joint_levels(ndtr(-scores), np.arange(len(sites)), season.days[0])
    observed, found = (np.corrcoef(np.log(x[variable]).T).mean() for x in (data.values, simulated))
    # One standard error of that mean, from about 20 independent fields, is 0.08.
    assert found == pytest.approx(observed, abs=0.08)


@pytest.mark.integration
def test_the_shipped_celtic_model_has_the_records_storms(shared, root):
    model = catmod.Model.load(root / "event_sets/models/celtic_sea_state")
    data = catmod.read_observations(
        shared / "data/celtic_sea_era5/*.nc", variables=["swh", "mwp"]
    ).values[:, : 41 * 8760, 0]
    years = simulate(model.marginal, model.dependence, model.sites, model.hazard.season, 150)
    simulated, threshold = np.hstack(list(years)), np.quantile(data[0], 0.98)
    figures = [
        [
            spells(height, threshold)[0].size / height.size,
            np.median(height.reshape(-1, 8760).max(axis=1)),
            period[height > threshold].mean(),
        ]
        for height, period in (simulated, data)
    ]
    # Three standard errors of 41 years, which are 6%, 2.5% and 1%.
    assert (np.abs(np.divide(*figures) - 1) < [0.18, 0.075, 0.03]).all()
    assert (
        np.mean(steepness(*simulated[:, simulated[0] > threshold]) > steepness(*data).max()) < 1e-3
    )


def test_the_shipped_directions_are_the_datas_at_each_waypoint(shared, root):
    data = pacific(shared, [5, 6, 7], extras=["mwd"])
    stated = catmod.Recipe.load(root / "event_sets/pacific_sea_state.toml").metrics[-2]
    arrows = np.exp(1j * np.radians(data.extras["mwd"])).mean(axis=0)
    at_waypoints = bilinear_weights(data.sites, *np.transpose(stated.waypoints)) @ arrows
    np.testing.assert_allclose(stated.waves_from, np.degrees(np.angle(at_waypoints)), atol=1)


@pytest.mark.slow
def test_a_non_stationary_fit_scores_better_on_a_month_left_out(shared):
    early, july = (pacific(shared, months, variables=["swh"]) for months in ([5, 6], [7]))
    marginal = LogNormal(by_month=False).fit(early)
    stationary, varying = (
        Spde(order=order, blur=0)
        .fit(marginal.probabilities(early))
        .log_likelihoods(marginal.probabilities(july))["swh"]
        for order in (0, 2)
    )
    assert varying > stationary


@pytest.mark.slow
def test_six_caribbean_cells_give_a_bivariate_model(shared):
    source = {"path": str(shared / "data/caribbean_waves/*.nc"), "variables": ["swh", "mwp"]}
    model = catmod.fit(
        {"observations": source, "marginal": {"use": "log-normal"}, "dependence": {"use": "spde"}}
    )
    data = model.marginal.probabilities(catmod.read_observations(**source))
    scores = model.dependence.described(data).normal_scores()
    sampler = model.dependence.in_space(model.sites)
    observed = np.mean(scores[0] * scores[1], axis=0).mean()
    assert sampler.cross_correlation(np.arange(6)).mean() == pytest.approx(observed, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("dependence", ["spde", "gaussian"])
def test_log_normal_margins_run_on_irish_stations(shared, tmp_path, dependence):
    folder = shared / "data/ireland_wind"
    source = {"path": folder / "observations.csv.gz", "sites": folder / "stations.csv"}
    recipe = {
        "observations": {**source, "units": "knots", "months": [12, 1, 2]},
        "marginal": {"use": "log-normal", "quantile": 0.8},
        "dependence": {"use": dependence},
        "simulator": {"use": "windows", "years": 200},
    }
    catmod.run(recipe, tmp_path / "set", workers=1)
    rate = catmod.EventSet(tmp_path / "set").events().exceedance_area.sum() / (200 * 90 * 12)
    # Four standard errors, counting each of the 6,000 events as one value.
    assert rate == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / 6000))
