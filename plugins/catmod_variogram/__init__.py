"""Hurricane wind fields with correlated residuals, after Fang, Li, Pang and Liu."""

from catmod import Diagnostic, ModelPart, Reader, hookimpl
from catmod_variogram.catalogue.cyclones import Cyclones
from catmod_variogram.catalogue.judging import CycloneRecord
from catmod_variogram.tracks.completing import complete_tracks
from catmod_variogram.tracks.reading import read_tracks
from catmod_variogram.variograms.dependence import VariogramDependence
from catmod_variogram.variograms.empirical import EmpiricalVariogram, empirical_variogram
from catmod_variogram.variograms.envelopes import (
    choose_variogram,
    model_envelope,
    permutation_envelope,
)
from catmod_variogram.variograms.fitting import fit_variogram
from catmod_variogram.variograms.models import Variogram
from catmod_variogram.variograms.report import VariogramReport
from catmod_variogram.wind.georgiou import gradient_wind
from catmod_variogram.wind.hwind import HWind, read_hwind
from catmod_variogram.wind.report import ResidualReport
from catmod_variogram.wind.residual import WindResidual

__all__ = [
    "EmpiricalVariogram",
    "Variogram",
    "choose_variogram",
    "complete_tracks",
    "empirical_variogram",
    "fit_variogram",
    "gradient_wind",
    "model_envelope",
    "permutation_envelope",
    "read_hwind",
    "read_tracks",
]


@hookimpl
def catmod_components() -> list[type[ModelPart | Reader | Diagnostic]]:
    return [
        WindResidual,
        VariogramDependence,
        Cyclones,
        HWind,
        CycloneRecord,
        ResidualReport,
        VariogramReport,
    ]
