"""Windstorms and other daily extremes, after Youngman and Stephenson (2016)."""

from catmod import Diagnostic, ModelPart, Windows, hookimpl
from catmod_gpd_t.egpd import Egpd
from catmod_gpd_t.elliptical import Gaussian, StudentT
from catmod_gpd_t.empirical import Empirical
from catmod_gpd_t.gpd import Gpd
from catmod_gpd_t.max_stable import MaxStable
from catmod_gpd_t.storm_extent import StormExtent

__all__ = ["Egpd", "Empirical", "Gaussian", "Gpd", "MaxStable", "StudentT", "Windows"]


@hookimpl
def catmod_components() -> list[type[ModelPart | Diagnostic]]:
    return [Gpd, Egpd, StudentT, Gaussian, Empirical, MaxStable, StormExtent]
