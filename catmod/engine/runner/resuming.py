"""Whether a run may carry on from what its folder holds."""

import hashlib
import json
from typing import Any

from catmod.core.errors import CatmodError
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import Manifest
from catmod.store.eventset.pool import POOL
from catmod.store.eventset.writing import existing_manifest
from catmod.store.eventset.years import YEARS

_ELSEWHERE = "Choose another --out, or add --overwrite to replace it."


def identity(recipe: dict[str, Any], inputs: dict[str, str]) -> dict[str, Any]:
    """A resolved recipe without its years, and with files known by content and not by place."""

    def placeless(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: placeless(item) for key, item in value.items()}
        if isinstance(value, list):
            return [placeless(item) for item in value]
        if isinstance(value, str):
            within = (value + "/", value + "\\")
            return [s for p, s in inputs.items() if p == value or p.startswith(within)] or value
        return value

    tables = placeless(recipe)
    tables.get("simulator", {}).pop("years", None)
    return tables


def fingerprint(recipe: dict[str, Any], inputs: dict[str, str], versions: dict[str, str]) -> str:
    """Equal for two runs exactly when the longer one begins with the shorter."""
    text = json.dumps([identity(recipe, inputs), versions], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def resumable(
    folder: Folder, recipe: dict[str, Any], inputs: dict[str, str], versions: dict[str, str]
) -> Manifest | None:
    """The folder's manifest with only its sound parts, or None if the run starts afresh."""
    old = existing_manifest(folder)
    if old is None:
        return None
    if old.fingerprint != fingerprint(recipe, inputs, versions):
        fixed = " A pooled set cannot be extended." if POOL in old.files else ""
        raise CatmodError(
            f"{folder.shown} already holds an event set, and "
            f"{_change(old, recipe, inputs, versions)}.{fixed} {_ELSEWHERE}"
        )
    years, pooled = recipe["simulator"]["years"], "pool" in recipe["simulator"]
    if pooled and years != old.years:
        raise CatmodError(
            f"{folder.shown} holds {old.years:,} years chosen from a pool. A pooled set cannot be "
            f"extended or shortened, since its years were chosen together. {_ELSEWHERE}"
        )
    if (done := max((part.last_year for part in old.parts), default=0)) > years:
        raise CatmodError(
            f"{folder.shown} already holds this event set to year {done:,}, and catmod does not "
            f"shorten one. {_ELSEWHERE}"
        )
    files = {name: checksum for name, checksum in old.files.items() if name != YEARS}  # made anew
    broken = [name for name, checksum in files.items() if not folder.matches(name, checksum)]
    if broken and old.parts:
        raise CatmodError(
            f"{folder.shown}: {broken[0]} is damaged, so the run cannot carry on. {_ELSEWHERE}"
        )
    if broken:
        return None
    sound = [p for p in old.parts if all(folder.matches(*file) for file in p.files.items())]
    whole = len(sound) == len(old.parts) and all(folder.matches(*f) for f in old.files.items())
    if old.complete and old.years == years and whole:
        more = "A pooled set cannot be extended" if pooled else "Ask for more --years to extend it"
        raise CatmodError(
            f"{folder.shown} already holds this event set, finished. {more}. {_ELSEWHERE}"
        )
    kept = {"files": files, "parts": tuple(sound)}
    return old.model_copy(update={**kept, "years": years, "recipe": recipe, "inputs": inputs})


def _change(
    old: Manifest, recipe: dict[str, Any], inputs: dict[str, str], versions: dict[str, str]
) -> str:
    for path, checksum in inputs.items():
        if old.inputs.get(path, checksum) != checksum:
            return f"the input {path} has changed since"
    before, now = identity(old.recipe, old.inputs), identity(recipe, inputs)
    for table in sorted({*before, *now}):
        was, given = before.get(table, {}), now.get(table, {})
        if was != given:
            both = isinstance(was, dict) and isinstance(given, dict)
            keys = [k for k in was | given if was.get(k) != given.get(k)] if both else []
            return f"its recipe differs in [{table}] {', '.join(keys)}".strip()
    return f"it was made by other software versions ({old.versions}, now {versions})"
