"""Nested values with arrays in them, as JSON beside an npz archive. Never pickle."""

import hashlib
import io
import json
import math
import re
from functools import cache
from typing import Any

import numpy as np

from catmod.core.data.nesting import load_json
from catmod.core.data.record import Array

_ARRAY, _FLOAT = "$array", "$float"


def pack(content: dict[str, Any]) -> tuple[bytes, bytes]:
    """The JSON text and the archive. The same content always gives the same bytes."""
    arrays: dict[str, Any] = {}
    names: dict[Any, str] = {}

    def plain(value: Any, place: str) -> Any:
        if isinstance(value, np.ndarray):
            # Equal arrays, such as the terrain of every refit, are stored once.
            key = (value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest())
            name = names.setdefault(key, f"{len(arrays)}_{re.sub(r'[^A-Za-z0-9_.]', '_', place)}")
            arrays[name] = value
            return {_ARRAY: name}
        if isinstance(value, dict):
            return {key: plain(item, f"{place}.{key}".lstrip(".")) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, f"{place}.{i}") for i, item in enumerate(value)]
        value = value.item() if isinstance(value, np.generic) else value
        finite = not isinstance(value, float) or math.isfinite(value)
        return value if finite else {_FLOAT: str(value)}

    text = json.dumps(plain(content, ""), indent=1, ensure_ascii=False) + "\n"
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, **arrays)
    return text.encode(), archive.getvalue()


def unpack(text: bytes, archive: bytes) -> dict[str, Any]:
    """The inverse of `pack`, with tuples as lists and arrays read-only."""
    with np.load(io.BytesIO(archive), allow_pickle=False) as arrays:

        @cache
        def read(name: str) -> Array:
            array: Array = arrays[name]
            array.flags.writeable = False
            return array

        def restore(item: dict[str, Any]) -> Any:
            if _ARRAY in item:
                return read(item[_ARRAY])
            return float(item[_FLOAT]) if _FLOAT in item else item

        return load_json(text, object_hook=restore)
