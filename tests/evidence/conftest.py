import pytest

from tests.evidence import world


@pytest.fixture(scope="session")
def observed(tmp_path_factory):
    """Thirty synthetic winters at twenty stations, and the table that reads them."""
    observations = world.record(world.stations(), seed=1)
    return observations, world.write(observations, tmp_path_factory.mktemp("observed"))


@pytest.fixture(scope="session")
def right(observed, tmp_path_factory):
    """An event set of the model that the observations came from."""
    return world.run(observed[1], tmp_path_factory.mktemp("sets") / "right")


@pytest.fixture
def quick(monkeypatch):
    world.hurry(monkeypatch)
