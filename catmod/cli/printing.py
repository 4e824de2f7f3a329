"""Tables on the terminal."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"
    return str(value)


def print_table(title: str, table: "DataFrame") -> None:
    """Print a titled table as plain text, with numbers to four figures."""
    body = table.astype(object).map(_cell).to_string(index=False) if len(table) else "(none)"
    print(f"\n{title}\n{body}")
