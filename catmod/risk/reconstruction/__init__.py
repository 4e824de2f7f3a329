"""Real storms rebuilt at a catalogue's sites from what stations observed, and their uses."""

from catmod.risk.reconstruction.event_sets import reconstruct
from catmod.risk.reconstruction.return_periods import storm_return_periods

__all__ = ["reconstruct", "storm_return_periods"]
