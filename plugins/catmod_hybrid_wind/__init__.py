"""Space-time wind: transformed Gaussian fields with Laplace storms (Rychlik 2015; Rychlik and
Mao 2019)."""

from catmod import Options, hookimpl
from catmod_hybrid_wind.analytics.climate import WindClimate
from catmod_hybrid_wind.analytics.diagnostic import WindDiagnostic
from catmod_hybrid_wind.analytics.maxima import regional_maxima
from catmod_hybrid_wind.anomalies import Anomalies
from catmod_hybrid_wind.dependence.components import HybridDependence, MultiscaleGaussian
from catmod_hybrid_wind.marginals.hybrid import HybridMarginal
from catmod_hybrid_wind.marginals.power_normal import PowerNormal
from catmod_hybrid_wind.ndbc import NdbcReader
from catmod_hybrid_wind.storms import Storms

__all__ = ["Anomalies", "WindClimate", "regional_maxima"]


@hookimpl
def catmod_components() -> list[type[Options]]:
    return [
        NdbcReader,
        PowerNormal,
        HybridMarginal,
        MultiscaleGaussian,
        HybridDependence,
        Storms,
        WindDiagnostic,
    ]
