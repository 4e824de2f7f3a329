"""Fitted models and their stored form."""

from catmod.model.model import Fit, Model

__all__ = ["Fit", "Model"]
