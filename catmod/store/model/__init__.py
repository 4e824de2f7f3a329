"""Fitted models and their stored form."""

from catmod.store.model.model import Model
from catmod.store.model.parts import Fit

__all__ = ["Fit", "Model"]
