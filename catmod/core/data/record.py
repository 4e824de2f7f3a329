"""The base of everything that is stored with a model."""

from typing import Any, TypeAlias

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array: TypeAlias = NDArray[Any]


class Record(BaseModel):
    """An immutable value that catmod can store as JSON and npz.

    Fields may hold numbers, text, NumPy arrays (not of objects), other records, and tuples,
    lists and text-keyed dicts of these. Field names are the stored format: give a new field a
    default, so that older models still open.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )
