"""Short displays of the main objects, as text and in a notebook."""

import html
from collections.abc import Mapping

_MONTHS = "January February March April May June July August September October November December"


class Described:
    """Shows itself as a title and a few facts."""

    def _facts(self) -> Mapping[str, str]:
        raise NotImplementedError

    def _as_text(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = [f"  {name:<{width}}  {text}" for name, text in facts.items()]
        return "\n".join([type(self).__name__, *lines])

    def __repr__(self) -> str:
        return self._as_text()

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self._facts().items()
        )
        return f"<b>{type(self).__name__}</b><table>{rows}</table>"


def months_in_words(months: tuple[int, ...]) -> str:
    names = _MONTHS.split()
    first, last = names[months[0] - 1], names[months[-1] - 1]
    return first if len(months) == 1 else f"{first} to {last}"


def figure(value: float | int | str) -> str:
    """A number to about three significant figures, and a large one in full."""
    if isinstance(value, str | bool):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
