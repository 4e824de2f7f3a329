"""`catmod reconstruct` and `catmod calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

import catmod
from catmod.cli.flags import MaxDistance, Overwrite, Peril, VulnerabilityDict, WindFactor
from catmod.cli.printing import print_table

app = typer.Typer()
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
    station_error: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="For cyclones: a station's error [default: 0.05]."),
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
        station_error=station_error,
        overwrite=overwrite,
    )
    events = rebuilt.events()
    if not events["member"].is_unique or events.empty:
        runs = rebuilt.manifest.recipe["reconstruction"]["members"]
        drawn, years = f"{runs:,} members of " * (runs > 1), rebuilt.years // runs
        print(f"Wrote {drawn}{len(events) // runs:,} rebuilt storms in {years:,} years to {out}")
        worst = events[events["member"] == 1].nlargest(5, "ssi")
        print_table("Worst storms by SSI", worst.drop(columns=_KEYS).loc[:, :"date"])
    else:
        print(f"Wrote {rebuilt.years:,} members of {events['name'].iloc[0]} to {out}")
        metrics = events.drop(columns=_KEYS).loc[:, :"name"].drop(columns="name")
        spread = metrics.describe(percentiles=[0.05, 0.5, 0.95]).T[["mean", "5%", "50%", "95%"]]
        print_table("The members' metrics", spread.reset_index(names="metric"))
    if not events.empty:
        _print_left_out(rebuilt)


def _print_left_out(rebuilt: "catmod.EventSet") -> None:
    stations = rebuilt.table("stations")
    if "left_out" not in stations:
        return
    tested = stations.dropna(subset="left_out")
    if tested.empty:
        print("\nToo few stations reported to find the error at left-out ones.")
        return
    misses = tested[["left_out", "inverse_distance"]].sub(tested["peak"], axis=0)
    ours, theirs = (misses**2).mean() ** 0.5
    units, storms = rebuilt.hazard.units[0], tested["event_id"].nunique()
    among = f" in the {storms} worst storms" if storms > 1 else ""
    print(
        f"\nAt left-out stations ({len(tested):,} peaks{among}), the RMS error is "
        f"{ours:.3g} {units}, and that of inverse distance is {theirs:.3g} {units}."
        + " So the model adds nothing to interpolation here."
        * bool(ours >= theirs)
    )


@app.command()
def calibrate(
    folders: Annotated[
        list[str], typer.Argument(metavar="DIR...", help="Rebuilt or historical storms.")
    ],
    losses: Annotated[
        Path, typer.Option(metavar="FILE", help="Past storms' loss, and their date or name.")
    ],
    exposure: Annotated[
        Path, typer.Option(metavar="FILE", help="OED locations, or lon, lat and value.")
    ],
    vulnerability: Annotated[
        str, typer.Option(metavar="CURVE", help="A table of curves, or a published curve's name.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the scaled curve here, as CSV.")
    ] = None,
    basis: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Use the losses whose basis has these words.")
    ] = None,
    vulnerability_dict: VulnerabilityDict = None,
    wind_factor: WindFactor = None,
    peril: Peril = None,
    max_distance_km: MaxDistance = None,
    overwrite: Overwrite = False,
) -> None:
    """Scale a vulnerability curve to past storms' losses, and test it with each left out."""
    found = catmod.calibrate(
        folders,
        losses,
        exposure,
        vulnerability,
        out,
        basis=basis,
        overwrite=overwrite,
        vulnerability_dict=vulnerability_dict,
        wind_factor=wind_factor,
        peril=peril,
        max_distance_km=max_distance_km,
    )
    print_table("Losses, and the ratio of each left-out storm's to its reported one", found.events)
    print(f"\nScale: {found.scale:.4g} (95% interval {found.lower:.3g} to {found.upper:.3g})")
    if curve := found.vulnerability if isinstance(found.vulnerability, str) else out:
        print(f"For the scaled curve, use --vulnerability {curve}")
    else:
        print("To write the scaled curve, add --out.")
