"""Scoring an event set against its observations, and event sets against each other."""

from catmod.validation.comparing import compare
from catmod.validation.components import COMPONENTS
from catmod.validation.validating import validate

__all__ = ["COMPONENTS", "compare", "validate"]
