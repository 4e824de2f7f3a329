"""A simulator's own tables are stored part by part, beside the footprints."""

from dataclasses import replace
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import catmod
from catmod.core.registry import installed
from tests import toys


class Noted(catmod.Windows):
    """Windows, with a table that repeats each event's sites."""

    name = "toy-noted"
    tables: ClassVar = {"notes": {"site": int, "value": float, "word": str}}

    def prepare(self, stage):
        simulation = super().prepare(stage)
        plain = simulation.year
        simulation.year = lambda rng: map(noted, plain(rng))
        return simulation


def noted(event):
    notes = {"site": event.site + 1, "value": event.values[0], "word": event.site.astype(str)}
    return replace(event, tables={"notes": notes})


@pytest.fixture
def recipe(monkeypatch):
    toys.register()
    entry = SimpleNamespace(component=Noted, plugin="tests.toys", version="0")
    monkeypatch.setitem(installed().entries, ("simulator", Noted.name), entry)
    return toys.recipe(use=Noted.name, days=30)


def test_a_further_table_is_stored_extended_read_and_replaced(recipe, tmp_path):
    catmod.run(recipe, tmp_path, years=3, workers=1)
    events = catmod.run(recipe, tmp_path, years=5, workers=1)
    notes, rows = events.table("notes"), events.footprints()
    assert events.tables == ("notes",) and notes.equals(pd.read_parquet(tmp_path / "notes"))
    np.testing.assert_array_equal(
        notes[["event_id", "site", "value"]], rows[["event_id", "site_id", "gust"]]
    )
    assert set(events.table("notes", [2, 14]).event_id) == {2, 14}
    with pytest.raises(catmod.CatmodError, match="Did you mean 'notes'"):
        events.table("note")
    plain = catmod.run(toys.recipe(days=30), tmp_path, years=2, workers=1, overwrite=True)
    assert plain.tables == () and not list(tmp_path.glob("notes/*"))
