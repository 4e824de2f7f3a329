"""Contract checks for plugin authors: one for each interface, to call from a test.

Each takes a component with its options set, runs it on small synthetic data unless it is given
others, and raises `AssertionError` with the rule that was broken.
"""

from catmod.testing.models import check_dependence, check_marginal, check_simulator
from catmod.testing.samples import sample_event_set, sample_observations
from catmod.testing.tools import check_diagnostic, check_exporter, check_metric, check_reader

__all__ = [
    "check_dependence",
    "check_diagnostic",
    "check_exporter",
    "check_marginal",
    "check_metric",
    "check_reader",
    "check_simulator",
    "sample_event_set",
    "sample_observations",
]
