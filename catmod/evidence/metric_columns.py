"""Which columns of an event set are metrics."""

from catmod.store.eventset.reading import EventSet


def metric_columns(event_set: EventSet) -> list[str]:
    """The columns of the events table that metrics filled."""
    # Not `options.metrics`: a column still serves when its metric's plugin has gone.
    tables = event_set.manifest.recipe.get("metrics", [])
    stems = [table.get("column") or table["use"].replace("-", "_") for table in tables]
    names = next(event_set.event_batches()).column_names
    return [
        name
        for name in names
        if any(f"{name}_".startswith(f"{stem}_") for stem in ("ssi", "exceedance_area", *stems))
    ]
