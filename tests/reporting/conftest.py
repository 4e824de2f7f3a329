import pytest

from tests.validation import world


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    world.hurry(monkeypatch)
    monkeypatch.setattr("catmod.reporting.margins._RESAMPLES", 3)
