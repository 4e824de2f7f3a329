"""The HTML report of an event set."""

from catmod.reporting.assembling import report

__all__ = ["report"]
