import os
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import catmod
from tests.losses import samples

YEARS = 100


@pytest.fixture(scope="session")
def germany(root, tmp_path_factory):
    """The shipped German catalogue, a synthetic portfolio and a synthetic cubic curve."""
    folder = tmp_path_factory.mktemp("germany")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", catmod.CatmodWarning)
        events = catmod.run(
            root / "event_sets/germany_windstorm.toml", folder / "events", years=YEARS, workers=1
        )
    gust = np.arange(20, 121)
    curve = {"intensity": gust, "damage_ratio": ((gust - 20) / 100) ** 3}
    locations = samples.portfolio(events.sites, 500, jitter=0.49 * events.sites.grid.lon_step)
    return SimpleNamespace(
        events=events, locations=locations, curve=samples.write(folder / "curve.csv", curve)
    )


@pytest.fixture(scope="session")
def engine():
    """The Python of an engine's own environment, from an environment variable."""

    def find(variable):
        if variable not in os.environ:
            pytest.skip(f"{variable} names the engine's Python: see docs/exports.md")
        return os.environ[variable]

    return find
