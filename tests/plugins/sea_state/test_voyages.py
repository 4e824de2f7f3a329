"""Waves, routes, and the metrics of a voyage."""

import numpy as np
import pytest
from scipy.integrate import quad

import catmod
from catmod.core.data.capabilities import Capabilities
from catmod.toolkit.geometry import KM_PER_DEGREE, great_circle_km
from catmod_sea_state.voyage.metrics import Broaching, Fatigue
from catmod_sea_state.voyage.route import Route
from catmod_sea_state.voyage.waves import GRAVITY, Overtaking, convert_period, spectral_moment
from tests.plugins.sea_state import seas

SITES = seas.sea_cells(177, -1, 1.0, 7, 3)
BOTH = catmod.Hazard(variables=("swh", "mwp"), units=("m", "s"))
EASTWARD = {"waypoints": [[178, 0], [-178, 0]], "speed_m_s": 10}
SECONDS = 4 * KM_PER_DEGREE * 100


def bretschneider(omega, height=6.0, peak_period=10.0):
    peak = 2 * np.pi / peak_period
    return 1.25 / 4 * height**2 * peak**4 * omega**-5.0 * np.exp(-1.25 * (peak / omega) ** 4)


def moment(order, low=0.05, high=np.inf):
    return quad(lambda omega: omega**order * bretschneider(omega), low, high)[0]


def prepare(metric, sites=SITES, hazard=BOTH, floor=-np.inf, **capabilities):
    levels = np.ones(len(sites)), np.full(len(sites), floor)
    return metric.prepare(
        catmod.Setting(hazard, sites, *levels, capabilities=Capabilities(**capabilities))
    )


def event(*steps):
    """An event in which each step has one (height, period) everywhere."""
    step, site = np.divmod(np.arange(len(steps) * len(SITES)), len(SITES))
    return catmod.Event(0, len(steps), step, site, np.array(steps, np.float32)[step].T)


def test_periods_are_those_of_the_spectrum():
    periods = {
        "Tz": (2 * np.pi * np.sqrt(moment(0) / moment(2)), 1.408),
        "Tm01": (2 * np.pi * moment(0) / moment(1), 1.296),
        "Te": (2 * np.pi * moment(-1) / moment(0), 1.167),
    }
    for kind, (period, ratio) in periods.items():
        assert convert_period(10.0, "Tp", kind) == pytest.approx(period)
        assert convert_period(1.0, kind, "Tp") == pytest.approx(ratio, abs=5e-4)
    for order in (0, 2, 3, 4):
        assert spectral_moment(order, 6, 10, (0.2, 3)) == pytest.approx(moment(order, 0.2, 3))


def test_fatigue_has_its_check_value_in_a_head_sea():
    measure = prepare(Fatigue(**EASTWARD, period="Tz", waves_from=90))
    assert measure(event((4, 8)))[""] / SECONDS == pytest.approx(1.0085e-8, rel=1e-4)
    assert measure(event((4, 8), (8, 8)))[""] / SECONDS == pytest.approx(4.5 * 1.0085e-8, rel=1e-4)
    assert measure(catmod.Event.empty(2)) == {"": 0.0}


def test_a_voyage_meets_the_sea_of_each_hour():
    """The voyage takes 12.4 hours, and fatigue goes as the cube of the height."""
    hourly = BOTH.model_copy(update={"season": catmod.Season(step_hours=1)})
    metric = Fatigue(**EASTWARD, period="Tz", waves_from=90)
    moving, frozen = (prepare(metric, hazard=hourly, continuous=each) for each in (True, False))
    calm, rising = moving(event((2, 8)))[""], [(2, 8)] * 4 + [(4, 8)] * 9 + [(9, 8)] * 11
    share = 3.5 * 3600 / SECONDS
    # The sea changes within one of the route's 100 stretches.
    assert moving(event(*rising))[""] == pytest.approx(calm * (8 - 7 * share), abs=0.07 * calm)
    assert moving(event(*rising[:5])) == moving(event(*rising))  # the last step's sea stays
    cubes = np.mean([(height / 2) ** 3 for height, _ in rising])
    assert frozen(event(*rising))[""] == pytest.approx(calm * cubes)
    with pytest.raises(catmod.CatmodError, match="peaks alone"):
        prepare(metric, continuous=True, peak_footprints=True)


def test_a_ship_that_outruns_the_waves_still_takes_damage():
    measure = prepare(Fatigue(**EASTWARD, period="Tz", waves_from=270))
    expected = 0.47 * 20**3 / 10**12.73 * (2 * np.pi * 10 / (GRAVITY * 16) - 1 / 4)
    assert measure(event((1, 4)))[""] / SECONDS == pytest.approx(expected)


def test_broaching_has_its_check_values_in_a_following_sea():
    totals = prepare(Broaching(**EASTWARD, period="Tp", waves_from=270))(event((6, 10)))
    assert totals["_overtaking"] / SECONDS == pytest.approx(0.01447, abs=5e-6)
    assert totals["_dangerous"] / totals["_overtaking"] == pytest.approx(0.0528, abs=5e-5)
    assert totals[""] / totals["_dangerous"] == pytest.approx(0.05 * (6 * 0.12957) ** 7.5, rel=1e-3)


def test_only_waves_from_astern_are_dangerous():
    quarter, ahead = (
        prepare(Broaching(**EASTWARD, period="Tp", waves_from=degrees))(event((6, 10)))
        for degrees in (190, 100)
    )
    assert quarter["_overtaking"] > 0 and quarter["_dangerous"] == 0
    assert set(ahead.values()) == {0}


def test_overtaking_waves_match_a_simulated_sea():
    """The sea and its slope at a ship, from 500 hours of random waves."""
    rng, speed, size, step = np.random.default_rng(1), 7.0, 2**22, 0.2
    omega = np.linspace(0.2, 3, 400_000)
    wavenumber = omega**2 / GRAVITY
    amplitude = np.sqrt(bretschneider(omega) * (omega[1] - omega[0]))
    amplitude = amplitude * (rng.normal(size=omega.size) + 1j * rng.normal(size=omega.size))
    place = np.round((wavenumber * speed - omega) * size * step / (2 * np.pi)).astype(int)
    spectra = np.zeros((2, size), complex)
    np.add.at(spectra, (slice(None), place), [amplitude, 1j * wavenumber * amplitude])
    level, slope = (size * np.fft.ifft(spectra)).real
    crossings = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    slopes = (slope[crossings] + slope[crossings + 1]) / 2
    slopes = slopes[slopes < 0]

    waves = Overtaking.of(6.0, 10.0, speed, (0.2, 3))
    # Four standard errors of a count and of a share, for about 25,000 waves.
    assert slopes.size / (size * step) == pytest.approx(waves.rate, rel=0.025)
    assert np.mean(slopes < -0.15) == pytest.approx(waves.slope_below(-0.15), abs=0.01)


def test_the_kind_of_period_is_converted():
    tp, te = (
        prepare(Broaching(**EASTWARD, period=kind, waves_from=270))(event((6, period)))
        for kind, period in (("Tp", 11.6656), ("Te", 10))
    )
    assert te == pytest.approx(tp, rel=1e-4)


def test_the_proxy_needs_the_height_alone():
    height = catmod.Hazard(variables=("swh",), units=("m",))
    proxy = prepare(Fatigue(**EASTWARD, baseline="proxy", waves_from=90), hazard=height)
    whole = Fatigue(**EASTWARD, period="Tz", waves_from=90)
    assert proxy(event((4,))) == pytest.approx(prepare(whole)(event((4, 7.5))))
    with pytest.raises(catmod.CatmodError, match="then a period in s"):
        prepare(whole, hazard=height)


def test_direction_and_conditional_mean_come_from_data():
    scores = np.random.default_rng(1).normal(size=(1, 60, 1)) * np.ones((2, 1, len(SITES)))
    either_side_of_north = np.resize([350.0, 10.0], (len(SITES), 60)).T
    known = seas.observations(SITES, scores, mwd=either_side_of_north)
    stated = Fatigue(waypoints=[[180, -1], [180, 1]], speed_m_s=10, period="Te", waves_from=0)
    learned = stated.model_copy(update={"waves_from": None, "baseline": "conditional-mean"})
    expected = stated.voyages(BOTH, SITES, None)(known.values)[""]
    np.testing.assert_allclose(learned.voyages(BOTH, SITES, known)(known.values[:1])[""], expected)


def test_a_route_follows_great_circles():
    route = Route([(-5.0, 50.0), (-70.0, 40.0)], 2000)
    assert route.length_km == pytest.approx(great_circle_km(-5, 50, -70, 40))
    assert route.lat.max() > 50.5  # it bows north
    clairaut = np.cos(np.radians(route.lat)) * np.sin(np.radians(route.heading_degrees))
    assert np.ptp(clairaut) < 1e-9 and clairaut[0] < 0
    assert route.between_waypoints([350, 10])[1000] == pytest.approx(360, abs=0.01)


def test_routes_over_land_or_off_the_grid_are_refused():
    coast = seas.sea_cells(-12, 50, 0.5, 16, 12)
    through_ireland = Fatigue(
        waypoints=[[-11, 53], [-5.5, 53]], speed_m_s=8, period="Te", waves_from=0
    )
    with pytest.raises(catmod.CatmodError, match=r"lat 53\.0\d the route is over land"):
        prepare(through_ireland, coast)
    with pytest.raises(catmod.CatmodError, match="km of the route are over land"):
        prepare(through_ireland, catmod.Sites.on_grid(coast.grid))
    with pytest.raises(catmod.CatmodError, match="outside the simulated sites"):
        prepare(through_ireland)
    with pytest.raises(catmod.CatmodError, match="same place"):
        Route([(0, 0), (0, 0)], 10)


def test_exceedances_alone_are_refused():
    with pytest.raises(catmod.CatmodError, match='keep = "all"'):
        prepare(Fatigue(**EASTWARD, period="Te", waves_from=0), floor=3.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waves_from": 0}, "`period` is missing"),
        ({"period": "Te"}, "direction is missing"),
        ({"period": "Te", "waves_from": [0, 1, 2]}, "one for each waypoint"),
        ({"period": "Te", "waves_from": 0, "baseline": "conditional-mean"}, "fitted to data"),
        ({"period": "Te", "waves_from": 0, "dangerous_slopes": [0.2, 0.4]}, "negative"),
    ],
)
def test_incomplete_options_are_refused_when_the_recipe_is_read(options, message):
    with pytest.raises(catmod.CatmodError, match=message):
        catmod.Recipe.load({"metrics": [{"use": "broaching", **EASTWARD, **options}]})
