"""The verdicts: their tally, the doubts, one chart of their ratios, and the sentences behind it."""

from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from itertools import groupby
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from catmod.evidence.diagnostics import RULE, Check, Evidence, Section
from catmod.evidence.validation.formatting import OUTCOMES, many, outcome, ratio_text, tally
from catmod.evidence.validation.validating import Verdicts
from catmod.store.drawing import plain
from catmod.views.reporting import page
from catmod.views.reporting.figures import panels
from catmod.views.reporting.page import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "fail": ("#c62f22", "X"),
    "doubt": ("#d98e04", "D"),
    "short": ("#7b8794", "o"),
    "pass": ("#2f8f6b", "o"),
}
"""Each outcome's colour and marker."""
_MOST_DOUBTS, _MOST_WARNINGS, _LETTERS_OF_DOUBTS = 10, 2, 1200
_REACH, _TICKS = 5.0, (0.25, 0.5, 0.67, 0.8, 1, 1.25, 1.5, 2, 4)


def badges(verdicts: Verdicts) -> str:
    """How many checks had each outcome. One that was too short to tell is not among the passes."""
    found, counts = set(map(outcome, verdicts.checks)), tally(verdicts.checks)
    return "".join(_badge(kind if kind in found else "none", x) for kind, x in counts.items())


def doubts(evidence: Evidence, verdicts: Verdicts) -> Iterator[Panel]:
    """The failed and doubtful checks and the fit's warnings, cut to what a first page holds."""
    model = evidence.event_set.model
    checks = [c for kind in ("fail", "doubt") for c in verdicts.checks if outcome(c) == kind]
    checks, more = checks[:_MOST_DOUBTS], checks[_MOST_DOUBTS:]
    warnings = model.warnings if model else ()
    last = warnings[-_MOST_WARNINGS:]  # those of reading the files come first, and matter less
    room = _LETTERS_OF_DOUBTS // max(len(checks) + len(last), 1)

    def brief(text: str) -> str:
        return escape(shorten(text, room, placeholder=" …"))

    parts = [_line(outcome(c), _names([c], verdicts), brief(_ratio_first(c, room))) for c in checks]
    parts = parts or ["<p>No check failed, and none is doubtful.</p>"]
    parts += [_line("doubt", "from the fit", brief(text), "warning") for text in last]
    notes = [f"Also failed or doubtful: {', '.join(str(c.name) for c in more)}."] if more else []
    if len(warnings) > len(last):
        notes.append(f"The fit gave {many(len(warnings), 'warning')}, which are under Limits.")
    if verdicts.at_fit:
        notes.append(
            "The observations are not here. Verdicts marked “at fit” were made against them when "
            "the model was fitted, and are stored with it."
        )
    elif not verdicts.basis:
        why = verdicts.checks[0].detail if verdicts.checks[0].verdict == "skip" else ""
        notes.append(f"The set was not compared with observations. {why}".strip())
    if short := [str(check.name) for check in verdicts.checks if outcome(check) == "short"]:
        notes.append(f"The record is too short to tell much of: {', '.join(short)}.")
    yield Panel("Doubts", "\n".join([*parts, page.paragraphs(" ".join(notes), "note")]))


def chart(_: Evidence, verdicts: Verdicts) -> Iterator[Section]:
    sized = [check for check in verdicts.checks if _has_ratio(check)]
    text = (
        "Each mark is a check's main figure, simulated over observed, and its bar is the 95% "
        "interval. Left of 1, the model gives less than the record. A check tests several figures "
        "at once, so it can fail near 1, or pass with a bar that misses 1. A mark without a bar is "
        f"a measure of sensitivity or of consistency, and not a test.\n\n{RULE} A large miss is a "
        "factor of about 1.05 in a return level, 1.5 in a rate or a loss, and 2 in SSI or a count "
        "of rare years."
    )
    if sized:
        yield Section("Verdicts", text, partial(_draw, sized))
    else:
        yield Section("Verdicts", "No check gave a ratio to draw.")


def sentences(_: Evidence, verdicts: Verdicts) -> Iterator[Panel]:
    """Neighbouring checks that are skipped for one reason share a row."""

    def reason(check: Check) -> object:
        return check.detail if check.verdict == "skip" and check.table is None else id(check)

    rows = [page.paragraphs(verdicts.basis)]
    for first, *others in (list(group) for _, group in groupby(verdicts.checks, key=reason)):
        figures = "" if first.table is None else page.folded(first.table)
        names = _names([first, *others], verdicts)
        rows.append(_line(outcome(first), names, escape(str(first.detail)) + figures))
    yield Panel("Verdicts in words", "\n".join(rows))


def _has_ratio(check: Check) -> bool:
    return check.verdict != "skip" and check.ratio is not None and not np.isnan(check.ratio)


def _ratio_first(check: Check, room: int) -> str:
    """A check's sentence. It ends with the ratio, which must not be lost when it is cut."""
    cut = len(detail := str(check.detail)) > room and _has_ratio(check)
    return f"Ratio {ratio_text(check)}. {detail}" if cut else detail


def _names(checks: Sequence[Check], verdicts: Verdicts) -> str:
    names = "<br>".join(escape(str(check.name)) for check in checks)
    return names + " <small>at fit</small>" * (checks[0].name in verdicts.at_fit)


def _badge(kind: str, words: str) -> str:
    return f'<span class="badge {kind}">{words}</span>'


def _line(kind: str, name: str, body: str, word: str = "") -> str:
    badge = _badge(kind, word or kind)
    return f'<div class="check"><div>{badge}</div><b>{name}</b><div>{body}</div></div>'


def _draw(checks: Sequence[Check], figure: "Figure") -> None:
    (axes,) = panels(figure, 1, 1, 0.9 + 0.235 * len(checks))
    sizes = np.array([(c.ratio, c.lower, c.upper) for c in checks], float)
    sizes[np.isfinite(sizes[:, 1]) & np.isnan(sizes[:, 2]), 2] = np.inf  # as stored, it is null
    ratio, lower, upper = sizes.clip(1 / _REACH, _REACH).T
    kinds, rows = np.array([outcome(check) for check in checks]), np.arange(len(checks))
    for kind, (colour, marker) in _KINDS.items():
        if not (own := kinds == kind).any():
            continue
        style: dict[str, Any] = {"color": colour, "ls": "", "clip_on": False, "zorder": 3}
        axes.hlines(rows[own], lower[own], upper[own], color=colour, lw=2, alpha=0.6)
        face, words = "white" if kind == "short" else colour, OUTCOMES[kind]
        axes.plot(ratio[own], rows[own], marker=marker, ms=6, mfc=face, label=words, **style)
        for end, arrow in ((lower, "<"), (upper, ">")):
            beyond = own & np.isin(end, (1 / _REACH, _REACH))
            axes.plot(end[beyond], rows[beyond], marker=arrow, ms=4, **style)
    axes.axvline(1, color="#1f2933", lw=0.8)
    axes.set(xscale="log", xlim=(1 / _REACH, _REACH), ylim=(len(checks) - 0.4, -0.6))
    axes.set_xlabel("Simulated over observed")
    axes.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    axes.set_yticks(rows, [plain(check.name) for check in checks], size=10)
    axes.minorticks_off()
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(rows, [ratio_text(check) for check in checks], size=10)
    beside.tick_params(length=0, pad=8)
    figure.legend(loc="outside upper center", ncols=4, fontsize=10)
