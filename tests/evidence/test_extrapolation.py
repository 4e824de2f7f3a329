import numpy as np
import pytest

import catmod
from catmod.evidence.validation.components import NewSites
from catmod.toolkit.terrain import elevation_m
from tests.evidence import world

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
GERMANY = {"lon": [7, 13], "lat": [47.4, 53], "step": 0.4}


def checks(folder, grid=GERMANY, **marginal):
    """Lowland stations, and two on summits of the Alps."""
    sites = world.stations(20)
    lon, lat = np.append(sites.lon, [10.98, 12.01]), np.append(sites.lat, [47.42, 47.7])
    heights = {"elevation": np.append(elevation_m(sites.lon, sites.lat), [2965, 1832])}
    sites = catmod.Sites(name=np.arange(22), lon=lon, lat=lat, covariates=heights)
    table = world.write(world.record(sites, 0, seasons=1), folder)
    simulator = {"years": 1} | ({"grid": grid} if grid else {})
    event_set = world.run(table, folder / "set", marginal, simulator=simulator)
    return {check.name: check for check in NewSites().checks(catmod.Evidence(event_set, None))}


def test_high_ground_that_gets_the_summits_gusts_is_doubted(tmp_path):
    found = checks(tmp_path, lapse=0.015)
    assert found["site-levels"].doubtful
    assert "2 summits" in found["site-levels"].detail
    assert (found["site-levels"].table.lat.head(5) < 47.9).all()
    assert "elevation beyond" in found["unrepresented-sites"].detail


def test_a_smooth_model_among_its_stations_is_not(tmp_path):
    assert [check.doubtful for check in checks(tmp_path).values()] == [False, False]


def test_a_grid_far_from_the_stations_is_doubted(tmp_path):
    check = checks(tmp_path, {"lon": [-9, 0], "lat": [38, 44], "step": 1})["unrepresented-sites"]
    assert check.doubtful
    assert "100.0% over" in check.detail


def test_a_set_at_its_stations_has_no_such_checks(tmp_path):
    assert not checks(tmp_path, grid=None)
