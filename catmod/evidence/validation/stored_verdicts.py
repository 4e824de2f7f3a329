"""Verdicts that travel with a stored model, for users who do not have its observations."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from catmod.core.errors import CatmodError, on_disk
from catmod.evidence.diagnostics import Check
from catmod.store.eventset.reading import EventSet
from catmod.store.model import Model
from catmod.store.model.model import check_destination

_OF_THE_SET = {"stored-rows", "stored-margins", "replay", "unrepresented-sites", "site-levels"}


def destination(event_set: EventSet, folder: str | Path) -> Model:
    """The model in `folder`, which must be the one that made the set."""
    check_destination(on_disk(folder), overwrite=True)
    model = Model.load(folder)
    if event_set.model is None or _parameters(model) != _parameters(event_set.model):
        raise CatmodError(
            f"{folder}: this is not the model that made {event_set.folder.shown}. Run a recipe "
            f'with `model = "{folder}"`, and validate that set.'
        )
    return model


def store(model: Model, folder: str | Path, checks: list[dict[str, Any]], basis: str) -> None:
    """Keep the verdicts on the model with it. Their tables, which quote the record, stay out."""
    kept = [
        {key: value for key, value in check.items() if key not in ("table", "at_fit")}
        for check in checks
        if check["name"] not in _OF_THE_SET
    ]
    replace(model, verdicts={"basis": basis, "checks": kept}).save(folder, overwrite=True)


def restored(model: Model, checks: list[Check]) -> tuple[list[Check], set[str]]:
    """The checks with the model's own verdicts in place of those that could not be made, or that
    find nothing wrong for want of the record; and the names of those."""
    merged, names = {check.name: check for check in checks}, set()
    for fields in model.verdicts["checks"]:
        then, now = Check(**fields), merged.get(fields["name"])
        if now is None or now.verdict == "skip" or _gravity(then) > _gravity(now):
            merged[then.name] = then
            names.add(then.name)
    return list(merged.values()), names


def _gravity(check: Check) -> int:
    return 2 if check.verdict == "fail" else int(check.doubtful)


def _parameters(model: Model) -> dict[str, bytes]:
    return replace(model, recipe={}, inputs={}, versions={}, warnings=(), verdicts={}).to_files()
