"""`catmod.report`: gather the verdicts and every section, and write the page."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

from catmod.core.data.in_memory import TableLike
from catmod.core.data.observations import Observations
from catmod.core.errors import NoFootprints, log, warn
from catmod.engine.fitting import single_threaded
from catmod.evidence.diagnostics import Diagnostic, Evidence, NotApplicable, Section
from catmod.evidence.validation.evidence import SourcedEvidence
from catmod.evidence.validation.output_file import OutputFile
from catmod.evidence.validation.validating import diagnostics, evidence_for, run_checks
from catmod.store.eventset.reading import EventSet
from catmod.store.eventset.sampling import Sampling
from catmod.views.reporting import (
    climate,
    composition,
    dependence,
    events,
    loss,
    loss_figures,
    margins,
    model,
    page,
    provenance,
    rebuilt,
)
from catmod.views.reporting import verdicts as judged
from catmod.views.reporting.figures import picture

_Builder: TypeAlias = Callable[[SourcedEvidence], Iterable[Section | page.Panel]]


def report(
    event_set: str | Path | EventSet,
    out: str | Path | None = None,
    *,
    recipe: str | Path | None = None,
    observations: Observations | None = None,
    exposure: "TableLike | None" = None,
    vulnerability: "TableLike | None" = None,
    catalogue: str | Path | EventSet | None = None,
    progress: bool | None = None,
    by: str | None = None,
) -> Path | str:
    """Write one self-contained HTML page on an event set, with the checks of `validate`.

    Args:
        event_set: The event set, or its folder or URL.
        out: The file to write, by default report.html in the set's folder. It replaces nothing but
            an earlier report.
        recipe: A TOML file whose [observations] to judge the set by. By default they are those that
            its model was fitted to.
        observations: Other observations to judge it by, such as seasons that the fit did not see.
        exposure: An OED location table, or a table of lon, lat (in degrees) and value, as a file or
            a DataFrame. Without it, loss is that of the set's own portfolio, or of a default cubic
            curve.
        vulnerability: A table of intensity (in the event set's units) and damage_ratio (0 to 1), as
            a file or a DataFrame; or the name of a published curve.
        catalogue: For a set of real storms, an event set in which to give their return periods.
        progress: Whether to show a progress bar. By default it is shown in a notebook.
        by: A column that groups the checks, as in `validate`. A column of the exposure also groups
            the loss figures, which are otherwise given by country.

    Returns:
        The page's path or URL.

    Example:
        ```python
        catmod.report(events, "report.html")
        ```
    """
    event_set = EventSet(event_set)
    output = OutputFile(out, event_set.folder, "report.html", page.MARK, "a catmod report")
    evidence = evidence_for(
        event_set, recipe, exposure, vulnerability, observations, by, strict=False
    )
    rarity = [] if catalogue is None else [rebuilt.rarity(evidence, catalogue)]
    verdicts = run_checks(evidence, progress)
    log.info("Drawing the report")
    opening: dict[str, _Builder] = {
        "What was modelled": partial(provenance.subject, verdicts=verdicts),
        "Loss": loss_figures.section,
        "Doubts": partial(judged.doubts, verdicts=verdicts),
    }
    body: dict[str, _Builder] = {
        "Rebuilt storm": rebuilt.storm,
        "Return period": lambda _: rarity,
        "Verdicts": partial(judged.chart, verdicts=verdicts),
        "Limits": provenance.limits,
        "Loss by group": loss_figures.all_groups,
        "Exceedance curves": events.curves,
        "Return levels": model.level_maps,
        "Loss against the record": partial(loss.against_record, checks=verdicts.checks),
        "Climate": climate.sections,
        "The blend": composition.blend,
        "Scores": composition.scores,
        "Networks": composition.networks,
        "Model": model.summary,
        "Maps": model.parameter_maps,
        "Worst events": events.footprints,
        "Quantile plots": margins.quantile_plots,
        "Threshold stability": margins.threshold_stability,
        "Variograms": dependence.variograms,
        "Joint extremes": partial(dependence.joint_extremes, checks=verdicts.checks),
        "Screening": margins.screening,
        **{f"Diagnostic {x.name}": partial(_offered, x) for x in diagnostics(event_set)},
        "Verdicts in words": partial(judged.sentences, verdicts=verdicts),
        "Recipe": provenance.recipes,
        "Input files": provenance.inputs,
    }
    if Sampling.of(event_set).storm:
        del body["Exceedance curves"], body["Return levels"]
    with single_threaded():
        first, rest = (
            [panel for name, build in group.items() for panel in _panels(name, build, evidence)]
            for group in (opening, body)
        )
    output.write(page.render(event_set, judged.badges(verdicts), first, rest))
    return output.shown if "://" in output.shown else Path(output.shown)


def _offered(diagnostic: type[Diagnostic], evidence: Evidence) -> Iterable[Section]:
    return diagnostic().sections(evidence)


def _panels(name: str, build: _Builder, evidence: SourcedEvidence) -> Iterator[page.Panel]:
    """The drawn sections. One that raises is noted in the page, and spoils none of the others."""
    try:
        for section in build(evidence):
            if isinstance(section, page.Panel):
                yield section
                continue
            try:
                yield page.Panel.of(section, picture(section.draw) if section.draw else None)
            except Exception as error:
                yield _broken(section.title, error)
    except NotApplicable:
        return  # the verdicts give the reason
    except Exception as error:
        yield _broken(name, error)


def _broken(title: str, error: Exception) -> page.Panel:
    if isinstance(error, NoFootprints):
        text = 'This needs footprints, and the set was run with `keep = "none"`.'
        return page.Panel.of(Section(title, text), None)
    cause = f"could not be drawn ({type(error).__name__}: {error})."
    warn(f"The report's section '{title}' {cause}")
    return page.Panel.of(Section(title, f"This section {cause}"), None)
