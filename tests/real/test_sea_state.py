"""Sea states on reanalyses, and log-normal margins on station data."""

import numpy as np
import pytest

import catmod
from catmod.toolkit.neighbours import bilinear_weights
from catmod_sea_state.lognormal import LogNormal
from catmod_sea_state.spde.dependence import Spde

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


def pacific(shared, months, **options):
    options = {"variables": ["swh", "mwp"], "step_hours": 24, "resample": "thin", **options}
    return catmod.read_observations(shared / "data/pacific_waves/*.nc", months=months, **options)


def test_the_shipped_model_has_the_pacifics_regional_correlation(shared, root):
    model = catmod.Model.load(root / "event_sets/models/pacific_sea_state")
    data = pacific(shared, [5, 6, 7])
    sampler = model.dependence.sampler(data.sites, data.hazard.season, 1)
    some = np.arange(0, len(data.sites), 5)
    for index, logs in enumerate(np.log(data.values)):
        observed = np.corrcoef(logs.T)[some].mean()
        # One standard error of that mean, from about 20 independent fields, is 0.08.
        assert sampler.correlation(some, index, index).mean() == pytest.approx(observed, abs=0.08)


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
    scores = model.marginal.probabilities(catmod.read_observations(**source)).normal_scores()
    sampler = model.dependence.sampler(model.sites, model.hazard.season, 1)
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
    with pytest.warns(catmod.CatmodWarning, match="far too heavy"):  # wind is not log-normal
        catmod.run(recipe, tmp_path / "set", workers=1)
    rate = catmod.EventSet(tmp_path / "set").events().exceedance_area.sum() / (200 * 90 * 12)
    # Four standard errors, counting each of the 6,000 events as one value.
    assert rate == pytest.approx(0.2, abs=4 * np.sqrt(0.2 * 0.8 / 6000))
