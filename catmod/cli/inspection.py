"""`catmod inspect`."""

import math
import textwrap
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from catmod.cli.printing import print_table
from catmod.core.data.nesting import TooDeep, load_toml
from catmod.core.errors import CatmodError

if TYPE_CHECKING:
    from pandas import DataFrame

app = typer.Typer()


@app.command()
def inspect(
    sources: Annotated[
        list[str], typer.Argument(metavar="FILE_OR_RECIPE...", help="Data files, or one recipe.")
    ],
    sites: Annotated[str | None, typer.Option(metavar="FILE", help="A table of positions.")] = None,
    units: Annotated[str | None, typer.Option(help="The units in the files.")] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any other key of [observations]."),
    ] = None,
    rows: Annotated[int, typer.Option(min=1, help="The most rows of a table to print.")] = 100,
) -> None:
    """Show what is understood of a recipe, observations, tracks, exposure, curves or claims."""
    from catmod.views import inspection

    named = {"sites": sites, "units": units}
    options = dict(map(_key, keys or [])) | {key: text for key, text in named.items() if text}
    tables = inspection.inspect(sources if sources[1:] else sources[0], **options)
    for title, table in tables.items():
        if title.endswith(inspection.GAPS):
            _print_gaps(title.removesuffix(" (%)"), table.head(rows))
        elif title.endswith("Unused"):
            print(f"\n{title}")
            for files, kind, names in table.head(rows).to_numpy():
                print(textwrap.fill(f"{files} ({kind}): {names}", 100, subsequent_indent="    "))
        elif list(table.columns) == ["item", "value"]:
            print(
                f"\n{title}", *(f"{item:>17}: {text}" for item, text in table.to_numpy()), sep="\n"
            )
            continue
        else:
            print_table(title, table.head(rows))
        if len(table) > rows:
            print(f"... and {len(table) - rows:,} more rows. Raise --rows to see them.")


def _key(setting: str) -> tuple[str, Any]:
    """A key and its value as a recipe would have it. Text needs no quotes."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise CatmodError(f"--set {setting}: give KEY=VALUE, such as --set step_hours=24.")
    try:
        value = load_toml(f"value = {text}")["value"]
    except TooDeep as error:
        raise CatmodError(f"--set {key}: {error}. Give a plain value.") from None
    except tomllib.TOMLDecodeError:
        value = text
    return key, [value] if key in ("variables", "missing") and type(value) is not list else value


def _print_gaps(title: str, gaps: "DataFrame") -> None:
    """One character for each station and year, under a ruler of years."""
    years, width = gaps.columns[1:], max(map(len, gaps.station))
    print(f"\n{title}: '.' none, 1 to 9 up to so many tenths, '+' more, '#' no data")
    print(" " * width, "".join(f"{year:<10}" for year in years[::10]).rstrip())
    for station, *shares in gaps.to_numpy():
        marks = ("#" if share == 100 else ".123456789+"[math.ceil(share / 10)] for share in shares)
        print(f"{station:>{width}}", "".join(marks))
