"""Hurricane catalogues: tracks, and wind fields with residuals after Fang, Li, Pang and Liu."""

from catmod import Diagnostic, ModelPart, Reader, hookimpl
from catmod_cyclones.catalogue.cyclones import Cyclones
from catmod_cyclones.catalogue.diagnostic import CycloneRecord
from catmod_cyclones.tracks.best_tracks import read_tracks
from catmod_cyclones.tracks.imputation import complete_tracks
from catmod_cyclones.wind.georgiou import gradient_wind
from catmod_cyclones.wind.hwind import HWind, read_hwind
from catmod_cyclones.wind.report import ResidualReport
from catmod_cyclones.wind.residual import WindResidual

__all__ = ["complete_tracks", "gradient_wind", "read_hwind", "read_tracks"]


@hookimpl
def catmod_components() -> list[type[ModelPart | Reader | Diagnostic]]:
    return [WindResidual, Cyclones, HWind, CycloneRecord, ResidualReport]
