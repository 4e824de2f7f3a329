"""Semivariograms and their Gaussian fields, after Fang, Li, Pang and Liu."""

from importlib import import_module
from typing import Any

from catmod import Diagnostic, ModelPart, hookimpl
from catmod_variogram.dependence import VariogramDependence
from catmod_variogram.empirical import EmpiricalVariogram, empirical_variogram
from catmod_variogram.envelopes import choose_variogram, model_envelope, permutation_envelope
from catmod_variogram.fitting import fit_variogram
from catmod_variogram.models import Variogram
from catmod_variogram.report import VariogramReport

_IN_CYCLONES = ("complete_tracks", "gradient_wind", "read_hwind", "read_tracks")
__all__ = [
    "EmpiricalVariogram",
    "Variogram",
    "choose_variogram",
    "empirical_variogram",
    "fit_variogram",
    "model_envelope",
    "permutation_envelope",
]
__all__ += _IN_CYCLONES


def __getattr__(name: str) -> Any:
    """The hurricane functions are public here too. Nothing in this plugin uses them."""
    if name not in _IN_CYCLONES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module("catmod_cyclones"), name)


@hookimpl
def catmod_components() -> list[type[ModelPart | Diagnostic]]:
    return [VariogramDependence, VariogramReport]
