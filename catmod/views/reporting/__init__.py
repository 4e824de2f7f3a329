"""The HTML report of an event set."""

from catmod.views.reporting.assembling import report

__all__ = ["report"]
