"""Records that hold only windy days in their early years, mended from a synthetic reanalysis."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import boxcox, inv_boxcox, ndtri

import catmod
from catmod import CatmodError, CatmodWarning, Observations, Season
from catmod_gpd_t.gpd.infill import infill
from tests import toys
from tests.plugins.gpd_t.gpd.synthetic import WINTER, chances, stations, with_values

# The synthetic series have no leap days, and their tail is heavy enough to look like spikes.
pytestmark = pytest.mark.filterwarnings("ignore:.*(gaps stay open|flagged .spike)")
SITES, YEARS = stations(8), 24
MEAN, SD = 3.2, 0.65
TRUE_THRESHOLD = inv_boxcox(MEAN + SD * ndtri(0.98), 0.2)


@pytest.fixture(scope="module")
def data():
    """The complete gusts, the gusts as recorded, and the reanalysis."""
    uniform = chances(SITES, YEARS)
    weather = ndtri(uniform.values)
    local = ndtri(chances(SITES, YEARS, seed=1, stormy=True).values)
    gust = inv_boxcox(MEAN + SD * (np.sqrt(0.8) * weather + np.sqrt(0.2) * local), 0.2)
    unreported = (uniform.year[:, None] < 18) & (gust < 15) & (np.arange(8) < 5)
    recorded = np.where(unreported, np.nan, gust)
    return tuple(with_values(uniform, values) for values in (gust, recorded, 10 + weather))


def write(observations, path):
    table = pd.DataFrame(observations.values[0], columns=SITES.name)
    table.insert(0, "date", observations.times.astype("datetime64[D]").astype(str))
    table.to_csv(path, index=False)
    return str(path)


def test_a_recipe_with_infill_removes_the_bias_of_the_threshold(data, tmp_path):
    toys.register()
    sites = tmp_path / "sites.csv"
    pd.DataFrame({"station": SITES.name, "lon": SITES.lon, "lat": SITES.lat}).to_csv(
        sites, index=False
    )
    source = {"sites": str(sites), "units": "m/s", "months": [12, 1, 2], "censored_below": "none"}
    recipe = {
        "observations": {"path": write(data[1], tmp_path / "gusts.csv"), **source},
        "marginal": {"use": "gpd"},
        "dependence": {"use": "toy-common"},
    }
    biased = catmod.fit(recipe).marginal.at(SITES, WINTER)
    recipe["marginal"]["infill"] = {"path": write(data[2], tmp_path / "reanalysis.csv"), **source}
    catmod.fit({**recipe, "uncertainty": {"replicates": 2}}, tmp_path / "model")
    model = catmod.Model.load(tmp_path / "model")
    mended = model.marginal.at(SITES, WINTER)
    # The mean of five thresholds, each from 43 exceedances with a scale of 3.3: ± 0.23.
    assert biased.threshold[:5].mean() > TRUE_THRESHOLD + 2
    assert mended.threshold[:5].mean() == pytest.approx(TRUE_THRESHOLD, abs=0.9)
    assert model.marginal.summary()["exceedances"] == np.sum(data[1].values > mended.threshold)
    for fit in (model, *model.replicates):
        rate = fit.marginal.at(SITES, WINTER).parameters()["rate"]
        assert rate[:5].mean() == pytest.approx(0.02, rel=0.4)
    assert "reanalysis.csv" in model.inputs


def test_residuals_are_drawn_given_those_of_other_stations(data):
    gust, _, reanalysis = data
    gaps = (gust.year < 12)[:, None] & (np.arange(8) == 0) & np.isfinite(gust.values[0])
    filled = infill(with_values(gust, np.where(gaps, np.nan, gust.values)), 0, reanalysis, 0.2)
    expected = MEAN + SD * np.sqrt(0.8) * (reanalysis.values[0] - 10)
    drawn, true = ((boxcox(x, 0.2) - expected)[gaps] for x in (filled, gust.values[0]))
    # Independent draws would be uncorrelated with the truth, give or take 0.03.
    assert np.corrcoef(drawn, true)[0, 1] > 0.3
    assert drawn.std() == pytest.approx(SD * np.sqrt(0.2), rel=0.15)


def test_series_with_a_shorter_step_are_gathered_by_day(data):
    gust, recorded, daily = data
    times = (daily.times[:, None] + np.array([0, 12], "timedelta64[h]")).ravel()
    hazard = daily.hazard.model_copy(update={"season": Season(months=(12, 1, 2), step_hours=12)})
    swing = np.random.default_rng(0).random(daily.values.shape)
    values = np.stack([daily.values + swing, daily.values - swing], axis=2)
    filled = infill(recorded, 0, Observations.from_arrays(hazard, SITES, times, values), 0.2)
    known = np.isfinite(gust.values[0])
    assert np.corrcoef(filled[known], gust.values[0][known])[0, 1] > 0.75


def test_series_that_cannot_help_are_refused_or_noted(data):
    _, recorded, reanalysis = data
    far = replace(reanalysis, sites=SITES.model_copy(update={"lat": SITES.lat - 20}))
    with pytest.raises(CatmodError, match="km from the nearest"):
        infill(recorded, 0, far, 0.2)
    later = replace(reanalysis, times=reanalysis.times + np.timedelta64(36500, "D"))
    with pytest.raises(CatmodError, match="no station shares"):
        infill(recorded, 0, later, 0.2)
    with pytest.raises(CatmodError, match="no negative values"):
        infill(with_values(recorded, recorded.values - 20), 0, reanalysis, 0.2)
    with pytest.warns(CatmodWarning, match="gaps stay open"):
        infill(recorded, 0, reanalysis.of_years(np.arange(10, YEARS)), 0.2)
    with pytest.warns(CatmodWarning, match="explain only"):
        infill(recorded, 0, with_values(reanalysis, reanalysis.values[:, ::-1]), 0.2)
