"""From one synthetic buoy's file to storms with the right number, height and period."""

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod_sea_state import EnvironmentalContours, SpdePersistence
from tests.plugins.sea_state import seas
from tests.plugins.sea_state.scoring import spells, steepness

pytestmark = pytest.mark.integration
NAMES = ["wave height", "period"]


@pytest.fixture(scope="module")
def record():
    return seas.buoy(seas.storm_record(30, "weibull"))


@pytest.fixture(scope="module")
def event_set(record, tmp_path_factory):
    folder = tmp_path_factory.mktemp("buoy")
    columns = dict(zip(NAMES, record.values[:, :, 0].round(3), strict=True))
    table = pd.DataFrame({"time": record.times, "lon": -30, "lat": 45, **columns})
    table.to_csv(folder / "buoy.csv", index=False)
    units = dict(zip(NAMES, "ms", strict=True))
    recipe = {
        "observations": {"path": folder / "buoy.csv", "variables": NAMES, "units": units},
        "marginal": {"use": "log-normal"},
        "dependence": {"use": "spde"},
        "simulator": {"use": "storms", "hours": 72, "years": 500},
    }
    return catmod.run(recipe, folder / "set", workers=1)


def test_storms_have_the_true_number_and_yearly_maxima(event_set):
    true = seas.storm_record(500, "weibull", seed=2)[0]
    threshold, events = event_set.setting.threshold[0], event_set.events()
    # The record's 300 storms fix their rate to 6%. The clause merges what two calm days do.
    assert len(events) == pytest.approx(spells(true, threshold, 16)[0].size, rel=0.18)
    levels = np.quantile(event_set.annual("peak", "max"), [0.5, 0.9])
    # Thirty years fix these two levels to 2.5% and 4%: three standard errors.
    expected = np.quantile(true.reshape(500, -1).max(axis=1), [0.5, 0.9])
    assert (np.abs(levels / expected - 1) < [0.075, 0.12]).all()


def test_each_peak_is_stored_with_a_period_that_waves_can_have(event_set, record):
    height, period = event_set.footprints()[NAMES].to_numpy().T
    assert steepness(height, period).max() < 1.025 * steepness(*record.values).max()
    # In truth, this is a standard normal at any height. Its sd is fitted to 300 storms' seas.
    score = np.log((0.065 / steepness(height, period) - 1) * height / 3) / 0.7
    assert (score.mean(), score.std()) == pytest.approx((0, 1), abs=3 / np.sqrt(300))


def test_the_report_shows_contours_and_the_correlation_in_time(event_set, record):
    from matplotlib.figure import Figure

    evidence = catmod.Evidence(event_set, record)
    (contours,) = EnvironmentalContours().sections(evidence)
    (time,) = SpdePersistence().sections(evidence)
    assert list(contours.table) == ["return_period", *NAMES]
    assert contours.table[NAMES[0]].is_monotonic_increasing
    assert time.table.groupby("variable").share.sum().tolist() == pytest.approx([1, 1])
    for section in (contours, time):
        section.draw(figure := Figure())
        assert figure.axes[0].lines


def test_storms_are_not_cut_from_a_stored_model_with_independent_steps(root, tmp_path):
    recipe = {"model": root / "tests/formats/version_1/models/spde", "simulator": {"use": "storms"}}
    with pytest.raises(catmod.CatmodError, match="windows"):
        catmod.run(recipe, tmp_path / "set", years=1, workers=1)
