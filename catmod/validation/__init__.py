"""Scoring an event set against its observations."""

from catmod.validation.components import COMPONENTS
from catmod.validation.validating import validate

__all__ = ["COMPONENTS", "validate"]
