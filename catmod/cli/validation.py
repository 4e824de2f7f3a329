"""`catmod validate`, `catmod report` and `catmod compare`."""

import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import catmod
from catmod.cli.flags import Bins, MaxDistance, Peril, VulnerabilityDict, WindFactor
from catmod.cli.losses import _file_or_list
from catmod.cli.printing import print_table

if TYPE_CHECKING:
    from pandas import DataFrame

app = typer.Typer()
SetFolder = Annotated[str, typer.Argument(metavar="DIR", help="An event set.")]
OtherRecipe = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Score against this recipe's [observations] instead."),
]
Exposure = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Check the loss of this portfolio.")
]
Vulnerability = Annotated[
    str | None, typer.Option(metavar="CURVE", help="The portfolio's vulnerability curve.")
]
By = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Also check each group of this column [default: network]."),
]
_COLOURS = {"pass": "green", "fail": "red", "doubt": "yellow", "short": "blue", "skip": "cyan"}


@app.command()
def validate(
    folder: SetFolder,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="The JSON [default: DIR/validation.json].")
    ] = None,
    recipe: OtherRecipe = None,
    exposure: Exposure = None,
    vulnerability: Vulnerability = None,
    by: By = None,
    vulnerability_dict: VulnerabilityDict = None,
    wind_factor: WindFactor = None,
    peril: Peril = None,
    max_distance_km: MaxDistance = None,
    bins: Bins = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="MODEL", help="Keep the verdicts in the stored model that made DIR."),
    ] = None,
    strict: Annotated[
        bool,
        typer.Option("--strict", help="Exit with 1 if a check fails or the observations are lost."),
    ] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Print every check's sentence below the table.")
    ] = False,
) -> None:
    """Score an event set against its observations, with a verdict for each check."""
    table = catmod.validate(
        folder,
        out,
        recipe=recipe,
        exposure=exposure,
        vulnerability=vulnerability,
        store=store,
        by=by,
        vulnerability_dict=vulnerability_dict,
        wind_factor=wind_factor,
        peril=peril,
        max_distance_km=max_distance_km,
        bins=_file_or_list(bins) if bins else None,
    )
    _print_verdicts(table, details)
    typer.echo(f"Wrote {table.attrs['path']}{f', and the verdicts to {store}' if store else ''}")
    if strict and not table.attrs["passed"]:
        raise typer.Exit(1)


def _print_verdicts(table: "DataFrame", details: bool) -> None:
    """A row for each check, and then the sentences of those that a row does not explain."""
    from catmod.evidence.validation.formatting import outcome, ratio_text, tally

    width = min(shutil.get_terminal_size((100, 0)).columns, 120)
    rows = list(table.itertuples())
    names = [f"{row.check}{' (at fit)' * row.at_fit}" for row in rows]
    longest = max(map(len, names))

    def badge(word: str) -> str:
        return typer.style(f"{word.upper():<5}", fg=_COLOURS[word], bold=True)

    typer.echo(f"{'':<5} {'check':<{longest}}  simulated over observed (95% interval)")
    explained: dict[tuple[str, str], list[str]] = {}
    for row, name in zip(rows, names, strict=True):
        word, ratio = outcome(row), ratio_text(row)
        typer.echo(f"{badge(word)} {name:<{longest}}  {ratio}".rstrip())
        if details or not ratio or word in ("fail", "doubt"):
            explained.setdefault((word, row.detail), []).append(name)
    typer.echo()
    indent = " " * 6
    for (word, detail), own in explained.items():
        named, said = (
            textwrap.wrap(text, max(width - 6, 40), break_on_hyphens=False)
            for text in (", ".join(own), detail)
        )
        typer.echo(f"{badge(word)} " + f"\n{indent}".join([*named, *said]))
    if table.attrs["basis"]:
        typer.echo(f"\n{textwrap.fill(table.attrs['basis'], width)}")
    counts = tally(rows)
    order = ("pass", "fail", "skip", "doubt", "short")
    typer.echo(f"\n{', '.join(counts[kind] for kind in order)}.")


@app.command()
def report(
    folder: SetFolder,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="The page [default: DIR/report.html].")
    ] = None,
    recipe: OtherRecipe = None,
    exposure: Exposure = None,
    vulnerability: Vulnerability = None,
    catalogue: Annotated[
        str | None, typer.Option(metavar="DIR", help="For real storms: give return periods in it.")
    ] = None,
    by: By = None,
) -> None:
    """Write one self-contained HTML page: losses, verdicts, maps, limits and the recipe."""
    path = catmod.report(
        folder,
        out,
        recipe=recipe,
        exposure=exposure,
        vulnerability=vulnerability,
        catalogue=catalogue,
        by=by,
    )
    print(f"Wrote {path}")


@app.command()
def compare(
    folders: Annotated[
        list[str], typer.Argument(metavar="DIR DIR...", help="Event sets; the first is the base.")
    ],
    period: Annotated[
        list[float] | None,
        typer.Option(
            metavar="YEARS", help="A return period; repeatable [default: 10 50 200 1000]."
        ),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write every row, each site's too, as CSV.")
    ] = None,
) -> None:
    """Set event sets side by side: return levels, SSI and loss curves, with sampling intervals."""
    from catmod.evidence.comparison import PERIODS

    table = catmod.compare(*folders, periods=period or PERIODS, out=out)
    for quantity, rows in table.groupby("quantity", sort=False):
        sites = rows.site[rows.site != ""].nunique()
        peak = "annual maximum" if rows.return_period.notna().any() else "storm's peak"
        title = f"{quantity}: the {peak} at {sites} shared site(s)" if sites else quantity
        print_table(str(title), _side_by_side(rows[rows.site == ""], table))
    print(
        "\nBrackets hold 95% sampling intervals. The percentage is the change from the first set,"
    )
    print("with a * where it is more than sampling error explains.")
    if out:
        print(f"Wrote {out}")


def _side_by_side(rows: "DataFrame", table: "DataFrame") -> "DataFrame":
    names = table.set[table.statistic.isin(["annual mean", "mean of members"])].unique()
    shown = rows.assign(
        years=rows.return_period.map("{:g}".format).replace("nan", ""),
        cell=[_cell(row, base=row.set == names[0]) for row in rows.itertuples()],
    )
    keys = ["statistic", "years"] if rows.return_period.notna().any() else ["statistic"]
    wide = shown.pivot_table("cell", keys, "set", aggfunc="first", sort=False)
    return wide.reindex(columns=names).fillna("-").reset_index(allow_duplicates=True)


def _cell(row: Any, base: bool) -> str:
    value, lower, upper = (
        f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.3g}"
        for number in (row.value, row.lower, row.upper)
    )
    change = f" {row.ratio - 1:+4.0%}{'*' if row.differs else ' '}" if row.ratio >= 0 else ""
    return f"{value} [{lower}, {upper}]{'' if base else change}"


@app.command()
def score(
    recipes: Annotated[
        list[Path], typer.Argument(metavar="RECIPE...", help="Recipes of the same observations.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a recipe that blends them.")
    ] = None,
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measure events by this portfolio's loss.")
    ] = None,
    vulnerability: Annotated[
        str | None, typer.Option(metavar="FILE", help="Its curves, or a published curve's name.")
    ] = None,
    folds: Annotated[int, typer.Option(help="The folds that the seasons are dealt into.")] = 5,
    years: Annotated[int, typer.Option(help="The years to simulate from each fit.")] = 400,
    seed: Annotated[int, typer.Option(help="The seed of those years.")] = 1,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Score recipes on seasons that their fits did not see, and weight them for a blend."""
    table = catmod.score(
        recipes,
        out,
        exposure=exposure,
        vulnerability=vulnerability,
        folds=folds,
        years=years,
        seed=seed,
        overwrite=overwrite,
        progress=True,
    )
    gains, table = table.filter(like="gain_from_"), table.loc[:, :"season"]
    best, parts = table["score"].idxmin(), table.loc[:, "sites":]
    title = "Scores on held-out seasons (lower is better), and stacking weights"
    print_table(title, table.drop(columns=list(parts)).round(3))
    differences = table[["recipe"]].join(parts - parts.loc[best]).round(3)
    print_table("Each part's difference from the best recipe's", differences)
    print(f"\n{table['recipe'][best]} has the best score.")
    for row in table.drop(index=best).itertuples():
        alike = f"The record cannot tell {row.recipe} apart from it."
        print(f"{row.recipe} is worse, by over two standard errors." if row.worse else alike)
    for name in (x.removeprefix("gain_from_") for x in gains if x.startswith("gain_from_")):
        own = table.join(gains)[["recipe", f"gain_from_{name}", f"error_of_gain_from_{name}"]]
        for recipe, gain, error in own.dropna().itertuples(index=False):
            verdict = "helps" if gain > 2 * error else "is not shown to help"
            print(f"In {recipe}, {name} {verdict}: knowing it gains {gain:.2f} ± {error:.2f}.")
    if out:
        print(f"Wrote the blend's recipe to {out}")
