"""Fitted models and their stored form."""

from catmod.store.model.model import Fit, Model

__all__ = ["Fit", "Model"]
