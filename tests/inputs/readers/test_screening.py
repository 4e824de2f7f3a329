"""Faults are planted in synthetic weather, in which nothing else may be flagged."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from catmod import CatmodError, CatmodWarning, Hazard, Observations, Sites, screen

DAYS = np.datetime64("1990-01-01") + np.arange(3650)
SITES = Sites(name=list("ABCDEFGH"), lon=8 + np.arange(8) / 2, lat=np.full(8, 50))


@pytest.fixture
def gusts():
    """Correlated Weibull gusts; the last station is a summit with twice the wind."""
    rng = np.random.default_rng(1)
    latent = 0.9 * rng.standard_normal((DAYS.size, 1))
    latent = latent + np.sqrt(0.19) * rng.standard_normal((DAYS.size, 8))
    return (np.array([11] * 7 + [22]) * (-np.log(ndtr(latent))) ** (1 / 2.3)).round(1)


def flags(values, unit="m/s"):
    hazard = Hazard(variables=("value",), units=(unit,))
    sites = SITES.take(np.arange(values.shape[1]))
    table = screen(Observations.from_arrays(hazard, sites, DAYS, values))
    row = np.searchsorted(DAYS, table.time.to_numpy().astype("datetime64[D]"))
    return set(zip(row.tolist(), table.station, table.flag, strict=True))


@pytest.mark.parametrize("resolution", [0.1, 1, 3])
def test_sound_weather_is_not_flagged_however_it_is_rounded(gusts, resolution):
    assert flags((gusts / resolution).round() * resolution) == set()


def test_a_spike_is_flagged_but_a_storm_that_neighbours_felt_is_not(gusts):
    gusts[99:102], gusts[199:202] = 10, 10
    gusts[100, 2] = 45
    gusts[200, 1:4] = 36, 45, 33
    assert flags(gusts) == {(100, "C", "spike")}


def test_a_lone_station_needs_a_greater_spike(gusts):
    gusts[99:102], gusts[199:202] = 10, 10
    gusts[100], gusts[200] = 35, 70
    assert flags(gusts[:, :1]) == {(200, "A", "spike")}


def test_codes_and_impossible_values(gusts):
    gusts[10:15, 0] = -999, 999.9, 99.9 * 1852 / 3600, -5, 140
    gusts[20, 7] = 99.9 * 1852 / 3600  # an ordinary gust on the summit
    gusts[20, :7] = 25
    expected = ["sentinel"] * 3 + ["impossible"] * 2
    assert flags(gusts) == {(10 + i, "A", flag) for i, flag in enumerate(expected)}


def test_codes_are_found_when_they_are_common(gusts):
    gusts[::4, 0] = 99
    assert flags(gusts) == {(i, "A", "sentinel") for i in range(0, DAYS.size, 4)}


@pytest.mark.parametrize("rows", [slice(None), slice(1826)], ids=["always", "old instrument"])
def test_a_ceiling(gusts, rows):
    gusts[rows, 3] = gusts[rows, 3].clip(max=21)
    capped = np.flatnonzero(gusts[rows, 3] == 21)
    assert flags(gusts) == {(i, "D", "ceiling") for i in capped}


@pytest.mark.parametrize(("unit", "factor"), [("mm", 1), ("m", 1e-3)])
def test_rain_is_spiky_by_nature(unit, factor):
    rng = np.random.default_rng(2)
    rain = (rng.random((DAYS.size, 8)) < 0.3) * 30 * rng.pareto(6, (DAYS.size, 8))
    rain[5, 0], rain[6, 1] = 250, 99.9
    assert flags(rain.round(1) * factor, unit) == set()


def test_a_signed_quantity_may_be_negative():
    assert flags(np.random.default_rng(3).normal(0, 0.3, (DAYS.size, 8)), "m") == set()


@pytest.fixture
def spiked(gusts):
    gusts[99:102] = 10
    gusts[100, 0] = 60
    return pd.DataFrame(gusts[:400, :3], DAYS[:400], ["A", "B", "007"]).to_csv()


def test_flagged_values_are_kept_unless_excluded(read, spiked):
    with pytest.warns(CatmodWarning, match="kept 1 value.*60 m/s at station A on 1990-04-11"):
        assert read(spiked).values[0, 100, 0] == 60
    with pytest.warns(CatmodWarning, match="excluded 1 value"):
        values = read(spiked, exclude=["spike"]).values[0]
    assert np.argwhere(np.isnan(values)).tolist() == [[100, 0]]


def test_listed_values_are_excluded_and_counted(read, spiked):
    listed = [
        {"station": "A", "date": "1990-04-11"},
        {"date": "1990-01-02", "until": "1990-01-03"},
        {"station": 7},
    ]
    with pytest.warns(CatmodWarning, match="excluded 405 value"):
        observations = read(spiked, exclude_values=listed)
    assert observations.sites.name.tolist() == ["A", "B"]
    assert np.flatnonzero(np.isnan(observations.values[0, :, 0])).tolist() == [1, 2, 100]


def test_an_exclusion_that_misses_is_reported(read, spiked):
    with pytest.raises(CatmodError, match="no station 'Z'"):
        read(spiked, exclude_values=[{"station": "Z"}])
    with pytest.warns(CatmodWarning) as caught:
        read(spiked, exclude_values=[{"station": "A", "date": "2020-01-01"}])
    assert "nothing to exclude for station A, date 2020-01-01" in str(caught[0].message)


@pytest.mark.parametrize(("factor", "units"), [(3.6, "m/s"), (1.944, "m/s"), (1, "0.1 m/s")])
def test_values_in_the_wrong_units_get_a_warning(read, gusts, factor, units):
    text = pd.DataFrame(gusts[:, :2] * factor, DAYS, ["A", "B"]).to_csv()
    with pytest.warns(CatmodWarning) as caught:
        read(text, units=units)
    assert "implausible in its stated units" in str(caught[-1].message)
