"""`catmod init` and `catmod plugins`."""

import inspect
import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import catmod
from catmod.core.errors import CatmodError, suggest

if TYPE_CHECKING:
    from catmod.core.registry import Entry

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    shipped: Annotated[
        str | None,
        typer.Option("--from", metavar="NAME", help="Copy this shipped recipe and its model."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the shipped recipes.")] = False,
) -> None:
    """Write a recipe that is ready to run: a starter with synthetic data, or a shipped model."""
    if listing:
        for name, summary in catmod.shipped_recipes().itertuples(index=False):
            print(
                textwrap.fill(
                    summary, 100, initial_indent=f"{name:<20} ", subsequent_indent=" " * 21
                )
            )
        print("\n`catmod init DIR --from NAME` writes one of them into a folder.")
        return
    recipe = catmod.init(folder, shipped)
    what = f"a copy of {shipped}" if shipped else "with synthetic observations beside it"
    print(f"Wrote {recipe}, {what}. Next:")
    print(f"  catmod run {recipe} --out {folder / 'events'}")


@app.command()
def plugins(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A component or a plugin.")
    ] = None,
) -> None:
    """List the installed components, or show the options of one."""
    from catmod.core.registry import installed

    entries = list(installed().entries.values())
    if name is None:
        table = catmod.plugins()
        for kind, rows in table.groupby("kind", sort=False):
            print(f"{kind}:")
            for row in rows.itertuples():
                print(f"  {row.name:<20} {row.summary} [{row.plugin}]")
        return
    chosen = [e for e in entries if name in (e.component.name, e.plugin)]
    if not chosen:
        known = {e.component.name for e in entries} | {e.plugin for e in entries}
        raise CatmodError(f"No component or plugin is named '{name}'. {suggest(name, known)}")
    print("\n\n".join(_describe(entry) for entry in chosen))


def _describe(entry: "Entry") -> str:
    from pydantic_core import to_jsonable_python

    component = entry.component
    lines = [f"{component.kind} '{component.name}', from {entry.plugin} {entry.version}", ""]
    lines += [inspect.cleandoc(component.__doc__ or ""), "", "Options:"]
    for key, field in component.model_fields.items():
        if field.is_required():
            lines.append(f"  {key} (required)")
        elif (default := field.get_default(call_default_factory=True)) is None:
            lines.append(f"  {key}")
        else:
            lines.append(f"  {key} = {json.dumps(to_jsonable_python(default))}")
        lines += [f"      {line}" for line in (field.description or "").splitlines()]
    return "\n".join(lines if component.model_fields else lines[:-2])
