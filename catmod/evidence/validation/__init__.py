"""Scoring an event set against its observations."""

from catmod.evidence.validation.components import COMPONENTS
from catmod.evidence.validation.validating import validate

__all__ = ["COMPONENTS", "validate"]
