"""Steps that were put into synthetic records."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning, Season
from catmod.inputs.readers.steps import ALONE, NEIGHBOURS, SHARED, find_steps
from tests.plugins.gpd_t.gpd.synthetic import observed, stations

pytestmark = pytest.mark.filterwarnings("ignore:.*flagged 'spike'")
SITES = stations(20)
WHOLE = observed(SITES, stormy=True, season=Season(months=(10, 11, 12, 1, 2, 3)))
DEPENDENCE = {"use": "gaussian", "range_km": 100, "smoothness": 0.8, "nugget": 0.2}


def stepped(observations, site, year, size):
    values = observations.values.copy()
    values[0, observations.times < np.datetime64(f"{year}-01-01"), site] *= size
    return replace(observations, values=values)


def test_a_sound_network_has_none():
    assert find_steps(WHOLE).empty
    assert find_steps(WHOLE.at_sites([0])).empty


# An estimate has an error of 2.5% here, and a step must be 5 errors to be found. These are over 8.
@given(st.integers(0, 19), st.integers(1988, 2002), st.sampled_from([0.7, 0.8, 1.25, 1.4]))
def test_a_step_is_put_at_its_station_and_date(site, year, size):
    (step,) = find_steps(stepped(WHOLE, site, year, size)).itertuples()
    assert (step.station, step.against) == (SITES.name[site], NEIGHBOURS)
    assert abs((step.date - date(year, 1, 1)).days) <= 731  # two seasons
    assert step.before_percent == pytest.approx(100 * (size - 1), abs=3.5 * step.error_percent)


def test_a_step_of_the_whole_network_or_a_lone_station_is_told_apart():
    (shared,) = find_steps(stepped(WHOLE, slice(None), 1995, 1.5)).itertuples()
    assert (shared.station, shared.against) == ("all of them", SHARED)
    (lone,) = find_steps(stepped(WHOLE.at_sites([0]), 0, 1995, 1.5)).itertuples()
    assert lone.against == ALONE


def test_the_fit_warns_and_a_recipe_mends():
    record = stepped(WHOLE.at_sites(np.arange(10)), 3, 1995, 1.25)
    with pytest.warns(CatmodWarning, match=r"at S0-3, where the values before .* 2\d% higher"):
        catmod.fit(record, dependence=DEPENDENCE)
    with pytest.warns(CatmodWarning, match="scaled the values before 1 step"):
        adjusted = catmod.read_observations(record, steps="adjust")
    ratio = adjusted.values[0] / WHOLE.values[0, :, :10]
    np.testing.assert_allclose(np.nanmean(ratio, axis=0), 1, atol=0.02)
    with pytest.warns(CatmodWarning, match="left out the values before 1 step"):
        dropped = catmod.read_observations(record, steps="drop")
    assert np.isnan(dropped.values[0, dropped.year < 13, 3]).all()
    known = [{"station": "a:S0-3", "date": date(1995, 1, 1), "factor": 0.8}]
    model = catmod.fit(record, name="a", steps=known, dependence=DEPENDENCE)
    again = catmod.Recipe.load({"observations": model.recipe["observations"]}).observations.read()
    np.testing.assert_allclose(again.values, WHOLE.values[..., :10])
    with pytest.raises(CatmodError, match="`steps`: there is no station 'a:S0-3'"):
        catmod.read_observations(record, steps=known)
    with pytest.raises(CatmodError, match=r'steps: give "adjust", "drop"'):
        catmod.read_observations(record, steps="fix")
