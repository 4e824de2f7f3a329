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

from catmod.evidence.diagnostics import Check, Section
from catmod.evidence.validation.formatting import many
from catmod.evidence.validation.validating import Verdicts
from catmod.risk.losses.setting import stated_hazard
from catmod.store.eventset.reading import EventSet

MARK = '<meta name="generator" content="catmod report">'
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS, _MOST_OPEN_ROWS = 1000, 30
_PERIODS = ((3600, "hour"), (60, "minute"), (1, "second"))
_LONGEST_GUST = 5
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


def render(
    event_set: EventSet, verdicts: Verdicts, opening: Sequence[Panel], rest: Sequence[Panel]
) -> str:
    """The doubts, the `opening` panels, every verdict, and the `rest`."""
    name = escape(event_set.folder.location.rstrip("/").rpartition("/")[2])
    doubts = Panel("Doubts", _doubts(event_set, verdicts))
    panels = [doubts, *opening, Panel("Verdicts", _verdicts(verdicts)), *rest]
    links = "".join(f'<a href="#s{i}">{panel.title}</a>' for i, panel in enumerate(panels))
    sections = "\n".join(
        f'<section id="s{i}"><h2>{panel.title}</h2>\n{panel.body}</section>'
        for i, panel in enumerate(panels)
    )
    counts = verdicts.counts
    badges = {
        "fail": (counts["fail"], "failed"),
        "doubt": (verdicts.doubts, "doubtful"),
        "pass": (counts["pass"] - verdicts.doubts, "passed without doubt"),
        "skip": (counts["skip"], "skipped"),
    }
    tally = "".join(
        f'<span class="badge {style if count else "none"}">{count} {word}</span>'
        for style, (count, word) in badges.items()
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
Coastlines are from the terrain map in pvlib, which Mapzen merged from open sources, and
borders from Natural Earth.</footer>
</main></div></body></html>
"""


def _facts(event_set: EventSet) -> dict[str, str]:
    manifest, hazard, model = event_set.manifest, stated_hazard(event_set), event_set.model
    first, last = (_MONTHS[month - 1] for month in (manifest.months[0], manifest.months[-1]))
    parts = [model.recipe[kind]["use"] for kind in ("marginal", "dependence")] if model else []
    if model and model.blend:
        parts = ["blend of " + " and ".join(f"{x.name} ({x.weight:.0%})" for x in model.blend)]
    real = "rebuilt storms" if "reconstruction" in manifest.recipe else "historical storms"
    parts += [manifest.recipe["simulator"]["use"] if model else real]
    return {
        "Hazard": ", ".join(f"{v} ({manifest.units[v]})" for v in hazard.variables),
        "A value is": _meaning(hazard.averaging_seconds, hazard.height_m),
        "Season": f"{first}–{last}, every {manifest.step_hours:g} h",
        "Years": f"{manifest.years:,}"
        + (f" of a pool of {manifest.pool:,}" if manifest.pool else ""),
        "Events": f"{sum(part.events for part in manifest.parts):,}",
        "Cells" if manifest.grid else "Sites": f"{len(event_set.sites):,}",
        "Model": " · ".join(parts),
    }


def _meaning(seconds: float | None, height_m: float | None) -> str:
    if seconds is None:
        period = "averaging time not stated"
    else:
        size, unit = next((n, unit) for n, unit in _PERIODS if seconds >= n or n == 1)
        period = f"a {seconds / size:g}-{unit} {'gust' if seconds <= _LONGEST_GUST else 'mean'}"
    return f"{period}, {'height not stated' if height_m is None else f'at {height_m:g} m'}"


def _doubts(event_set: EventSet, verdicts: Verdicts) -> str:
    """The failed checks, the doubtful ones, the fit's warnings, and what was not shown."""
    checks = [check for check in verdicts.checks if check.verdict == "fail"]
    checks += [check for check in verdicts.checks if check.doubtful]
    parts = [_row([check], verdicts, tabled=False) for check in checks]
    parts = parts or ["<p>No check failed, and none is doubtful.</p>"]
    for warning in event_set.model.warnings if event_set.model else ():
        parts.append(_line("doubt", "warning", "from the fit", escape(warning)))
    notes = []
    if verdicts.at_fit:
        notes.append(
            "The observations are not here. Verdicts marked “at fit” were made against them when "
            "the model was fitted, and are stored with it."
        )
    elif verdicts.checks[0].verdict == "skip":
        notes.append(f"The set was not compared with observations. {verdicts.checks[0].detail}")
    if short := [str(check.name) for check in verdicts.checks if check.too_short]:
        notes.append(f"These pass, but the record is too short to tell much: {', '.join(short)}.")
    return "\n".join([*parts, *(f'<p class="note">{escape(note)}</p>' for note in notes)])


def _row(checks: Sequence[Check], verdicts: Verdicts, tabled: bool = True) -> str:
    """Some checks that share a verdict and its detail."""
    first, names = checks[0], "<br>".join(escape(str(check.name)) for check in checks)
    names += "<br><small>at fit</small>" * (first.name in verdicts.at_fit)
    figures = _folded(first.table) if tabled and first.table is not None else ""
    word = "doubt" if first.doubtful else first.verdict
    return _line(word, word, names, escape(str(first.detail)) + figures)


def _line(style: str, word: str, name: str, body: str) -> str:
    badge = f'<span class="badge {style}">{word}</span>'
    return f'<div class="check"><div>{badge}</div><b>{name}</b><div>{body}</div></div>'


def _verdicts(verdicts: Verdicts) -> str:
    """Neighbouring checks that are skipped for one reason share a row."""

    def reason(check: Check) -> object:
        return check.detail if check.verdict == "skip" and check.table is None else id(check)

    rows = [_row(list(group), verdicts) for _, group in groupby(verdicts.checks, key=reason)]
    note = (
        f"<p>{escape(verdicts.basis)} Brackets hold 95% intervals."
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
