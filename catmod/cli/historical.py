"""`catmod historical`."""

from typing import Annotated

import typer

import catmod
from catmod.cli.flags import Overwrite
from catmod.cli.printing import print_table

app = typer.Typer()


@app.command()
def historical(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="A recipe, footprints, or best tracks."),
    ],
    out: Annotated[str, typer.Option(metavar="DIR", help="The event set's folder.")],
    like: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="Use this event set's sites and thresholds; for tracks, its wind field too.",
        ),
    ] = None,
    years: Annotated[
        int | None, typer.Option(help="For footprints: the years that they were picked from.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(help="For observations: an event's length [default: 3].")
    ] = None,
    threshold: Annotated[float | None, typer.Option(help="One threshold for all sites.")] = None,
    keep: Annotated[float | None, typer.Option(help="Also store every value above this.")] = None,
    members: Annotated[
        int | None,
        typer.Option(help="For tracks: draw the record so many times, with random residuals."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make an event set of real storms, from observations, NetCDF footprints or best tracks."""
    events = catmod.historical(
        sources,
        out,
        like=like,
        years=years,
        days=days,
        threshold=threshold,
        keep=keep,
        members=members,
        overwrite=overwrite,
    )
    count = sum(part.events for part in events.manifest.parts)
    runs = members or 1
    drawn = f"{members:,} member(s) of " if members else ""
    years = events.years // runs
    print(f"Wrote {drawn}{count // runs:,} historical events in {years:,} years to {out}")
    worst = events.worst(5).drop(columns=["season_day", "month", "day", "first_step", "steps"])
    worst = worst.loc[:, :"date"]  # without a simulator's own columns
    print_table("Worst events by SSI", worst)
