import numpy as np
import pytest
from scipy.stats import norm

import catmod
from catmod_cyclones import gradient_wind, read_hwind
from catmod_cyclones.wind.residual import WindResidual
from catmod_cyclones.wind.swath import Swaths
from tests.plugins.cyclones import synthetic
from tests.plugins.cyclones.synthetic import storm
from tests.plugins.variogram.synthetic import grid, points

CHECK = {"deficit_hpa": 60, "holland_b": 1.3, "rmax_km": 40, "translation_ms": 5}


def test_georgious_check_values_mirror_in_the_south():
    assert gradient_wind(60, [90, -90], lat=30, **CHECK) == pytest.approx([47.42, 42.65], abs=0.005)
    assert gradient_wind(60, [90, -90], lat=-30, **CHECK) == pytest.approx(
        [42.65, 47.42], abs=0.005
    )


def test_the_eye_is_calm_and_finite():
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        wind = gradient_wind([0, 1e-9, 0, 5000], 90, lat=[20, 20, 0, 0], **CHECK)
    assert np.isfinite(wind).all() and wind[0] == wind[2] == 0


@pytest.mark.parametrize(
    ("lon", "lat", "rmax_km"),
    [((-143, -137), (19, 21), 12), ((177, 183), (-23, -26), 30), ((-140, -140.2), (20, 20), 80)],
    ids=["small and fast", "southern, on the date line", "large and stalled"],
)
def test_the_swath_is_the_formula_at_every_moment(lon, lat, rmax_km):
    """Against the plain formula every two minutes, so that beads would show."""
    track = storm(lon, lat, hours=14, rmax_km=rmax_km)
    rng = np.random.default_rng(0)
    sites = points(np.mean(lon) + rng.normal(0, 1, 150), np.mean(lat) + rng.normal(0, 0.8, 150))
    fine = track.at(np.linspace(0, 14, 421))
    centres = enumerate(zip(fine.lon, fine.lat, strict=True))
    expected = np.max([fine.gradient_wind(i, c, sites.lon, sites.lat) for i, c in centres], axis=0)
    np.testing.assert_allclose(Swaths(sites).peak(track), expected, rtol=0.01, atol=0.1)


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_the_peak_is_the_tracks_wind_on_the_strong_side(hemisphere):
    lat = 22.0 * hemisphere
    sites = grid((-120, -120), (lat - 1, lat + 1), 0.01)
    peak = Swaths(sites).peak(storm((-115, -125), (lat, lat)))
    assert 0.9 * peak.max() == pytest.approx(50, rel=0.005)
    assert (sites.lat[peak.argmax()] - lat) * 111.2 * hemisphere == pytest.approx(30, abs=2)


def test_skipping_weak_winds_changes_no_strong_one():
    swaths, track = Swaths(grid((-146, -134), (15, 25), 0.2)), storm((-135, -145), (18, 22))
    whole, quick = swaths.peak(track), swaths.peak(track, 20)
    np.testing.assert_array_equal(quick[whole > 20], whole[whole > 20])
    assert (quick <= whole).all() and (quick == 0).any()
    assert swaths.peak(storm((150, 140), (18, 22))) is None


def test_surface_factors_and_the_chance_of_a_wind():
    sites = points([-90.0, -92.0], [26.0, 33.0])
    fitted = WindResidual(sea_factor=0.8, land_factor=0.6, sd=3, bias=1).given(None)
    margins = fitted.at(sites, catmod.Season())
    site, gradient = np.arange(2), np.array([50.0, 10.0])
    assert margins.surface_wind(gradient, 0, site) == pytest.approx([41, 6 + 6 / 17.5])
    for i, wind in enumerate(margins.surface_wind(gradient, norm.isf(0.1), site)):
        assert margins.chance_above(wind, gradient)[i] == pytest.approx(0.1)
    for wind in (10, 40):
        assert margins.surface_wind(
            np.full(2, margins.least_gradient(wind)), np.inf, site
        ).max() == pytest.approx(wind)


@pytest.fixture(scope="module")
def analyses(tmp_path_factory):
    """Four analyses of a known storm: 0.8 times its gradient wind, 3 m/s up and down in turn."""
    folder = tmp_path_factory.mktemp("hwind")
    rows = ["time,lon,lat,pressure_hpa,rmax_km,holland_b"]
    for step in range(4):
        lat = 20.0 + step
        rows.append(f"2001-09-03 {6 * step:02}:00,-140,{lat},963,70,1.2")

        def wind(east, north, lat=lat, error=3 * (-1) ** step):
            return 0.8 * synthetic.northbound_wind(east, north, lat) + error * np.cos(east / 300)

        synthetic.write_hwind(folder / f"EP052001_0903_{6 * step:02}00marine", (-140, lat), wind)
    (folder / "track.csv").write_text("\n".join(rows))
    return folder


def test_hwind_files_are_read(analyses):
    snapshot = read_hwind(analyses / "EP052001_0903_0600marine")
    assert (snapshot.storm, snapshot.centre) == ("EP052001", (-140, 21))
    assert snapshot.time == np.datetime64("2001-09-03T06:00")
    expected = 0.8 * synthetic.northbound_wind(0, 0.9 * synthetic.KM, 21) - 3
    assert snapshot.speed_at(np.array([-140.0]), np.array([21.9])) == pytest.approx(
        expected, abs=1e-3
    )


def test_the_surface_factor_and_errors_are_recovered(analyses, tmp_path):
    recipe = synthetic.recipe(analyses / "track.csv", storm="track")
    del recipe["hazard"], recipe["marginal"]["sd"]
    recipe["marginal"]["wind_field"] = "georgiou"
    recipe["observations"] = {
        "path": str(analyses / "EP05*"),
        "tracks": str(analyses / "track.csv"),
        "points": 100,
    }
    recipe["dependence"] = {"use": "variogram", "model": "gaussian", "simulations": 9}
    with pytest.warns(catmod.CatmodWarning, match="-11% from its best track"):
        event_set = catmod.run(recipe, tmp_path, workers=1)
    fitted = event_set.model.marginal
    # Interpolating a 17 km grid costs about 0.1 m/s, and the mean of cos(x / 300) is 0.88.
    assert fitted.sea_factor == pytest.approx(0.8, abs=0.005)
    assert fitted.by_time.bias == pytest.approx([2.64, -2.64, 2.64, -2.64], abs=0.15)
    assert fitted.by_radius.count.sum() == 400


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("isaac.txt", lambda text: text, "Rename"),
        ("EP052001_1303_0000", lambda text: text, "Rename"),
        ("EP052001_0903_0000", lambda text: text[:-290], "cut short"),
        ("EP052001_0903_0000", lambda text: text.replace("NORTH LATITUDE C", "X"), "damaged"),
        ("EP052001_0903_0000", lambda text: "", r"not an H\*Wind"),
        ("EP052001_0910_0000", lambda text: text, "No track passes"),
    ],
)
def test_bad_analyses_are_refused(analyses, tmp_path, name, damage, message):
    (tmp_path / name).write_text(damage((analyses / "EP052001_0903_0000marine").read_text()))
    with pytest.raises(catmod.CatmodError, match=message):
        catmod.read_observations(tmp_path / name, use="hwind", tracks=analyses / "track.csv")
