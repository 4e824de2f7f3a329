"""`catmod export`, `catmod losses`, `catmod measure` and `catmod redraw`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperGroup

import catmod
from catmod.cli.flags import (
    Bins,
    MaxDistance,
    Overwrite,
    Peril,
    VulnerabilityDict,
    Where,
    WindFactor,
)
from catmod.core.errors import CatmodError

app = typer.Typer()
Folder = Annotated[str, typer.Argument(metavar="DIR", help="An event set.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Threads [default: one a core].")]


class Exporters(TyperGroup):
    """A command for each installed exporter, with a flag for each of its options."""

    def list_commands(self, ctx: Any) -> list[str]:
        from catmod.core.registry import installed

        return [exporter.name for exporter in installed().all(catmod.Exporter)]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from catmod.core.registry import installed

        return _export_command(installed().get(catmod.Exporter, cmd_name))


app.add_typer(
    typer.Typer(cls=Exporters, no_args_is_help=True, rich_markup_mode=None),
    name="export",
    help="Write an event set for a loss engine or a GIS, and verify what was written.",
)


def _export_command(exporter: Any) -> Any:
    fields = exporter.model_fields

    def export(
        folder: Folder,
        out: Annotated[str, typer.Option(metavar="PATH", help="Where to write.")],
        overwrite: Overwrite = False,
        check: Annotated[
            bool, typer.Option("--check", help="Only verify the export that is at PATH.")
        ] = False,
        where: Where = None,
        workers: Workers = None,
        **flags: Any,
    ) -> None:
        given = {key.removeprefix("option_"): text for key, text in flags.items()}
        options = {k: _value(v, fields[k].annotation) for k, v in given.items() if v is not None}
        options = {"workers": workers, "progress": True, **options}
        chosen = _chosen(folder, where)
        catmod.export(chosen, exporter.name, out, overwrite=overwrite, check=check, **options)
        print(f"{out} is true to {folder}" if check else f"Wrote and verified {out}")

    *usual, _ = inspect.signature(export).parameters.values()
    common = [x for x in usual if x.name not in {"workers", "where"} & fields.keys()]
    own = [_flag(name, field) for name, field in fields.items()]
    export.__signature__ = inspect.Signature([*common, *own])  # type: ignore[attr-defined]
    export.__annotations__ = {p.name: p.annotation for p in (*common, *own)}
    holder = typer.Typer(add_completion=False, rich_markup_mode=None)
    holder.command(exporter.name, help=inspect.cleandoc(exporter.__doc__ or ""))(export)
    return typer.main.get_command(holder)


def _chosen(folder: str, where: str | None) -> "str | catmod.EventSet":
    return folder if where is None else catmod.EventSet(folder).where(where)


def _flag(name: str, field: Any) -> inspect.Parameter:
    """Values stay text here: the exporter validates them, as it would a recipe's."""
    flag, about = name.replace("_", "-"), field.description or ""
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    about += "" if default is None else f"  [default: {default}]"
    annotation: Any
    if field.annotation is bool:
        annotation = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", help=about)]
    else:
        shown = "A,B,..." if _allows(field.annotation, tuple, list) else "VALUE"
        shown = "FILE" if shown == "VALUE" and _allows(field.annotation, Path) else shown
        annotation = Annotated[str | None, typer.Option(f"--{flag}", metavar=shown, help=about)]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(f"option_{name}", kind, default=None, annotation=annotation)


def _allows(annotation: Any, *types: type) -> bool:
    if annotation in types or get_origin(annotation) in types:
        return True
    return any(_allows(inner, *types) for inner in get_args(annotation))


def _value(text: Any, annotation: Any) -> Any:
    """A list where the option takes one, unless the text names a file that it would take."""
    if not _allows(annotation, tuple, list):
        return text
    return _file_or_list(text) if _allows(annotation, Path) else text.split(",")


def _file_or_list(text: str) -> str | list[str]:
    named = "," not in text or any(letter.isalpha() for letter in text.replace("e", ""))
    return text if named else text.split(",")


@app.command()
def losses(
    folder: Folder,
    exposure: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="OED locations, or lon, lat and value [default: the set's own]."
        ),
    ] = None,
    vulnerability: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table of intensity and damage_ratio, or hazus, klawa-ulbrich or emanuel.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also give losses by this column, or by coverage."),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Write the loss tables here.")
    ] = None,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="FORM", help="Their form: csv (the default) or parquet."),
    ] = None,
    where: Where = None,
    uncertainty: Annotated[
        bool,
        typer.Option("--uncertainty", help="Add parameter intervals, from the model's refits."),
    ] = False,
    vulnerability_dict: VulnerabilityDict = None,
    wind_factor: WindFactor = None,
    peril: Peril = None,
    max_distance_km: MaxDistance = None,
    bins: Bins = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """A portfolio's AAL, its OEP and AEP curves, and its event and year loss tables (ELT, YLT)."""
    from contextlib import nullcontext

    from catmod.cli.loss_printing import print_losses, say
    from catmod.risk.exporters.atomic_output import atomic_output
    from catmod.risk.exporters.loss_files import FORMS, write_tables

    if form and not (out and form.lower() in FORMS):
        raise CatmodError("--format is csv or parquet, and needs a folder in --out to write to.")
    form = (form or "csv").lower()
    about = {
        "event_set": folder,
        "exposure": str(exposure or ""),
        "vulnerability": vulnerability or "",
    }
    with atomic_output(out, about, overwrite) if out else nullcontext() as scratch:
        tables = catmod.loss_tables(
            _chosen(folder, where),
            exposure,
            vulnerability,
            by=[name for names in by or () for name in names.split(",")],
            uncertainty=uncertainty,
            workers=workers,
            progress=True,
            vulnerability_dict=vulnerability_dict,
            wind_factor=wind_factor,
            peril=peril,
            max_distance_km=max_distance_km,
            bins=_file_or_list(bins) if bins else None,
        )
        if scratch:
            write_tables(tables, scratch, form)
            about["notes"] = " ".join(tables.notes)
    print_losses(tables)
    if out:
        names = f"events.{form} is the ELT, and years.{form} the YLT"
        each = f". Each group's are in group_events.{form} and group_years.{form}" if by else ""
        say(f"Wrote the loss tables to {out}: {names}{each}")


@app.command()
def measure(
    folder: Folder,
    metrics: Annotated[
        Path, typer.Argument(metavar="METRICS", help="A TOML file with [[metrics]] tables.")
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="A .csv or .parquet file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Compute metrics from an event set's stored footprints, without simulating again."""
    table = _written(lambda: catmod.measure(folder, metrics), out, overwrite)
    print(f"Wrote {', '.join(table.columns[2:])} for {len(table):,} events to {out}")


@app.command()
def redraw(
    folder: Folder,
    out: Annotated[str, typer.Option(metavar="FILE", help="A .csv or .parquet file to write.")],
    year: Annotated[list[int] | None, typer.Option(metavar="N", help="A year; repeatable.")] = None,
    event: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="An event's id; repeatable.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw some years' or events' footprints again, as for a set that stores none."""
    table = _written(lambda: catmod.redraw(folder, years=year, event_ids=event), out, overwrite)
    print(f"Wrote {len(table):,} footprint rows to {out}")


def _written(make: Callable[[], Any], out: str, overwrite: bool) -> Any:
    """The table that `make` gives, once it is in the file `out`."""
    from catmod.risk.exporters.atomic_output import atomic_output, write_csv

    if not out.lower().endswith((".csv", ".parquet")):
        raise CatmodError(f"{out}: end --out with .csv or .parquet, to say which to write.")
    with atomic_output(out, None, overwrite) as scratch:
        table = make()
        if out.lower().endswith(".csv"):
            write_csv(scratch, table)
        else:
            table.to_parquet(scratch, index=False)
    return table
