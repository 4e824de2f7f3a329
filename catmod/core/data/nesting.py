"""JSON and TOML that is refused, not followed, where it is nested beyond all reason."""

import json
import tomllib
from collections.abc import Callable
from typing import Any

_DEEPEST = 50


class TooDeep(ValueError):
    """Lists or tables that lie more deeply within each other than any real file's."""

    def __init__(self) -> None:
        super().__init__(f"its lists or tables are nested over {_DEEPEST} deep")


def load_json(text: str | bytes, **options: Any) -> Any:
    """As `json.loads`, but deep nesting raises `TooDeep`."""
    return _shallow(lambda: json.loads(text, **options))


def load_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, but deep nesting raises `TooDeep`."""
    return _shallow(lambda: tomllib.loads(text))


def _shallow(parse: Callable[[], Any]) -> Any:
    """What the parser can hold may still be too deep for the code that walks it later."""
    try:
        level = [content := parse()]
    except RecursionError:
        raise TooDeep from None
    for _ in range(_DEEPEST + 1):
        if not (holders := [each for each in level if isinstance(each, dict | list)]):
            return content
        level = [x for each in holders for x in (each.values() if isinstance(each, dict) else each)]
    raise TooDeep
