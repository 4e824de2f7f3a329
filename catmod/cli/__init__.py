"""The command line. Commands import their machinery when called, so that --help is quick."""

import atexit
import gc
import logging
import sys
import warnings
from typing import Annotated, Any

import typer

import catmod
from catmod.cli import (
    getting_started,
    historical,
    inspection,
    losses,
    modelling,
    reconstruction,
    validation,
)
from catmod.core.errors import CatmodError, CatmodWarning, log
from catmod.core.starting import collect_rarely

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _commands in (
    modelling,
    getting_started,
    inspection,
    validation,
    losses,
    historical,
    reconstruction,
):
    app.add_typer(_commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"catmod {catmod.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """From a few decades of observations to thousands of simulated years."""


def main() -> None:
    """Run a command. A fault the user can mend ends in one message and exit status 1."""
    collect_rarely()
    atexit.register(gc.freeze)  # or it would search every object once more at the end
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, CatmodWarning):
            usual(message, category, *rest, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    try:
        app(prog_name="catmod")
    except CatmodError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(
            f"Error: {place}{error.strerror or error}. Check the path, its rights and the disk."
        )
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer --workers, fewer sites or shorter events.")
