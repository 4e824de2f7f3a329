"""Checks by network or column, and a portfolio that is unlike its nearest stations."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.evidence.validation.groups import by_group, parts_of
from catmod.evidence.validation.loss_checks import annual_loss
from catmod.evidence.validation.marginal_checks import exceedance_rates
from catmod.evidence.validation.validating import evidence_for
from tests.evidence import world


def two_networks(observations, folder, count=3):
    """The first few stations are a network of their own, and all have a `side`."""
    tables = []
    for name, own in (("small", np.arange(count)), ("large", np.arange(count, 12))):
        (folder / name).mkdir()
        part = observations.at_sites(own)
        sites = part.sites.model_copy(update={"covariates": {"side": (part.sites.lon > 10) * 1.0}})
        tables.append({"name": name, **world.write(replace(part, sites=sites), folder / name)})
    return tables


@pytest.mark.slow
def test_one_networks_miss_does_not_hide_in_the_total(tmp_path):
    observations = world.record(world.stations(12), 4, resolution=0, gaps=False)
    observations.values[0, :, :3] *= 0.85
    evidence = evidence_for(
        world.run(two_networks(observations, tmp_path), tmp_path / "set"), None, None, None
    )
    column, parts = parts_of(evidence, of_loss=True)
    (check,) = by_group(column, {name: [annual_loss(p, "loss")] for name, p in parts.items()})
    groups = check.table.set_index("group")
    assert (check.name, check.verdict) == ("loss-by-network", "fail")
    assert groups.verdict.to_dict() == {"small": "fail", "large": "pass"}
    assert groups.lower["large"] < 1 < groups.upper["large"]
    assert "Furthest out is small" in check.detail


@pytest.mark.usefixtures("quick")
def test_validate_groups_by_a_column_and_takes_the_options_of_losses(tmp_path):
    observations = world.record(world.stations(12), 4, seasons=6, gaps=False)
    events = world.run(
        two_networks(observations, tmp_path), tmp_path / "s", simulator={"years": 20}
    )
    sites = observations.sites
    book = {
        "exposure": pd.DataFrame(
            {"lon": sites.lon, "lat": sites.lat, "value": 1, "zone": [*"ab"] * 6}
        ),
        "vulnerability": pd.DataFrame({"intensity": [0, 60, 200], "damage_ratio": [0, 0, 1]}),
    }
    verdicts = catmod.validate(events, by="zone", wind_factor=2.2, **book).set_index("check")
    checks = json.loads((tmp_path / "s" / "validation.json").read_text())["checks"]
    tables = {check["name"]: pd.DataFrame(check["table"]) for check in checks}
    assert not verdicts.detail.str.contains("broke off").any()
    assert tables["annual-loss-by-zone"].group.tolist() == ["a", "b"]
    assert tables["return-levels-by-network"].group.tolist() == ["small", "large"]
    assert tables["annual-loss"].observed[0] > 0  # without the factor no gust does damage
    assert sorted(parts_of(evidence_for(events, None, None, None, by="side"), False)[1]) == [*"01"]
    with pytest.raises(catmod.CatmodError, match=r"no column 'sied'.* Did you mean 'side'"):
        catmod.validate(events, by="sied")
    with pytest.raises(catmod.CatmodError, match="`wind_factor` needs a portfolio"):
        catmod.validate(events, wind_factor=2)


@pytest.mark.slow
def test_a_town_below_a_summit_has_its_own_loss(tmp_path):
    sites = world.stations(6)
    height = np.array([2000.0, 0, 0, 0, 0, 0])
    observations = world.record(sites, 4, resolution=0, gaps=False)
    observations = replace(
        observations,
        sites=sites.model_copy(update={"covariates": {"elevation": height}}),
        values=observations.values + 0.01 * height,
    )
    towns = pd.DataFrame({"lon": sites.lon + 0.05, "lat": sites.lat, "elevation": 0, "value": 1e6})
    simulator = {"sites": towns.assign(station=[*"abcdef"]), "years": 300}
    events = world.run(
        world.write(observations, tmp_path), tmp_path / "s", {"lapse": 0.01}, {}, simulator
    )
    curve = pd.DataFrame({"intensity": [0, 27, 100], "damage_ratio": [0, 0, 1]})
    stated = catmod.loss_tables(events, towns, curve).events.loss.sum() / 300
    row = annual_loss(evidence_for(events, None, towns, curve), "").table.iloc[0]
    # The mean of 300 years has an error of 7%. At the summit's own gusts it would be 5 times more.
    assert row.simulated == pytest.approx(stated, rel=0.2)
    assert row.simulated_lower < row.observed < row.simulated_upper


def test_a_record_is_judged_in_its_own_climate(tmp_path):
    observations = world.record(world.stations(6), 4, seasons=24, resolution=0, gaps=False)
    observations.values[0, observations.year >= 12] *= 0.8
    marginal = {"use": "gpd", "reference_period": [1992, 2003]}
    events = world.run(
        world.write(observations, tmp_path), tmp_path / "s", marginal, {}, {"years": 1}
    )
    assert events.model.marginal.tails[0].departures[0].mean() > 1.5
    check = exceedance_rates(evidence_for(events, None, None, None), "")
    assert check.verdict == "pass"
    assert check.ratio == pytest.approx(1, abs=0.1)
