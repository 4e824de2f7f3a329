"""Where the size of a miss outweighs its significance, one way or the other."""

from dataclasses import replace

from catmod.evidence.diagnostics import Check, Evidence
from catmod.evidence.validation.evidence import in_sample
from catmod.toolkit.significance import LARGE_MISS_LEVEL, MonteCarlo, RatioTest, max_test

_LEVEL, _IN_SAMPLE_LEVEL = 0.03, 0.2


def doubt_if_large(check: Check, evidence: Evidence, test: RatioTest, tolerance: float) -> Check:
    """Doubt a pass if the main figure, tested by itself, is out by more than `tolerance`.

    A fit takes up the luck of its own record, so that a right model is far closer to that record
    than the test supposes. A much weaker sign is then enough.
    """
    fitted = in_sample(evidence)
    large = test.ratio > tolerance or test.ratio < 1 / tolerance
    if not large or test.p > (_IN_SAMPLE_LEVEL if fitted else _LEVEL):
        return check
    if check.verdict == "fail" or check.doubtful:
        return check
    whom = "a model that was fitted to this record" if fitted else "this figure by itself"
    return overruled(check, f"That is a large miss for {whom}.", doubtful=True)


def worst_figure(scores: MonteCarlo, negligible: float) -> tuple[int, RatioTest]:
    """The figure that fits worst, and its test. A long record shows up misses that are within the
    factor `negligible`, and these must neither fail a model nor hide a larger one."""
    sizes, ratio = scores.distances(), scores.table({}).ratio
    sizes[0, ratio.between(1 / negligible, negligible)] = 0
    worst = scores.worst()
    if sizes[0, worst] == 0 and max_test(sizes) <= LARGE_MISS_LEVEL:
        worst = int(sizes[0].argmax())
        return worst, scores.test(worst, max_test(sizes))
    return worst, scores.test(worst)


def overruled(check: Check, reason: str, *, doubtful: bool) -> Check:
    """A pass made doubtful, or else failed, for a reason other than its test."""
    detail = f"{check.detail.partition(' The record is too short')[0]} {reason}"
    verdict = check.verdict if doubtful else "fail"
    return replace(check, verdict=verdict, detail=detail, doubtful=doubtful, too_short=False)
