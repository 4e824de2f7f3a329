import numpy as np
import pytest

import catmod
from catmod_gpd_t.gpd.fitted import FittedGpd
from tests.benchmarks.bench_reconstruction import left_out, read, scores

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")


@pytest.mark.slow
def test_left_out_german_stations_beat_inverse_distance_weighting(shared, tmp_path, monkeypatch):
    known, find = {}, FittedGpd._error_covariance

    def once(self, variable):  # every storm opens its fold's model, and would work this out again
        if (key := self.tails[0].log_likelihood) not in known:
            known[key] = find(self, variable)
        return known[key]

    monkeypatch.setattr(FittedGpd, "_error_covariance", once)
    found = scores(left_out(read("germany"), tmp_path))
    assert found["RMSE"] < 0.75 * found["RMSE of IDW"]
    assert 0.85 < found["in the 90% interval"] < 0.95


@pytest.mark.slow
def test_a_buoy_pins_katrina_and_only_bounds_ivan_in_which_it_failed(shared, root, tmp_path):
    buoy = {"position": [-88.2, 29.2], "anemometer_height_m": 5}
    recipe = {
        "model": str(root / "event_sets/models/gulf_hurricane"),
        "observations": {"path": str(shared / "data/gulf_buoy_42040/*200[45]*"), **buoy},
        "simulator": {"use": "cyclones", "tracks": str(shared / "data/tracks/ebtrk*")},
    }
    spread = {}
    for start, end in (("2005-08-28", "2005-08-30"), ("2004-09-15", "2004-09-17")):
        rebuilt = catmod.reconstruct(recipe, tmp_path / start, start=start, end=end)
        wind, (peak,) = rebuilt.footprints()["wind"], rebuilt.table("stations")["peak"]
        assert wind.size == 100 and (wind > peak).all()  # a minute's peak is above eight minutes'
        spread[rebuilt.events()["name"][0]] = np.ptp(wind)
    assert spread["Katrina"] < 0.3 and spread["Ivan"] > 5
