"""The built-in diagnostics. Their machinery is imported when they are run."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from catmod.diagnostics import Check, Diagnostic, Evidence

_Test: TypeAlias = Callable[[Evidence, str], Check]


def _run(evidence: Evidence, tests: dict[str, _Test]) -> Iterator[Check]:
    from catmod.validation.parametric_bootstrap import NotApplicable

    for name, test in tests.items():
        try:
            yield test(evidence, name)
        except NotApplicable as reason:
            yield Check(name, "skip", str(reason))


class StoredRows(Diagnostic):
    """Whether the stored rows are sound, and are what the stored model gives."""

    name = "stored-rows"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        from catmod.validation import stored_checks as module

        tests: dict[str, _Test] = {
            "stored-rows": module.stored_rows,
            "stored-margins": module.stored_margins,
            "replay": module.replay,
        }
        return _run(evidence, tests)


class SiteMargins(Diagnostic):
    """Each site's exceedance rate, return levels and excesses, and those of left-out sites."""

    name = "site-margins"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        from catmod.validation import cross_validation
        from catmod.validation import marginal_checks as module

        tests: dict[str, _Test] = {
            "exceedance-rates": module.exceedance_rates,
            "return-levels": module.return_levels,
            "kolmogorov-smirnov": module.kolmogorov_smirnov,
            "left-out-stations": cross_validation.left_out_stations,
        }
        if len(evidence.event_set.hazard.variables) > 1:
            tests["other-variables"] = module.other_variables
        return _run(evidence, tests)


class JointExceedance(Diagnostic):
    """How sites and days exceed together, and how exceedances cluster in seasons."""

    name = "joint-exceedance"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        from catmod.validation import joint_checks as module

        tests: dict[str, _Test] = {
            "joint-exceedance": module.joint_exceedance,
            "lagged-exceedance": module.lagged_exceedance,
            "extremal-coefficients": module.extremal_coefficients,
            "station-share": module.station_share,
            "annual-totals": module.annual_totals,
        }
        return _run(evidence, tests)


class Severity(Diagnostic):
    """The distributions of events' SSI and exceedance area, and of seasons' total SSI."""

    name = "severity"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        from catmod.validation import severity_checks as module

        tests: dict[str, _Test] = {
            "event-ssi": module.event_ssi,
            "exceedance-area": module.exceedance_area,
            "annual-ssi": module.annual_ssi,
        }
        return _run(evidence, tests)


COMPONENTS = (StoredRows, SiteMargins, JointExceedance, Severity)
