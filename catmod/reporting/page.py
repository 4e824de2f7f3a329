"""The page itself. Every piece of text passes through `escape`, and there is no script."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd

from catmod.diagnostics import Check, Section
from catmod.eventset.reading import EventSet
from catmod.validation.formatting import many
from catmod.validation.validating import Verdicts

MARK = '<meta name="generator" content="catmod report">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS, _MOST_OPEN_ROWS = 1000, 30
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class Panel:
    """A section as HTML."""

    title: str
    body: str

    @classmethod
    def of(cls, section: Section, png: bytes | None) -> Self:
        title = escape(str(section.title))
        text = re.sub(r"`([^`\n]+)`", r"<code>\1</code>", escape(str(section.text)))
        parts = [f"<p>{part}</p>" for part in text.split("\n\n") if part]
        if png:
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            parts.append(f'<img alt="{title}" src="{source}">')
        if section.table is not None and len(section.table):
            long = len(section.table) > _MOST_OPEN_ROWS
            parts.append(_folded(section.table) if long else _table(section.table))
        return cls(title, "\n".join(parts))


def render(event_set: EventSet, verdicts: Verdicts, panels: Sequence[Panel]) -> str:
    name = escape(event_set.folder.location.rstrip("/").rpartition("/")[2])
    panels = [Panel("Verdicts", _verdicts(verdicts)), *panels]
    links = "".join(f'<a href="#s{i}">{panel.title}</a>' for i, panel in enumerate(panels))
    sections = "\n".join(
        f'<section id="s{i}"><h2>{panel.title}</h2>\n{panel.body}</section>'
        for i, panel in enumerate(panels)
    )
    tally = "".join(
        f'<span class="badge {verdict if count else "none"}">{count} {word}</span>'
        for (verdict, count), word in zip(
            verdicts.counts.items(), ("passed", "failed", "skipped"), strict=True
        )
    )
    facts = "".join(
        f"<div><dt>{term}</dt><dd>{escape(value)}</dd></div>"
        for term, value in _facts(event_set).items()
    )
    versions = ", ".join(f"{k} {v}" for k, v in event_set.manifest.versions.items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">{MARK}
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: catmod report</title>
<style>{files(__package__).joinpath("style.css").read_text(encoding="utf-8")}</style>
</head><body>
<header><p class="kicker">catmod report</p><h1>{name}</h1><p>{tally}</p><dl>{facts}</dl></header>
<div class="columns"><nav>{links}</nav><main>
{sections}
<footer>Made with {escape(versions)}. Fingerprint {escape(event_set.manifest.fingerprint)}.
Coastlines are from the terrain map in pvlib, which Mapzen merged from open sources.</footer>
</main></div></body></html>
"""


def _facts(event_set: EventSet) -> dict[str, str]:
    manifest, hazard, model = event_set.manifest, event_set.hazard, event_set.model
    first, last = (_MONTHS[month - 1] for month in (manifest.months[0], manifest.months[-1]))
    parts = [model.recipe[kind]["use"] for kind in ("marginal", "dependence")] if model else []
    parts += [manifest.recipe["simulator"]["use"]] if model else ["historical storms"]
    return {
        "Hazard": ", ".join(f"{v} ({manifest.units[v]})" for v in hazard.variables),
        "Season": f"{first}–{last}, every {manifest.step_hours:g} h",
        "Years": f"{manifest.years:,}",
        "Events": f"{sum(part.events for part in manifest.parts):,}",
        "Cells" if manifest.grid else "Sites": f"{len(event_set.sites):,}",
        "Model": " · ".join(parts),
    }


def _verdicts(verdicts: Verdicts) -> str:
    """Neighbouring checks that are skipped for one reason share a row."""

    def reason(check: Check) -> object:
        return check.detail if check.verdict == "skip" and check.table is None else id(check)

    rows = []
    for _, group in groupby(verdicts.checks, key=reason):
        checks = list(group)
        first, names = checks[0], "<br>".join(escape(str(check.name)) for check in checks)
        figures = "" if first.table is None else _folded(first.table)
        rows.append(
            f'<div class="check"><div><span class="badge {first.verdict}">{first.verdict}</span>'
            f"</div><b>{names}</b><div>{escape(str(first.detail))}{figures}</div></div>"
        )
    note = (
        f"<p>{escape(verdicts.basis)} Brackets hold 95% bands from resampling seasons."
        " p is the chance that the model gives a record as unusual as the observed one.</p>"
    )
    return (note if verdicts.basis else "") + "\n".join(rows)


def _folded(table: pd.DataFrame) -> str:
    shown = f"first {_MOST_ROWS:,} of " if len(table) > _MOST_ROWS else ""
    summary = f"Table ({shown}{many(len(table), 'row')})"
    return f"<details><summary>{summary}</summary>{_table(table.iloc[:_MOST_ROWS])}</details>"


def _table(table: pd.DataFrame) -> str:
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    kinds = [' class="n"' if pd.api.types.is_numeric_dtype(kind) else "" for kind in table.dtypes]
    head = "".join(
        f"<th{kind}>{escape(str(name).replace('_', ' '))}</th>"
        for name, kind in zip(table.columns, kinds, strict=True)
    )
    body = "".join(
        "<tr>"
        + "".join(f"<td{k}>{escape(_text(v))}</td>" for v, k in zip(row, kinds, strict=True))
        + "</tr>"
        for row in table.itertuples(index=False, name=None)
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        if np.isnan(number := float(value)):
            return "–"
        return f"{number:,.0f}".replace("inf", "∞") if abs(number) >= 1000 else f"{number:.4g}"
    return "–" if value is None else str(value).removesuffix(" 00:00:00")
