"""`student-t` and `gaussian`.

Each tolerance on a fitted parameter is four standard deviations of that estimate, measured over
8 to 12 other seeds of the same design.
"""

import numpy as np
import pytest
from scipy import stats

from catmod import CatmodError, CatmodWarning, Grid, Sites
from catmod_gpd_t.elliptical import Gaussian, StudentT
from catmod_gpd_t.pairwise_likelihood import joint_exceedance
from tests.plugins.gpd_t.reference import equation_3_4
from tests.plugins.gpd_t.simulated import (
    WINTER,
    censored,
    draw_years,
    exceedance,
    offsets,
    stations,
)

SPACE = {"range_km": (300, 200), "smoothness": 0.8, "nugget": 0.1}
MOTION = {"velocity_km_day": (300, 0), "velocity_sd_km_day": 0, "dispersion": 1}


@pytest.mark.parametrize("nu", [None, 4.0])
def test_joint_exceedance_matches_scipy(nu):
    edges = np.array([1, 0.1, 0.02, 0])
    correlation = np.sin(np.pi * (0.8 - 0.5))
    shape = [[1, correlation], [correlation, 1]]
    if nu:
        wanted = stats.multivariate_t(shape=shape, df=nu).cdf(
            stats.t.ppf(edges[1:3], nu), maxpts=200_000, random_state=0
        )
    else:
        wanted = stats.multivariate_normal(cov=shape).cdf(stats.norm.ppf(edges[1:3]))
    table = joint_exceedance(edges, nu)
    assert table[800, 1, 2] == pytest.approx(wanted, rel=1e-3)
    np.testing.assert_allclose(table[-1], np.minimum(edges[:, None], edges), atol=1e-7)


def test_recovers_space_and_nu_with_gaps_and_unequal_rates():
    sites, rng = stations(20), np.random.default_rng(100)
    smooth = equation_3_4(*offsets(sites), 0, ranges=(400, 200), angle=25, kappa=0.8)
    latent = rng.multivariate_normal(np.zeros(20), 0.85 * smooth + 0.15 * np.eye(20), (300, 90))
    latent /= np.sqrt(rng.chisquare(6, (300, 90, 1)) / 6)
    data = censored(sites, stats.t.sf(latent, 6), np.linspace(0.03, 0.07, 20), gaps=0.2)
    fit = StudentT(**MOTION).fit(data)
    assert fit.degrees_of_freedom == pytest.approx(6, abs=4 * 0.66)
    assert fit.range_km[0] == pytest.approx(400, abs=4 * 43)
    assert fit.range_km[1] == pytest.approx(200, abs=4 * 19)
    assert fit.angle_deg == pytest.approx(25, abs=4 * 1.2)
    assert fit.smoothness == pytest.approx(0.8, abs=4 * 0.067)
    assert fit.nugget == pytest.approx(0.15, abs=4 * 0.006)


def test_recovers_the_drift_its_spread_and_the_dispersion():
    sites = stations(12)
    motion = {"velocity_km_day": (300, -100), "velocity_sd_km_day": 120, "dispersion": 0.3}
    truth = Gaussian(**SPACE, **motion).given(WINTER)
    fields, latent = draw_years(truth, sites, 1, events=5000, seed=100)
    fit = Gaussian(**SPACE, clustering=False).fit(
        censored(sites, exceedance(latent, fields[0]), 0.2)
    )
    assert fit.velocity[0] == pytest.approx(300, abs=4 * 16)
    assert fit.velocity[1] == pytest.approx(-100, abs=4 * 5)
    assert np.sqrt(np.diag(fit.velocity_covariance)) == pytest.approx([120, 120], abs=4 * 17)
    assert np.diag(fit.dispersion) / [300**2, 200**2] == pytest.approx([0.3, 0.3], abs=4 * 0.07)


def test_clustering_is_recovered_and_leaves_the_margins_alone():
    sites, options = stations(12), {**SPACE, **MOTION, "degrees_of_freedom": 8}
    fields, latent = draw_years(StudentT(**options, clustering=0.15).given(WINTER), sites, 600)
    for chance in (0.5, 0.02, 0.001):
        yearly = (fields > stats.t.isf(chance, 8)).mean(axis=(1, 2, 3))
        assert abs(yearly.mean() - chance) < 4 * yearly.std() / np.sqrt(600)
    data = censored(sites, exceedance(latent, fields).reshape(600, 90, -1), gaps=0.2)
    assert StudentT(**options).fit(data).season_share() == pytest.approx(0.15, abs=4 * 0.016)
    assert StudentT(**options, clustering=False).fit(data).season_share() == 0


def test_independent_seasons_show_no_clustering():
    sites, rng = stations(5), np.random.default_rng(0)
    fixed = {**SPACE, **MOTION}
    shares = [
        Gaussian(**fixed).fit(censored(sites, rng.random((30, 90, 5)), gaps=0.2)).season_share()
        for _ in range(40)
    ]
    # An unbiased estimate falls below zero, and is held there, about half the time.
    assert abs(shares.count(0) - 20) < 4 * np.sqrt(40 / 4)


def test_one_chi_square_scales_all_days_of_an_event():
    options = {"range_km": 1, "smoothness": 0.5, "nugget": 1, "degrees_of_freedom": 5}
    fields, _ = draw_years(StudentT(**options).given(WINTER), stations(300), 1, events=500)
    # An event's mean square is then F-distributed; independent days would be far narrower.
    mean_square = np.square(fields[0]).mean(axis=(1, 2))
    assert stats.kstest(mean_square, stats.f(900, 5).cdf).pvalue > 0.001


def test_each_event_has_its_own_velocity():
    sites, draws = stations(6), 4000
    motion = {"velocity_km_day": (200, 0), "velocity_sd_km_day": (300, 0), "dispersion": 0}
    fields, _ = draw_years(Gaussian(**SPACE, **motion).given(WINTER), sites, 1, 2, draws)
    speeds = 200 + 300 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    model = {"ranges": (300, 200), "kappa": 0.8, "dispersion": 0}
    each = [equation_3_4(*offsets(sites), 1, velocity=(v, 0), **model) for v in speeds]
    wanted = 0.9 * np.mean(each, axis=0)
    got = fields[0, :, 0].T @ fields[0, :, 1] / draws
    assert (np.abs(got - wanted) < 4 * np.sqrt((1 + 2 * wanted**2) / draws)).all()


@pytest.mark.parametrize("gridded", [False, True])
def test_another_nugget_keeps_the_underlying_field(gridded):
    grid = Grid(west=5, south=47, lon_step=0.2, lat_step=0.2, columns=30, rows=30)
    sites = Sites.on_grid(grid) if gridded else stations(40)
    model = StudentT(**SPACE, degrees_of_freedom=9, velocity_sd_km_day=99, clustering=0.2).given(
        WINTER
    )
    smooth, noise, half = (
        draw_years(model.with_nugget(n), sites, 2, events=4)[0] for n in (0, 1, 0.5)
    )
    # On a grid about 1% of the smooth variance is white, and adds to the nugget in squares.
    misfit = half - np.sqrt(0.5) * (smooth + noise)
    assert misfit.std() < (np.sqrt(0.5 * 0.014) * smooth.std() * 1.2 if gridded else 1e-5)


def test_velocities_come_from_a_table(tmp_path):
    rng = np.random.default_rng(0)
    own = rng.normal([600, 100], [200, 80], (400, 2))
    fixes = np.repeat(own, 50, axis=0) + rng.normal(0, 100, (20_000, 2))
    rows = [f"s{i // 50},{east:.2f},{north:.2f}" for i, (east, north) in enumerate(fixes)]
    (tmp_path / "v.csv").write_text("\n".join(["storm,east_km_day,north_km_day", *rows]))
    model = Gaussian(**SPACE, velocities=tmp_path / "v.csv").given(WINTER)
    assert model.velocity == pytest.approx(fixes.mean(axis=0), abs=0.01)
    spread = np.sqrt(np.diag(model.velocity_covariance))
    assert spread == pytest.approx([200, 80], rel=4 / np.sqrt(2 * 400))
    assert np.diag(model.dispersion) == pytest.approx([2e4, 2e4], rel=4 * np.sqrt(2 / 19_600))


def test_thin_data_are_refused_or_flagged():
    uniform = np.random.default_rng(0).random((3, 90, 3))
    with pytest.raises(CatmodError, match="too few exceedances"):
        StudentT().fit(censored(stations(3), uniform, 0.01))
    with pytest.warns(CatmodWarning) as caught:
        StudentT(**MOTION).fit(censored(stations(3), uniform, 0.2))
    said = " ".join(str(warning.message) for warning in caught)
    assert "say little about spatial" in said and "cannot show how storms cluster" in said
    with pytest.raises(CatmodError, match="needs smoothness, nugget, degrees_of_freedom"):
        StudentT(range_km=100).given(WINTER)
