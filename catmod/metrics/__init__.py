"""The metrics that every event set has."""

from catmod.metrics.severity import ExceedanceArea, StormSeverityIndex

COMPONENTS = (StormSeverityIndex, ExceedanceArea)
