"""The checks of joint exceedances by region, and of the clustering of severe storms."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.evidence.validation import diversification_checks as checks
from catmod.evidence.validation.evidence import gather
from tests.evidence import world

rng = np.random.default_rng(0)
SITES = catmod.Sites(
    name=[f"S{i:02d}" for i in range(12)],
    lon=np.r_[rng.uniform(0, 4, 6), rng.uniform(8.5, 12, 6)],
    lat=np.r_[rng.uniform(46, 49, 6), rng.uniform(49, 53, 6)],
)


@pytest.fixture(scope="module")
def two_countries(tmp_path_factory):
    observations = world.record(SITES, seed=1, seasons=40, resolution=0, gaps=False)
    return observations, world.write(observations, tmp_path_factory.mktemp("two"))


@pytest.mark.integration
def test_the_figures_are_plain_counts_and_a_right_model_passes(two_countries, tmp_path):
    observations, table = two_countries
    evidence = gather(world.run(table, tmp_path / "set"))
    regional = checks.joint_by_region(evidence, "joint-by-region")
    clustering = checks.storm_clustering(evidence, "storm-clustering")
    assert regional.verdict == clustering.verdict == "pass"
    values = observations.values[0]
    above = values > np.quantile(values, 0.98, axis=0)
    together = above[:, :6].T.astype(float) @ above[:, 6:]
    found = regional.table.set_index("pairs").observed["DE with FR"]
    assert found == pytest.approx(together.mean() / above.sum(axis=0).mean())
    ssi = (np.maximum(values / world.threshold_at(SITES.lon) - 1, 0) ** 3).sum(axis=1)
    events = pd.Series(ssi).groupby([observations.year, observations.step // 3]).sum()
    counts = np.bincount(events.nlargest(20).index.get_level_values(0), minlength=40)
    found = clustering.table.set_index("return_period").observed[2]
    assert found == pytest.approx(counts.var(ddof=1) / counts.mean())


def test_one_country_has_no_regional_check(tmp_path):
    table = world.write(world.record(SITES.take(np.arange(6, 12)), 1, seasons=2), tmp_path)
    assert not checks.has_regions(
        gather(world.run(table, tmp_path / "set", simulator={"years": 1}))
    )


@pytest.mark.slow
def test_too_little_diversification_fails(two_countries, tmp_path):
    evidence = gather(world.run(two_countries[1], tmp_path / "set", dependence={"range_km": 900}))
    check = checks.joint_by_region(evidence, "joint-by-region")
    assert check.verdict == "fail" and check.table.set_index("pairs").ratio["DE with FR"] > 1.5


@pytest.mark.slow
def test_storms_that_do_not_cluster_fail(tmp_path, monkeypatch):
    monkeypatch.setattr(world, "SEASON_SHARE", 0.35)
    table = world.write(world.record(SITES, seed=1, seasons=40), tmp_path)
    evidence = gather(world.run(table, tmp_path / "set", dependence={"season_share": 0}))
    check = checks.storm_clustering(evidence, "storm-clustering")
    assert check.verdict == "fail" and check.ratio < 0.7
