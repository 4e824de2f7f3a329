"""A run too large for the limits or the machine is refused before it allocates."""

import tracemalloc

import pytest

import catmod
from catmod import CatmodError, CatmodWarning
from catmod.engine import memory
from tests import toys

WIDE = {"lon": [0, 29.99], "lat": [30, 59.99], "step": 0.01}  # 9 million cells


@pytest.mark.parametrize(
    ("days", "keep", "gigabytes", "cause"),
    [
        (30, "exceedances", 1000, "30 step.* 9,000,000 sites is over the limit of 200,000,000"),
        (1, "exceedances", 1, "needs at least 2.0 GB of memory, and this machine has 1.0 GB"),
        (20, "all", 8, "needs at least 14.6 GB.* Use shorter events"),
    ],
)
def test_too_large_a_run_is_refused_at_once(tmp_path, monkeypatch, days, keep, gigabytes, cause):
    monkeypatch.setattr(memory, "machine_bytes", lambda: gigabytes * 10**9)
    recipe = catmod.Recipe.load(toys.recipe(grid=WIDE, days=days) | {"output": {"keep": keep}})
    tracemalloc.start()
    try:
        with pytest.raises(CatmodError, match=cause):
            catmod.run(recipe, tmp_path / "out")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 9_000_000 and not (tmp_path / "out").exists()


def test_workers_are_as_many_as_fit_unless_asked_for(monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 16 * 10**9)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    assert [memory.worker_count(None, 1000, each) for each in (1e8, 2e9, 12e9)] == [64, 5, 1]
    assert memory.worker_count(None, 3, 1e8) == 3
    with pytest.warns(CatmodWarning, match="--workers 5"):
        assert memory.worker_count(8, 1000, 2e9) == 8


def test_a_container_limit_counts(tmp_path, monkeypatch):
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "low").write_text("123456789\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "none", tmp_path / "absent"])
    assert memory.machine_bytes() > 123456789
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "low"])
    assert memory.machine_bytes() == 123456789
