"""Event sets of real storms."""

from catmod.historical_storms.event_sets import historical

__all__ = ["historical"]
