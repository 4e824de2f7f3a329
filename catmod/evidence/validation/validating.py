"""`catmod.validate`: run every diagnostic on an event set, and store the verdicts."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from catmod.core.data.in_memory import TableLike
from catmod.core.data.observations import Observations
from catmod.core.errors import CatmodError, NoFootprints
from catmod.core.progress import bar
from catmod.core.registry import installed
from catmod.engine.fitting import single_threaded
from catmod.evidence.diagnostics import Check, Diagnostic, Evidence
from catmod.evidence.validation import stored_verdicts
from catmod.evidence.validation.components import COMPONENTS, Loss, SiteMargins, Tail
from catmod.evidence.validation.evidence import SourcedEvidence, gather
from catmod.evidence.validation.groups import by_group, parts_of
from catmod.evidence.validation.output_file import OutputFile
from catmod.evidence.validation.portfolio import find_portfolio
from catmod.evidence.validation.records import basis_of
from catmod.store.eventset.reading import EventSet

FORMAT_VERSION = 1
VERDICTS = ("pass", "fail", "skip")
_KIND = "catmod validation"
_SIZES = ("ratio", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Verdicts:
    """All the checks. `basis` says what was compared with the observations, if anything was,
    and `at_fit` names the verdicts that are the stored model's."""

    checks: list[Check]
    basis: str
    passed: bool
    at_fit: set[str]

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
    observations: Observations | None = None,
    exposure: "TableLike | None" = None,
    vulnerability: "TableLike | None" = None,
    store: str | Path | None = None,
    progress: bool | None = None,
    by: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score an event set against observations, by every installed check.

    Args:
        event_set: The event set, or its folder or URL.
        out: The JSON file for the verdicts and their tables. By default it is validation.json in
            the set's folder.
        recipe: A TOML file whose [observations] to judge the set by. By default they are those that
            its model was fitted to.
        observations: Other observations to judge it by, such as seasons that the fit did not see.
        exposure: An OED location table, or a table of lon, lat (in degrees) and value, as a file or
            a DataFrame. Without it, loss is that of the set's own portfolio, or of a default cubic
            curve.
        vulnerability: A table of intensity (in the event set's units) and damage_ratio (0 to 1), as
            a file or a DataFrame; or the name of a published curve.
        store: The stored model that made the set, in which to keep the verdicts for users who lack
            the observations.
        progress: Whether to show a progress bar. By default it is shown in a notebook.
        by: A column of the stations, such as their country, for each of whose groups the checks of
            the margins and of loss are also made. By default they are made for each network. A
            column of the exposure groups the checks of loss alone.
        **options: The portfolio's other options, as in `loss_tables`: `vulnerability_dict`,
            `wind_factor`, `peril`, `max_distance_km` and `bins`.

    Returns:
        A row for each `check`: its `verdict` and `detail`; whether a pass is `doubtful`; the
        `ratio` of simulated over observed, with its 95% interval from `lower` to `upper`; whether
        the record is `too_short` to tell; and whether the verdict is the stored one, made `at_fit`.
        The table's `attrs` hold `basis`, `path` and `passed`, which is false if a check failed or
        the observations are lost.

    Example:
        ```python
        verdicts = catmod.validate(events)
        verdicts[(verdicts.verdict == "fail") | verdicts.doubtful]
        ```
    """
    event_set = EventSet(event_set)
    output = OutputFile(out, event_set.folder, "validation.json", f'"{_KIND}"', f"a {_KIND}")
    model = None if store is None else stored_verdicts.destination(event_set, store)
    evidence = evidence_for(event_set, recipe, exposure, vulnerability, observations, by, **options)
    verdicts = run_checks(evidence, progress)
    if model and evidence.observations is None and (evidence.missing or not basis_of(evidence)):
        raise CatmodError(f"{store}: there are no verdicts to store. {evidence.source.detail}")
    checks = [_as_json(check, check.name in verdicts.at_fit) for check in verdicts.checks]
    content = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "fingerprint": event_set.manifest.fingerprint,
        "years": event_set.years,
        "passed": verdicts.passed,
        "counts": verdicts.counts,
        "doubts": verdicts.doubts,
        "basis": verdicts.basis,
        "checks": checks,
    }
    output.write(json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
    if model and store:
        stored_verdicts.store(model, store, checks, verdicts.basis)
    table = pd.DataFrame(checks).drop(columns="table").rename(columns={"name": "check"})
    table = table.astype(dict.fromkeys(_SIZES, float))
    table.attrs.update(passed=verdicts.passed, basis=verdicts.basis, path=output.shown)
    return table


def evidence_for(
    event_set: EventSet,
    recipe: str | Path | None,
    exposure: "TableLike | None",
    vulnerability: "TableLike | None",
    observations: Observations | None = None,
    by: str | None = None,
    strict: bool = True,
    **options: Any,
) -> SourcedEvidence:
    """The observations and the portfolio to judge a set by. `strict` is as for `parts_of`."""
    if event_set.choice:
        raise CatmodError("A record is judged in its own climate. Give the set without `where`.")
    portfolio = find_portfolio(event_set, exposure, vulnerability, **options)
    evidence = replace(gather(event_set, recipe, observations), portfolio=portfolio, by=by)
    if by:
        parts_of(evidence, of_loss=True, strict=strict)  # for its faults
    return evidence


def run_checks(evidence: SourcedEvidence, progress: bool | None = False) -> Verdicts:
    """Run the built-in diagnostics and the plugins'. A damaged set is refused, not scored.

    Where the observations are missing, the verdicts that the model carries stand in.
    """
    evidence.event_set.verify()
    checks, model = [evidence.source], evidence.event_set.model
    every = diagnostics(evidence.event_set)
    with single_threaded(), bar("Diagnostics", 0, len(every), progress) as advance:
        for diagnostic in every:
            checks += _checks_of(diagnostic, evidence)
            if diagnostic in (Tail, Loss, SiteMargins):
                column, parts = parts_of(evidence, of_loss=diagnostic is Loss)
                each = {name: _checks_of(diagnostic, part) for name, part in parts.items()}
                checks += by_group(column, each)
            advance(1)
    basis = basis_of(evidence)
    if model and model.blend:
        basis += " The set is a blend, so the checks of its members' own plugins are left out."
    if pool := evidence.event_set.pool:
        basis += (
            f" The set's years were chosen from a pool of {pool.size:,}, and count as independent."
        )
    at_fit: set[str] = set()
    unrecorded = evidence.observations is None and not basis_of(evidence)  # nor are past storms
    if (evidence.missing or unrecorded) and model and model.verdicts:
        checks, at_fit = stored_verdicts.restored(model, checks)
        basis += (
            " The observations are not here, so the verdicts marked 'at fit' are those that the "
            f"model has carried since it was fitted. {model.verdicts['basis']}"
        )
    passed = all(check.verdict != "fail" for check in checks)
    return Verdicts(checks, basis.strip(), passed and bool(at_fit or not evidence.missing), at_fit)


def diagnostics(event_set: EventSet) -> list[type[Diagnostic]]:
    """The installed diagnostics, the built-in ones first. Plugins' are each of one kind of model,
    and so are not for a blend."""
    if event_set.model and event_set.model.blend:
        return list(COMPONENTS)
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
    except NoFootprints as reason:
        checks.append(Check(diagnostic.name, "skip", str(reason)))
    except Exception as error:
        checks.append(Check(diagnostic.name, "fail", breakdown(diagnostic, error)))
    return checks


def _as_json(check: Check, at_fit: bool = False) -> dict[str, Any]:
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
        "at_fit": at_fit,
        "table": rows,
    }
