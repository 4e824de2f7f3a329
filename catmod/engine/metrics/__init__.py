"""The metrics that every event set has."""

from catmod.engine.metrics.severity import ExceedanceArea, StormSeverityIndex

COMPONENTS = (StormSeverityIndex, ExceedanceArea)
