"""Models that fit the body of real records and miss their tails."""

import numpy as np
import pytest
from scipy.stats import genextreme

import catmod
from tests.evidence import world

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]


class GevMargins(catmod.Margins):
    def __init__(self, sites, season, parameters):
        super().__init__(sites, season)
        self.own = parameters

    def exceedance(self, value, site, day, variable=0):
        return genextreme.sf(value, *self.own[:, site])

    def level(self, probability, site, day, variable=0):
        return genextreme.isf(probability, *self.own[:, site])


class FittedGev(catmod.FittedMarginal):
    sites: catmod.Sites
    parameters: catmod.Array

    def at(self, sites, season):
        if (index := sites.index_in(self.sites)).min() < 0:
            raise catmod.CatmodError("It knows only the observed sites.")
        return GevMargins(sites, season, self.parameters[:, index])


class Gev(catmod.Marginal):
    """A GEV fitted to all of each site's values."""

    name = "gev-of-all-values"
    fitted = FittedGev

    def fit(self, observations):
        columns = [v[np.isfinite(v)].astype(float) for v in observations.values[0].T]
        fits = [genextreme.fit(v, 0.01, loc=v.mean() - 2, scale=4) for v in columns]
        return FittedGev(sites=observations.sites, parameters=np.transpose(fits))


def validated(observations, marginal, dependence, folder):
    parts = {"marginal": {"use": marginal}, "dependence": {"use": "gaussian", **dependence}}
    recipe = {"observations": observations, **parts, "simulator": {"use": "windows", "years": 20}}
    event_set = catmod.run(recipe, folder / "set", workers=1)
    return event_set, catmod.validate(event_set).set_index("check")


def test_a_gev_of_all_dutch_gusts_is_too_severe(shared, tmp_path, monkeypatch):
    world.offer(monkeypatch, Gev)
    folder = shared / "data" / "netherlands_gust"
    files = {"path": folder / "observations.csv.gz", "sites": folder / "stations.csv"}
    observations = files | {"units": "0.1 m/s", "months": [12, 1, 2]}
    table = validated(observations, Gev.name, {"clustering": False}, tmp_path)[1]
    judged = table.loc[["return-levels", "annual-loss"]]
    assert (judged.doubtful | (judged.verdict == "fail")).all()
    assert (judged.ratio > 1).all()


def test_waves_thinned_to_one_a_day_are_too_mild_and_the_fit_says_so(shared, tmp_path):
    observations = {"path": str(shared / "data/celtic_sea_era5/*.nc"), "variables": ["swh"]}
    observations |= {"step_hours": 24, "resample": "thin"}
    event_set, table = validated(observations, "gpd", {}, tmp_path)
    assert table.verdict["tail-exceedances"] == "fail"
    assert table.upper["tail-exceedances"] < 1
    assert any("tail looks too light" in warning for warning in event_set.model.warnings)
