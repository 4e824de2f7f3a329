"""Event sets of real storms."""

from catmod.risk.historical_storms.event_sets import historical

__all__ = ["historical"]
