import numpy as np
import pytest

from catmod.toolkit import terrain
from catmod.toolkit.geometry import great_circle_km


@pytest.mark.parametrize(
    ("lon", "lat", "roughness_m"),
    [
        pytest.param(-40.0, 30.0, 0.0002, id="Atlantic"),
        pytest.param(-87.0, 43.0, 0.0002, id="Lake Michigan"),
        pytest.param(10.0, 25.0, 0.005, id="Sahara"),
        pytest.param(-101.5, 42.0, 0.03, id="Nebraska Sandhills"),
        pytest.param(-94.5, 42.8, 0.1, id="Iowa"),
        pytest.param(-65.0, -5.5, 1.0, id="Amazon"),
        pytest.param(139.72, 35.69, 1.0, id="Tokyo"),
        pytest.param(360 - 95.37, 29.76, 1.0, id="Houston, counted east"),
    ],
)
def test_well_known_places_have_the_roughness_of_their_cover(lon, lat, roughness_m):
    assert terrain.roughness_m(lon, lat) == roughness_m
    assert terrain.is_water(lon, lat) == (roughness_m == 0.0002)


def test_cities_are_built_up_and_forests_as_rough_are_not():
    tokyo_houston_amazon = [139.72, -95.37, -65.0], [35.69, 29.76, -5.5]
    assert terrain.is_built_up(*tokyo_houston_amazon).tolist() == [True, True, False]


def test_roughness_within_a_radius_rises_across_a_coast():
    across_miami = terrain.roughness_m([-79.8, -80.13, -80.28], 25.82, radius_km=5)
    assert across_miami[0] == pytest.approx(0.0002)
    assert across_miami[0] < across_miami[1] < 0.5 < across_miami[2]
    assert terrain.roughness_m([180, 0], [90, -80], radius_km=5) == pytest.approx([2e-4, 5e-3])


@pytest.mark.parametrize("lat", [0, 60])
def test_a_neighbourhood_is_a_disc_at_any_latitude(lat):
    def mean_distance(**options):
        def distance_km(x, y):
            return great_circle_km(179.9, lat, x, y)

        return terrain.neighbourhood(distance_km, 179.9, lat, 30, **options)

    assert mean_distance() == pytest.approx(20, rel=0.005)
    assert mean_distance(tapered=True) == pytest.approx(15, rel=0.005)
    assert mean_distance(quantile=0.25) == pytest.approx(15, rel=0.02)


def test_the_maps_agree_on_where_the_land_is():
    lon, lat = np.random.default_rng(0).uniform([-180, -60], [180, 70], (20_000, 2)).T
    assert np.mean(terrain.is_land(lon, lat) != terrain.is_water(lon, lat)) > 0.97
