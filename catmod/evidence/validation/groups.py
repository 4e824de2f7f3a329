"""The stations in groups, such as networks or countries, that are each checked on their own."""

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import CatmodError, suggest
from catmod.evidence.diagnostics import Evidence
from catmod.evidence.validation.evidence import SourcedEvidence

_MOST_GROUPS = 30


def station_groups(evidence: Evidence, sites: Sites) -> dict[str, Array]:
    """A mask of `sites`, which are any of the observed ones, for each group that has some.

    The groups are those of the column that the user named, or else the networks. A station with a
    blank there goes by its network. With fewer than two groups, the result is empty.
    """
    column = evidence.by if isinstance(evidence, SourcedEvidence) else None
    columns = {**sites.covariates, **sites.labels}
    if column is not None and column.lower() not in columns:
        raise CatmodError(
            f"--by (`by`): the stations have no column '{column}'. Add it to their table. "
            f"{suggest(column, columns)}"
        )
    label = _as_text(columns.get((column or "network").lower(), np.full(len(sites), "")))
    label = np.where(label == "", "other" if sites.network is None else sites.network, label)
    names = list(dict.fromkeys(label.tolist()))
    if column and len(names) > _MOST_GROUPS:
        raise CatmodError(
            f"--by (`by`): '{column}' divides the stations into {len(names):,} groups, and the "
            f"limit is {_MOST_GROUPS}. Name a column such as a country or a region."
        )
    return {name: label == name for name in names} if names[1:] else {}


def _as_text(column: Array) -> Array:
    if column.dtype.kind == "U":
        return column
    return np.array(["" if np.isnan(value) else f"{value:g}" for value in column])
