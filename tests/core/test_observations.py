from dataclasses import replace

import numpy as np
import pytest

from catmod import CatmodError, Hazard, Observations, Sites, StationRows

GUST = Hazard(variables=("gust",), units=("m/s",))
SITES = Sites(name=["A", "B"], lon=[8, 9], lat=[50, 51])
DAYS = np.arange("2001-12-30", "2002-01-02", dtype="datetime64[D]")
VALUES = np.arange(6.0).reshape(3, 2)


@pytest.mark.parametrize("values", [VALUES, VALUES[None]])
def test_values_are_by_time_and_then_site(values):
    assert Observations.from_arrays(GUST, SITES, DAYS, values).values[0].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "build",
    [
        lambda: Observations.from_arrays(GUST, SITES, DAYS, VALUES.T),
        lambda: Observations.from_arrays(GUST, SITES, DAYS, VALUES.ravel()),
        lambda: Observations.from_arrays(GUST, SITES, DAYS, VALUES, extras={"mwd": VALUES.T}),
        lambda: Observations(GUST, SITES, DAYS, np.zeros(3, int), VALUES.T[None]),
        lambda: Observations(GUST, SITES, DAYS, np.zeros(2, int), VALUES[None]),
        lambda: StationRows("A", DAYS, {"gust": VALUES[0]}, np.arange(3)),
    ],
)
def test_any_other_shape_is_refused(build):
    with pytest.raises(CatmodError, match="has shape"):
        build()


def test_each_variable_has_a_unit():
    with pytest.raises(ValueError, match="for each of `variables`"):
        Hazard(variables=("swh", "mwp"), units=("m",))


def test_hazards_match_in_what_both_state():
    gust, mean = (GUST.model_copy(update={"averaging_seconds": s}) for s in (3, 600))
    assert gust.matches(GUST) and GUST.matches(mean) and gust.matches(gust)
    assert not gust.matches(mean)
    assert not gust.matches(gust.model_copy(update={"units": ("mm",)}))


def test_censoring_and_peaks_follow_the_sites_and_seasons():
    plain = Observations.from_arrays(GUST, SITES, DAYS, VALUES)
    assert plain.published_maxima.tolist() == [[2, 3], [4, 5]]
    some = replace(plain, censored=VALUES == 5, peaks=VALUES + 10).at_sites([1]).of_years([1, 0])
    assert some.censored.ravel().tolist() == [True, False, False]
    assert some.published_maxima.tolist() == [[15], [13]]
