"""Seas that persist and drift: their law, and its recovery from synthetic records."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import ndtr

import catmod
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod_sea_state.spde.continuous import ContinuousSampler, DenseMap, MeshMap
from catmod_sea_state.spde.correlogram import Exceedances, Lags, correlogram
from catmod_sea_state.spde.dependence import Spde
from catmod_sea_state.spde.fitted import FittedSpde
from catmod_sea_state.spde.persistence import Persistence, TimeScale
from tests.plugins.sea_state import seas

BUOY = catmod.Sites(name=["buoy"], lon=[-30.0], lat=[45.0])
CELLS = seas.sea_cells(-140, -3, 1.0, 9, 6)


def hazard(step_hours, variables=1):
    names, units = ("height", "period")[:variables], ("m", "s")[:variables]
    return catmod.Hazard(variables=names, units=units, season={"step_hours": step_hours})


def record(scores, step_hours, sites=BUOY):
    """Scores (variable, step, site) from 1981 on, as a marginal that was known would give them."""
    times = np.datetime64("1981", "h") + step_hours * np.arange(scores.shape[1])
    data = catmod.Observations.from_arrays(hazard(step_hours, len(scores)), sites, times, scores)
    return catmod.Probabilities(data, ndtr(-scores), np.full(scores.shape, 0.02), True)


def years(model, sites, step_hours, count):
    season = catmod.Season(step_hours=step_hours)
    sampler = model.sampler(sites, season, season.steps_per_year)
    return np.hstack([seas.draw(sampler, season.steps_per_year, seed) for seed in range(count)])


def autoregression(lag_one, count, seed):
    noise = np.random.default_rng(seed).normal(size=count + 1000)
    return lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[1000:]


@given(hours=st.floats(0.1, 3000), step=st.sampled_from([0.5, 1, 6, 24]), smooth=st.booleans())
def test_a_time_scale_has_materns_correlation_at_any_step(hours, step, smooth):
    forward, gain, deviation = TimeScale(share=1, hours=hours, smooth=smooth).recursion(step)
    covariance = np.diag(deviation**2)
    after = forward @ covariance @ forward.T + np.outer(gain, gain)
    np.testing.assert_allclose(after, covariance, atol=1e-9)
    for lag in (1, 7):
        x, found = lag * step / hours, np.linalg.matrix_power(forward, lag) @ covariance
        assert found[0, 0] == pytest.approx((1 + smooth * x) * np.exp(-x), abs=1e-9)


def after_drift(space, drift, site, hours):
    """The exact correlation of a site now with every site later, were the pattern frozen."""
    loadings = drift.loadings(space.kernels(np.arange(space.size), 0))
    change = loadings.conj() * loadings[site] @ (np.exp(1j * drift.frequencies * hours) - 1)
    return space.correlation(np.array([site]))[0] + change.real


def test_drift_moves_the_correlation_at_its_velocity():
    velocity = (3 * KM_PER_DEGREE / 9, -KM_PER_DEGREE / 9)
    model = Spde(range_km=700, persistence_hours=60, drift_km_h=velocity).given(hazard(3))
    space, start = model.in_space(CELLS), 3 * 9 + 2
    three_east_one_south = space.correlation(np.array([start + 3 - 9]))[0]
    # The finest 2% of the variance stays behind: missed in one place, and found in another.
    found = after_drift(space, model.drift(space), start, 9)
    np.testing.assert_allclose(found, three_east_one_south, atol=0.05)


@pytest.mark.parametrize("mapping", [MeshMap, DenseMap.of])
def test_a_drifting_sea_arrives_downstream_and_keeps_its_law_in_space(mapping):
    options = {"range_km": (700, 900), "rho": 1, "nugget": 0.05, "mesh_km": 111}
    model = Spde(**options, persistence_hours=(60, 30), drift_km_h=(37, 0)).given(hazard(3, 2))
    space = model.in_space(CELLS)
    drift = model.drift(space)
    sampler = ContinuousSampler(
        mapping(space, drift), model.persistence.scales, 3, drift.frequencies
    )
    height, period = seas.draw(sampler, 16_000)
    middle = 2 * 9 + 4
    # 48,000 hours hold about 2,000 independent seas, so four standard errors are 0.09 in a
    # correlation of zero, and 0.13 in a variance.
    np.testing.assert_allclose([height.var(axis=0), period.var(axis=0)], 1, atol=0.13)
    for other, variable in ((height, 0), (period, 1)):
        expected = space.correlation(np.array([middle]), 0, variable)[0]
        np.testing.assert_allclose(height[:, middle] @ other / len(other), expected, atol=0.13)

    later, x = np.corrcoef(height[:-3, middle], height[3:].T)[0, 1:], 12**0.5 * 9 / 60
    expected = (1 + x) * np.exp(-x) * after_drift(space, drift, middle, 9)
    np.testing.assert_allclose(later, expected, atol=0.09)
    assert later[middle + 3] > later[middle - 3] + 0.4
    own = [np.mean(series[3:] * series[:-3]) / np.mean(series**2) for series in (height, period)]
    stated = model.autocorrelation(CELLS, np.array([9.0]))[:, 0]
    np.testing.assert_allclose(own, stated, atol=0.06)


def test_windows_are_pieces_of_one_sea():
    options = Spde(range_km=500, mesh_km=111, persistence_hours=40, drift_km_h=(20, 10))
    sampler = options.given(hazard(6)).sampler(CELLS, hazard(6).season, 50)
    windows = [range(7), range(7, 50), range(45, 52), range(150, 190)]
    whole = seas.draw(sampler, 190)
    for window, piece in zip(windows, sampler.draw(np.random.default_rng(1), windows), strict=True):
        np.testing.assert_array_equal(piece, whole[:, window])


def test_time_scales_and_stormy_years_are_recovered_at_one_buoy_with_gaps():
    count, rng = 30 * 2922, np.random.default_rng(1)
    year = np.arange(count) // 2922
    height = np.sqrt(0.9) * autoregression(0.9, count, 2) + np.sqrt(0.1) * rng.normal(size=30)[year]
    period = 0.6 * height + 0.8 * autoregression(0.5, count, 3)
    scores = np.array([height, period])[:, :, None]
    scores[:, rng.random(count) < 0.1] = np.nan
    fitted = Spde().fit(record(scores, 3))

    lags = np.array([1, 4, 16, 1000])
    lasting = np.var([height[year == each].mean() for each in range(30)])
    true = (1 - lasting) * 0.9**lags + lasting
    found = fitted.autocorrelation(BUOY, 3.0 * lags)
    # About 500 storms fix 1 - r to 6%: three standard errors.
    np.testing.assert_allclose(1 - found[0], 1 - true, rtol=0.18)
    np.testing.assert_allclose(found[0, -1], lasting, atol=0.03)
    np.testing.assert_allclose(1 - found[1], 1 - 0.36 * true - 0.64 * 0.5**lags, rtol=0.05)
    assert fitted.cross_correlation(BUOY)[0] == pytest.approx(0.6, abs=0.03)
    with pytest.raises(catmod.CatmodError, match="fitted to one site"):
        fitted.sampler(CELLS, hazard(3).season, 1)


def test_storms_that_pass_sooner_than_common_seas_keep_their_number():
    """The clock runs three times as fast above the 80% level, and the margins stay normal."""
    rng, value, series = np.random.default_rng(1), 0.0, np.empty(20 * 2922)
    for step, (shock, chance) in enumerate(zip(*rng.normal(size=(2, series.size)), strict=True)):
        proposed = 0.9 * value + np.sqrt(0.19) * shock
        value = series[step] = proposed if min(value, proposed) > 0.84 or chance > 0.43 else value
    data = record(series[None, :, None], 3)
    simulated = years(Spde().fit(data), BUOY, 3, 100)[0, :, 0]
    observed, found = (np.mean(np.diff(1 * (each > 2.054)) == 1) for each in (series, simulated))
    # The record's 400 upcrossings, in clusters of about two, have a standard error of 7%.
    assert found == pytest.approx(observed, rel=0.21)
    lags = Lags.of(data.observations)
    common = correlogram(lags, series[:, None])
    assert 1 - Exceedances.of(data, lags, [0]).correlogram(common)[0] > 2 * (1 - common[0])


def test_a_frozen_pattern_that_passes_over_a_grid_gives_its_velocity():
    """Plane waves of random wavenumber make a Gaussian field that shares no code with `spde`."""
    rng, count = np.random.default_rng(1), 4000
    wavenumbers = rng.standard_t(5, size=(200, 2)) / 400
    km = KM_PER_DEGREE * np.column_stack([CELLS.lon, CELLS.lat])
    frequencies = wavenumbers @ [25, -15] + rng.normal(size=200) / 40
    amplitudes = np.exp(
        1j * (2 * np.pi * rng.random(200) - np.outer(3 * np.arange(count), frequencies))
    )
    scores = (amplitudes @ np.exp(1j * wavenumbers @ km.T)).real / 10
    scores = np.sqrt(0.999) * scores + np.sqrt(0.001) * rng.normal(size=scores.shape)
    fitted = Spde(order=0).fit(record(scores[None], 3, CELLS))
    # Speeds are tried in steps of 25%.
    np.testing.assert_allclose(fitted.persistence.drift_km_h, [25, -15], atol=0.25 * 29)


def test_independent_steps_stay_so_and_show_no_drift():
    still = Spde(range_km=500, mesh_km=111)
    data = record(years(still.given(hazard(24)), CELLS, 24, 3), 24, CELLS)
    fitted = still.fit(data)
    assert fitted.persistence.drift_km_h is None
    assert fitted.autocorrelation(CELLS, np.array([24.0]))[0, 0] < 0.06  # four standard errors
    paper = Spde(range_km=500, mesh_km=111, time="independent").fit(data)
    assert paper.independent_steps and still.refit(paper, data).independent_steps


def test_a_yearly_time_scale_sets_each_years_mean():
    scales = (TimeScale(share=0.75, hours=0), TimeScale(share=0.25, hours=np.inf))
    model = FittedSpde(variables=("h",), fields=(), persistence=Persistence(scales=(scales,)))
    means = years(model, BUOY, 24, 400).reshape(400, 365).mean(axis=1)
    assert means.var() == pytest.approx(0.25 + 0.75 / 365, rel=4 * np.sqrt(2 / 400))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift_km_h": [30, 0]}, "together with `persistence_hours`"),
        ({"time": "independent", "persistence_hours": 48}, "Remove one"),
    ],
)
def test_options_of_time_that_disagree_are_refused(options, message):
    with pytest.raises(catmod.CatmodError, match=message):
        catmod.Recipe.load({"dependence": {"use": "spde", **options}})


def test_a_step_finer_than_the_records_is_refused():
    scores = np.random.default_rng(1).normal(size=(1, 2000, 1))
    scores[:, 1::2] = np.nan
    with pytest.raises(catmod.CatmodError, match="no two values are one step"):
        Spde().fit(record(scores, 3))


def test_a_stated_drift_that_would_come_round_again_is_warned_of():
    options = Spde(range_km=300, mesh_km=111, persistence_hours=200, drift_km_h=(80, 0))
    with pytest.warns(catmod.CatmodWarning, match="partly return"):
        options.given(hazard(6)).sampler(CELLS, hazard(6).season, 1)
