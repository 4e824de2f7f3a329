"""The built-in diagnostics. Their machinery is imported when they are run."""

from collections.abc import Iterator
from importlib import import_module

from catmod.evidence.diagnostics import Check, Diagnostic, Evidence


class NotApplicable(Exception):
    """A check does not apply. The message says why."""


def _run(evidence: Evidence, module: str, *names: str) -> Iterator[Check]:
    """Each check is the function of its name in `module`."""
    functions = import_module(f"catmod.evidence.validation.{module}")
    for name in names:
        try:
            yield getattr(functions, name.replace("-", "_"))(evidence, name)
        except NotApplicable as reason:
            yield Check(name, "skip", str(reason))


class StoredRows(Diagnostic):
    """Whether the stored rows are sound, and are what the stored model gives."""

    name = "stored-rows"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        return _run(evidence, "stored_checks", "stored-rows", "stored-margins", "replay")


class SiteMargins(Diagnostic):
    """Each site's exceedance rate, return levels and excesses, and those of left-out sites."""

    name = "site-margins"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        names = "exceedance-rates", "return-levels", "kolmogorov-smirnov"
        yield from _run(evidence, "marginal_checks", *names)
        yield from _run(evidence, "cross_validation", "left-out-stations")
        if len(evidence.event_set.hazard.variables) > 1:
            yield from _run(evidence, "marginal_checks", "other-variables")


class Tail(Diagnostic):
    """How often the record passes the model's high levels, and how far one storm moves them."""

    name = "tail"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        yield from _run(evidence, "tail_checks", "tail-exceedances", "yearly-counts")
        yield from _run(evidence, "influence", "worst-storm")


class Loss(Diagnostic):
    """The average annual loss and the exceedance curves, in all and by region."""

    name = "loss"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        return _run(evidence, "loss_checks", "annual-loss", "loss-curves")


class NewSites(Diagnostic):
    """Simulated sites that no station resembles, or whose levels stand far above the stations'."""

    name = "new-sites"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        from catmod.evidence.validation.extrapolation import has_new_sites

        if has_new_sites(evidence.event_set):
            yield from _run(evidence, "extrapolation", "unrepresented-sites", "site-levels")


class JointExceedance(Diagnostic):
    """How sites and days exceed together, and how exceedances cluster in seasons."""

    name = "joint-exceedance"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        pairs = "joint-exceedance", "lagged-exceedance", "extremal-coefficients"
        return _run(evidence, "joint_checks", *pairs, "station-share", "annual-totals")


class Severity(Diagnostic):
    """The distributions of events' SSI and exceedance area, and of seasons' total SSI."""

    name = "severity"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        return _run(evidence, "severity_checks", "event-ssi", "exceedance-area", "annual-ssi")


COMPONENTS = (StoredRows, Tail, Loss, NewSites, SiteMargins, JointExceedance, Severity)
