"""The simulated field has the distribution that its sampler declares, and the papers' covariance.

Years are independent, so tolerances are four standard errors of the mean over years.
"""

import numpy as np
import pytest

import catmod
from catmod.toolkit.geometry import Projection
from catmod_hybrid_wind import Anomalies, WindClimate, kernel
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.sampling import moving_average
from tests.plugins.hybrid_wind import synthetic
from tests.plugins.hybrid_wind.synthetic import KERNEL, STORMS, assert_near, grid, latent_years

AUGUST = catmod.Season(months=(8,), step_hours=6)


def exact_covariance(monkeypatch, kernels, layout, season, steps):
    """The covariance of the values at `steps`, by feeding the linear map one impulse at a time.

    Only used for a lattice of one cell, where the impulses can go in as separate sites.
    """
    fed = 0

    def impulses(rng, shape):
        nonlocal fed
        _, sites, phases, knots = shape
        number = fed + np.arange(phases * knots).reshape(knots, phases).T
        fed += phases * knots
        return np.zeros(shape, np.float32) + (np.arange(sites)[:, None, None] == number).copy()

    monkeypatch.setattr(moving_average, "normals", impulses)
    average = moving_average.MovingAverage(kernels, layout, season, independent=True)
    weights = average.stream(None)(steps).astype(float)
    assert fed < len(layout.points)
    return weights @ weights.T


@pytest.mark.parametrize("duration", [5.0, 26.0, 100.0, 900.0])
def test_the_covariance_in_time_is_gaussian_to_the_documented_accuracy(monkeypatch, duration):
    kernels = kernel.kernel_matrix(np.full((12, 1), duration), (500, 500), (0, 0))
    layout = moving_average.Layout(np.zeros((800, 2)), lambda places: np.zeros(len(places), int))
    covariance = exact_covariance(monkeypatch, kernels, layout, AUGUST, range(124))
    lag = 6 * (np.arange(124)[:, None] - np.arange(124))
    assert np.abs(covariance - np.exp(-((np.pi * lag / duration) ** 2) / 2)).max() < 2e-3
    assert np.diag(covariance) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("extent", [4, 5, 7, 12, 25, 200])
def test_interpolation_keeps_the_variance_of_any_kernel(extent):
    weights = moving_average.interpolation_weights(6 + np.linspace(0, 0.99, 12), 14).astype(float)
    covariance = np.exp(-((np.pi * (np.arange(14)[:, None] - np.arange(14)) / extent) ** 2) / 2)
    assert np.einsum("pi,ij,pj->p", weights, covariance, weights) == pytest.approx(1, abs=1e-3)


def two_climates():
    """Two sites 220 km apart, with different kernels and anomalies; September's differ again."""
    sites = synthetic.points([0.0, 2.0], [0.0, 0.0])
    kernels = kernel.kernel_matrix(
        np.tile([20.0, 36.0], (12, 1)), [[700, 500], [1100, 600]], [[20, 0], [10, 5]]
    )
    count, theta = np.tile([6.0, 32.0], (12, 1)), np.tile([0.03, 0.01], (12, 1))
    count[8], kernels[8] = (0, 2), kernels[8] * 1.3
    return WindField(
        sites=sites,
        projection=Projection(lon=0, lat=0),
        months=(8, 9),
        spatial=True,
        share=np.ones((1, 12, 2)),
        kernels=kernels[None],
        nugget=np.zeros(1),
        anomaly_kernels=kernels,
        count=count,
        theta=theta,
    )


def test_different_kernels_have_the_covariance_40():
    field = two_climates().model_copy(update={"count": np.zeros((12, 2))})
    x = latent_years(field, field.sites, AUGUST, 600)[1]
    first, second = np.linalg.inv(field.kernels[0, 7])
    for lag in (-2, 0, 2):
        z = np.array([6 * lag, 222.39, 0])
        factor = 8 * np.sqrt(np.linalg.det(first @ second)) / np.linalg.det(first + second)
        expected = np.sqrt(factor) * np.exp(-(np.pi**2) * z @ np.linalg.solve(first + second, z))
        assert_near((x[:, 2:-2, 0] * x[:, 2 + lag : 122 + lag, 1]).mean(axis=1), expected)
        assert kernel.correlation(*field.kernels[0, 7], z) == pytest.approx(expected)


def test_each_site_and_month_has_exactly_its_own_law():
    field, season = two_climates(), catmod.Season(months=(8, 9), step_hours=6)
    sampler, x = latent_years(field, field.sites, season, 800)
    chance = sampler.latent.exceedance(x, np.arange(2), season.days[:, None])
    for month in (slice(0, 124), slice(124, None)):
        for share in (0.98, 0.5, 0.02, 1e-3):
            assert_near((chance[:, month] < share).mean(axis=1), share)


@pytest.mark.parametrize(("cells", "step", "years"), [(1, 1, 1000), (5, 1, 500), (14, 4, 40)])
def test_variance_and_kurtosis_do_not_depend_on_the_regions_size(cells, step, years):
    """From a point to 5,800 km across. The paper's scaling of N would lose 7% of the variance."""
    x = latent_years(synthetic.stated().dependence, grid(cells, cells, step), AUGUST, years)[1]
    assert_near((x**2).mean(axis=(1, 2)), 1.0)
    assert_near(((x**2) ** 2).mean(axis=(1, 2)), Anomalies(6, 0.03).kurtosis)


def test_the_pure_laplace_field_has_its_law():
    model = synthetic.stated(
        None, {"use": "hybrid", **KERNEL, "anomalies": "laplace", "kurtosis": 12}
    )
    sampler, x = latent_years(model.dependence, grid(2, 2, 5), AUGUST, 100)
    assert_near((x**2).mean(axis=(1, 2)), 1.0)
    for level in (0.1, 1.0, 4.0):
        assert_near((x > level).mean(axis=(1, 2)), sampler.latent.exceedance(level, 0, 220))


@pytest.mark.parametrize("storms", [{"anomalies": 0}, STORMS])
def test_rice_rates_match_counted_crossings(storms):
    two_scales = {**KERNEL, "duration_hours": [60, 14], "shares": [0.7, 0.3]}
    model = synthetic.stated(
        {**synthetic.HYBRID, **storms, "max_wind": 400},
        {"use": "hybrid", **two_scales, **storms},
        step_hours=3,
    )
    sites, levels = grid(1, 1, 1), np.array([4.0, 7.0, 10.0, 13.0, 18.0, 25.0])
    levels = levels[: 6 if storms["anomalies"] else 4]
    wind = synthetic.observe(model, sites, 200).values[0, :, 0]
    wind = wind[np.isfinite(wind)].reshape(200, -1, 1)
    counted = ((wind[:, :-1] <= levels) & (wind[:, 1:] > levels)).sum(axis=1)
    assert_near(counted, WindClimate(model, sites).storms(levels)["upcrossings"].to_numpy())


@pytest.mark.parametrize("storms", [{"anomalies": 0}, {"anomalies": 64, "theta": 0.03}])
def test_a_fine_grid_drifts_with_the_stated_velocity(storms):
    """On this grid the field is interpolated from a coarser lattice, in space and in time."""
    model = synthetic.stated(None, {"use": "hybrid", **KERNEL, "velocity_kmh": [-25, 10], **storms})
    season = catmod.Season(months=(2,), step_hours=3)
    x = latent_years(model.dependence, grid(30, 24, 0.25), season, 40)[1].reshape(40, -1, 24, 30)
    matrix, cell = kernel.kernel_matrix(26, (1080, 690), (-25, 10)), 27.799
    variance = (x**2).mean(axis=(1, 2, 3))
    assert_near(variance, 1.0)
    for steps, east, north in [(0, 8, 0), (0, 0, 8), (3, 8, 0), (3, 0, 8), (3, 0, 0)]:
        first, later = x[:, : 224 - steps, : 24 - north, : 30 - east], x[:, steps:, north:, east:]
        q = np.array([3 * steps, cell * east, cell * north])
        expected = np.exp(-(np.pi**2) * (q @ matrix @ q) / 2)
        assert_near((first * later).mean(axis=(1, 2, 3)) - expected * variance, 0.0)


def test_the_field_is_the_same_in_any_windows():
    scales = {**KERNEL, "duration_hours": [300, 60, 5], "velocity_kmh": [5, 0]}
    field = synthetic.stated(None, {"use": "hybrid", **scales, **STORMS}).dependence
    season, sites = catmod.Season(months=(12, 1), step_hours=3), grid(24, 20, 0.1)
    sampler = field.sampler(sites, season, 496)
    (whole,) = sampler.draw(np.random.default_rng(1), [range(496)])
    windows = [range(1), range(1, 30), range(20, 260), range(400, 407), range(495, 496)]
    for window, piece in zip(windows, sampler.draw(np.random.default_rng(1), windows), strict=True):
        assert np.abs(piece - whole[:, window]).max() < 1e-4


def test_a_masked_grid_is_the_whole_one_at_its_cells():
    field, sites = synthetic.stated().dependence, grid(30, 30, 0.1)
    kept = np.setdiff1d(np.arange(900), np.arange(40, 800, 7))
    whole, part = (latent_years(field, s, AUGUST, 1)[1] for s in (sites, sites.take(kept)))
    assert np.abs(part - whole[..., kept]).max() < 1e-4


def test_a_nugget_is_each_sites_own():
    field = synthetic.stated(None, synthetic.GAUSSIAN).dependence.with_nugget(0.3)
    x = latent_years(field, synthetic.points([0, 0.01], [0, 0]), AUGUST, 200)[1]
    assert_near((x**2).mean(axis=1), 1.0)
    assert_near(((x[..., 0] - x[..., 1]) ** 2).mean(axis=1), 0.6)


def test_a_region_of_too_many_lengths_is_refused():
    model = synthetic.stated(
        None, {**synthetic.GAUSSIAN, "lengths_km": [1, 1], "velocity_kmh": [0, 0]}
    )
    with pytest.raises(catmod.CatmodError, match="too many to simulate"):
        model.dependence.sampler(grid(3, 3, 20), AUGUST, 10)
