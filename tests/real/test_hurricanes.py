"""Variograms and hurricanes on the meuse data, the Atlantic best tracks and Isaac's H*Wind."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import catmod
import catmod_variogram as cv
from catmod.toolkit.geometry import KM_PER_DEGREE
from catmod_cyclones.wind.report import ResidualReport
from catmod_variogram.report import VariogramReport

GULF = {"lon": [-98, -80], "lat": [18, 31], "step": 0.25}


@pytest.fixture(scope="module")
def hurdat(shared):
    return shared / "data/tracks/hurdat2-1851-2024-reassembled.txt"


@pytest.fixture(scope="module")
def extended(shared):
    return shared / "data/tracks/ebtrk_atlc_1988_2015.txt"


def test_meuse_is_as_in_gstat(shared):
    meuse = pd.read_csv(shared / "data/textbook/meuse.csv")
    empirical = cv.empirical_variogram(meuse.x, meuse.y, np.log(meuse.zinc), distance="planar")
    ends = empirical.table().iloc[[0, -1]][["pairs", "distance", "semivariance"]]
    np.testing.assert_allclose(ends, [[57, 79.292, 0.123448], [415, 1543.202, 0.574823]], rtol=1e-5)
    fitted = cv.fit_variogram(empirical, "spherical", weights="pairs-over-distance-squared")
    found = fitted.nugget, fitted.partial_sill, fitted.range
    assert found == pytest.approx((0.05066, 0.59061, 897.02), rel=2e-4)


def test_the_two_best_tracks_agree_on_katrina(hurdat, extended):
    whole, recent = cv.read_tracks(hurdat), cv.read_tracks(extended)
    assert (len(whole), whole["storm"].nunique(), len(recent)) == (55_230, 1991, 11_824)
    both = whole.merge(recent, on=["storm", "time"]).query("storm == 'AL122005'")
    assert len(both) > 25 and both["pressure_hpa_x"].min() == 902
    for name in ("lon", "lat", "wind_ms", "pressure_hpa"):
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=0.101)
    assert cv.complete_tracks(recent).filter(regex=r"^(?!r\d\d_)").notna().all(axis=None)


def test_isaac_is_stronger_to_the_right_of_its_track(shared):
    snapshot = cv.read_hwind(shared / "data/isaac_hwind/AL092012_0828_0730marine")
    lon, lat = np.meshgrid(snapshot.lon - snapshot.centre[0], snapshot.lat)
    east = KM_PER_DEGREE * lon * np.cos(np.radians(lat))
    north = KM_PER_DEGREE * (lat - snapshot.centre[1])
    near = np.hypot(east, north) < 300
    speed = np.hypot(snapshot.east_ms, snapshot.north_ms)[near]
    radius, angle = np.hypot(east, north)[near], np.degrees(np.arctan2(east, north))[near] - 314

    def error(side):
        def misfit(p):
            storm = {"deficit_hpa": 35, "translation_ms": 4.4, "lat": lat[near]}
            return (
                p[2] * cv.gradient_wind(radius, side * angle, holland_b=p[0], rmax_km=p[1], **storm)
                - speed
            )

        return np.sqrt(np.mean(least_squares(misfit, [1, 70, 0.9]).fun ** 2))

    assert error(1) < 0.8 * error(-1)


def test_the_papers_analysis_of_isaac_is_reported(shared, extended, tmp_path):
    options = {"path": str(shared / "data/isaac_hwind/*_0828_*"), "tracks": str(extended)}
    recipe = {
        "observations": options | {"points": 200},
        "marginal": {"use": "wind-residual"},
        "dependence": {"use": "variogram", "max_distance_km": 200, "bins": 10, "simulations": 19},
        "simulator": {"use": "cyclones", "tracks": str(extended), "storm": "Isaac 2012"},
    }
    recipe["simulator"] |= {"years": 2, "grid": GULF}
    event_set = catmod.run(recipe, tmp_path, workers=1)
    observations = catmod.read_observations(**recipe["observations"])
    evidence = catmod.Evidence(event_set, observations)
    sections = [*ResidualReport().sections(evidence), *VariogramReport().sections(evidence)]
    for section in sections:
        section.draw(Figure())
    assert len(sections) == 4
    each = sections[3].table
    # As the paper finds for Ivan: a model holds nearly all bins, and no correlation few.
    assert each[["exponential_inside", "gaussian_inside"]].max(axis=1).median() >= 9
    assert each["shuffled_inside"].median() < 5
