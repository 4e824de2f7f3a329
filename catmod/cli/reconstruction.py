"""`catmod reconstruct`."""

from pathlib import Path
from typing import Annotated

import typer

import catmod
from catmod.cli.printing import print_table

app = typer.Typer()
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the earlier output.")]
_KEYS = ["event_id", "year", "season_day", "month", "day", "first_step", "steps", "member"]


@app.command()
def reconstruct(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE", help="A model and observations.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The event set's folder.")],
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The storm's first day, as 2007-01-17.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="Its last day.")] = None,
    members: Annotated[
        int | None,
        typer.Option(metavar="N", help="Footprints of a storm [default: 100, or 1 with no dates]."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the recipe's seed.")] = None,
    hours: Annotated[
        float | None,
        typer.Option(help="With no dates: the hours clause [default: the recipe's events']."),
    ] = None,
    names: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of storms' names and dates.")
    ] = None,
    margin_error: Annotated[
        bool | None,
        typer.Option(
            "--margin-error/--no-margin-error",
            help="Vary the exposure of places without a station [default: only with dates].",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Rebuild a real storm, or all those of the record, at the recipe's grid or sites."""
    rebuilt = catmod.reconstruct(
        recipe,
        out,
        start=start,
        end=end,
        members=members,
        seed=seed,
        hours=hours,
        names=names,
        margin_error=margin_error,
        overwrite=overwrite,
    )
    events = rebuilt.events()
    if start is None:
        print(f"Wrote {len(events):,} rebuilt storms in {rebuilt.years:,} years to {out}")
        worst = events[events["member"] == 1].nlargest(5, "ssi")
        print_table("Worst storms by SSI", worst.drop(columns=_KEYS).loc[:, :"date"])
        return
    print(f"Wrote {rebuilt.years:,} members of {events['name'].iloc[0]} to {out}")
    metrics = events.drop(columns=_KEYS).loc[:, :"name"].drop(columns="name")
    spread = metrics.describe(percentiles=[0.05, 0.5, 0.95]).T[["mean", "5%", "50%", "95%"]]
    print_table("The members' metrics", spread.reset_index(names="metric"))
