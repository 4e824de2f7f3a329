"""Real storms rebuilt at a catalogue's sites from what stations observed, and their uses."""

from catmod.reconstruction.event_sets import reconstruct

__all__ = ["reconstruct"]
