import pytest

from tests.evidence import world


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    world.hurry(monkeypatch)
    monkeypatch.setattr("catmod.views.reporting.margins._RESAMPLES", 3)
