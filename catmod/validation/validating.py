"""`catmod.validate`: run every diagnostic on an event set, and store the verdicts."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from catmod.diagnostics import Check, Diagnostic, Evidence
from catmod.eventset.reading import EventSet
from catmod.fitting import single_threaded
from catmod.registry import installed
from catmod.validation.components import COMPONENTS
from catmod.validation.evidence import SourcedEvidence, gather
from catmod.validation.output_file import OutputFile

FORMAT_VERSION = 1
VERDICTS = ("pass", "fail", "skip")
_KIND = "catmod validation"
_SIZES = ("ratio", "lower", "upper")
_FIELDS = ("name", "verdict", "detail", "doubtful", *_SIZES, "too_short")


@dataclass(frozen=True, eq=False)
class Verdicts:
    """All the checks. `basis` says what was compared with the observations, if anything was."""

    checks: list[Check]
    basis: str
    passed: bool

    @property
    def counts(self) -> dict[str, int]:
        return {each: sum(check.verdict == each for check in self.checks) for each in VERDICTS}

    @property
    def doubts(self) -> int:
        return sum(check.doubtful for check in self.checks)


def validate(
    event_set: str | Path | EventSet,
    out: str | Path | None = None,
    *,
    recipe: str | Path | None = None,
) -> pd.DataFrame:
    """Score an event set against its observations, or against those of the TOML file `recipe`.

    Gives the `check`, `verdict` and `detail` of each check, and writes them with their tables as
    JSON to `out`, by default validation.json in the set's folder. The table's `attrs` hold
    `basis`, `path` and `passed`, which is false if a check failed or the observations are lost.
    """
    event_set = EventSet(event_set)
    output = OutputFile(out, event_set.folder, "validation.json", f'"{_KIND}"', f"a {_KIND}")
    verdicts = run_checks(gather(event_set, recipe))
    content = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "fingerprint": event_set.manifest.fingerprint,
        "years": event_set.years,
        "passed": verdicts.passed,
        "counts": verdicts.counts,
        "doubts": verdicts.doubts,
        "basis": verdicts.basis,
        "checks": [_as_json(check) for check in verdicts.checks],
    }
    output.write(json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    rows = [[getattr(check, field) for field in _FIELDS] for check in verdicts.checks]
    table = pd.DataFrame(rows, columns=["check", *_FIELDS[1:]]).astype(dict.fromkeys(_SIZES, float))
    table.attrs.update(passed=verdicts.passed, basis=verdicts.basis, path=output.shown)
    return table


def run_checks(evidence: SourcedEvidence) -> Verdicts:
    """Run the built-in diagnostics and the plugins'. A damaged set is refused, not scored."""
    from catmod.validation.parametric_bootstrap import basis_of

    evidence.event_set.verify()
    checks = [evidence.source]
    with single_threaded():
        for diagnostic in diagnostics():
            checks += _checks_of(diagnostic, evidence)
    passed = not evidence.missing and all(check.verdict != "fail" for check in checks)
    return Verdicts(checks, basis_of(evidence), passed)


def diagnostics() -> list[type[Diagnostic]]:
    """The installed diagnostics, the built-in ones first."""
    return sorted(installed().all(Diagnostic), key=lambda each: each not in COMPONENTS)


def breakdown(diagnostic: type[Diagnostic], error: Exception) -> str:
    """What to tell the user of a diagnostic that raised."""
    return f"The diagnostic '{diagnostic.name}' broke off ({type(error).__name__}: {error})."


def _checks_of(diagnostic: type[Diagnostic], evidence: Evidence) -> list[Check]:
    checks = []
    try:
        for check in diagnostic().checks(evidence):
            if not isinstance(check, Check) or check.verdict not in VERDICTS:
                raise TypeError(f"expected a Check with one of the verdicts {VERDICTS}")
            _as_json(check)
            checks.append(check)
    except Exception as error:
        checks.append(Check(diagnostic.name, "fail", breakdown(diagnostic, error)))
    return checks


def _as_json(check: Check) -> dict[str, Any]:
    rows = None
    if check.table is not None:
        text = check.table.to_json(orient="records", date_format="iso", default_handler=str)
        rows = json.loads(text)
    sizes = {field: getattr(check, field) for field in _SIZES}
    return {
        "name": str(check.name),
        "verdict": check.verdict,
        "detail": str(check.detail),
        "doubtful": bool(check.doubtful),
        **{k: float(v) if v is not None and math.isfinite(v) else None for k, v in sizes.items()},
        "too_short": bool(check.too_short),
        "table": rows,
    }
