"""Which model is better: proper scores on seasons that the fits did not see."""

from catmod.evidence.scoring.scoring import score

__all__ = ["score"]
