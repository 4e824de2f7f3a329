import numpy as np
import pandas as pd
import pytest

import catmod
from tests import toys

WINTER = {"units": "m/s", "months": [12, 1, 2]}


@pytest.fixture
def stations():
    return pd.DataFrame(
        {"station": ["a", "b", "c"], "lon": [8.0, 9.0, 10.0], "lat": [50.0, 51.0, 50.5]}
    )


@pytest.fixture
def wide():
    """Six winters of synthetic gusts, with a column for each station."""
    dates = pd.date_range("2000-12-01", "2006-02-28")
    dates = dates[dates.month.isin(WINTER["months"])]
    values = np.random.default_rng(1).normal(15, 3, (dates.size, 3)).round(1)
    return pd.DataFrame(values, dates, ["a", "b", "c"])


@pytest.fixture
def table(wide):
    return wide.rename_axis("date").reset_index().melt("date", None, "station", "gust")


@pytest.fixture
def observations(table, stations):
    return catmod.Observations.from_dataframe(table, sites=stations, **WINTER)


@pytest.fixture
def model(observations):
    toys.register()
    return catmod.fit(observations, marginal="toy-normal", dependence="toy-common")


@pytest.fixture
def events(model, tmp_path):
    return catmod.run(model, tmp_path / "events", years=40, workers=1)
