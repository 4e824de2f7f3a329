"""Repeated [[observations]], on small synthetic networks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError, CatmodWarning, Recipe

RECIPE = """\
[[observations]]
name = "west"
path = "west.csv"
sites = "west_sites.csv"
units = "m/s"
months = [12, 1, 2]

[[observations]]
name = "east"
path = "east.csv"
sites = "east_sites.csv"
units = "0.1 m/s"
months = [12, 1, 2]

[marginal]
use = "gpd"
quantile = 0.95

[dependence]
use = "gaussian"
range_km = 100
smoothness = 0.8
nugget = 0.2
"""
DEPENDENCE = {"use": "gaussian", "range_km": 100, "smoothness": 0.8, "nugget": 0.2}


def network(name, lon, start, days, seed, unit=1.0, **keys):
    dates = pd.date_range(start, periods=days, name="date")
    gusts = 4 + 8 * np.random.default_rng(seed).weibull(2, (days, 2))
    sites = pd.DataFrame({"station": ["1", "2"], "lon": [lon, lon + 1], "lat": 52, "land": name})
    table = pd.DataFrame(gusts / unit, dates, ["1", "2"])
    return {"name": name, "path": table, "sites": sites, "units": "m/s", **keys}


@pytest.fixture
def folder(tmp_path):
    for each in (network("west", -8, "1990", 4000, 1), network("east", 5, "1995", 4000, 2, 0.1)):
        each["path"].to_csv(tmp_path / f"{each['name']}.csv")
        each["sites"].to_csv(tmp_path / f"{each['name']}_sites.csv", index=False)
    (tmp_path / "recipe.toml").write_text(RECIPE)
    return tmp_path


@given(st.integers(-400, 400), st.integers(40, 300), st.floats(0.8, 1.25))
def test_each_network_keeps_its_values_and_dates(shift, days, factor):
    first = network("a", 0, "2000-03-01", 200, 1)
    second = network("b", 9, pd.Timestamp("2000-03-01") + pd.Timedelta(days=shift), days, 2)
    both = catmod.read_observations([first, second | {"factor": factor}])
    assert both.sites.name.tolist() == ["a:1", "a:2", "b:1", "b:2"]
    assert both.sites.network.tolist() == both.sites.labels["land"].tolist() == list("aabb")
    table = pd.DataFrame(both.values[0], both.times)
    for columns, given_, times in (([0, 1], first, 1), ([2, 3], second, factor)):
        own = table[columns].dropna()
        assert (own.index == given_["path"].index).all()
        np.testing.assert_allclose(own, given_["path"] * times, rtol=1e-6)


def test_a_stored_model_reads_its_networks_again(folder):
    model = catmod.fit(folder / "recipe.toml", folder / "model")
    assert model.sites.name.tolist() == ["west:1", "west:2", "east:1", "east:2"]
    levels = model.marginal.tails[0].threshold.at_stations
    np.testing.assert_allclose(levels, 4 + 8 * np.log(20) ** 0.5, atol=1.0)  # 3.5 errors
    again = Recipe.load(
        {"observations": catmod.Model.load(folder / "model").recipe["observations"]}
    )
    assert again.observations.read().sites.network.tolist() == ["west"] * 2 + ["east"] * 2
    tables = catmod.inspect(folder / "recipe.toml")
    assert tables["Networks"].set_index("network")["first"].to_dict() == {
        "west": "1990-01-01",
        "east": "1995-01-01",
    }


def test_python_takes_a_list_and_keeps_the_networks_of_what_it_has_read():
    both = [network("a", 0, "2000", 1500, 1, height_m=10), network("b", 9, "2000", 4000, 2)]
    read = catmod.read_observations(both, months=[1, 2])
    assert [each.name for each in read.networks] == ["b", "a"]  # far the larger is the reference
    assert catmod.read_observations(read).networks == read.networks
    apart = [catmod.read_observations(**each, months=[1, 2]) for each in both]
    fits = [
        catmod.fit(both, months=[1, 2], marginal={"use": "gpd"}, dependence=DEPENDENCE),
        catmod.fit(apart, dependence=DEPENDENCE),
    ]
    pd.testing.assert_frame_equal(*(fit.return_levels(10) for fit in fits))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"0.1 m/s"', '"0.1 m/s"\nunit = 1', r"network 'east', line 13: .* Did you mean 'units'"),
        ('name = "east"\n', "", r"network 2, line 8: \[observations\] name: each of several"),
        ('"east"', '"west"', "two networks are named 'west'"),
        ('"east"', '"east"\nfactor = 0', "line 10: .* factor: .* greater than 0"),
        ("[12, 1, 2]", "[1, 2]", r"'east' has the months \[12, 1, 2\], but 'west' has .*\[1, 2\]"),
        ('"m/s"', '"mm"', "Make `variables` and `units` agree"),
    ],
)
def test_faults_name_the_network(folder, old, new, message):
    (folder / "recipe.toml").write_text(RECIPE.replace(old, new, 1))
    with pytest.raises(CatmodError, match=message):
        catmod.fit(folder / "recipe.toml")


def test_unlike_instruments_and_twins_are_noted():
    gusts = network("a", 0, "2000", 200, 1, averaging_seconds=3)
    with pytest.warns(CatmodWarning, match="'b' has `averaging_seconds` = 600, and 'a' 3"):
        catmod.read_observations([gusts, network("b", 9, "2000", 200, 2, averaging_seconds=600)])
    with pytest.warns(CatmodWarning, match="2 station.* in two networks, such as a:1 and b:1"):
        catmod.read_observations([gusts, gusts | {"name": "b"}])
    with pytest.warns(CatmodWarning, match="network 'a': .*excluded 200"):
        left = catmod.read_observations([gusts | {"exclude_values": [{"station": "a:2"}]}])
    assert left.sites.name.tolist() == ["a:1"]


@pytest.mark.integration
def test_a_storm_after_the_fits_end_is_rebuilt_from_the_stored_networks(folder):
    text = RECIPE.replace("months = [12, 1, 2]", "months = [12, 1, 2]\nend = 1999-12-31")
    (folder / "recipe.toml").write_text(text)
    catmod.fit(folder / "recipe.toml", folder / "model")
    recipe = {"model": folder / "model", "simulator": {"use": "windows", "years": 1}}
    rebuilt = catmod.reconstruct(recipe, folder / "storm", start="2000-01-10", end="2000-01-12")
    assert set(rebuilt.sites.name) == {"west:1", "west:2", "east:1", "east:2"}
    assert rebuilt.manifest.recipe["observations"]["networks"][1]["end"] == "2000-01-12"
