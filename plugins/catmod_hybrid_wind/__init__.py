"""Space-time wind: transformed Gaussian fields with Laplace storms (Rychlik 2015; Rychlik and
Mao 2019).

Both estimators include these corrections of the papers:

- Raising N with the region, as in section 4.2 of 2019, loses variance, so the anomalies are a
  Poisson process of constant density. The region S follows the drift, so |S| √det Λ is 3.5³.
- Gradients come from correlations, as difference quotients are biased on coarse steps.
- In the 2015 paper, the time kernel's constant should be (2π)^(1/4), equation (14) should be
  τ = πσ/σ̇, and the gradient's covariance in equation (47) should be π²σ²Λ.
- In the 2019 paper, the amplitudes in equation (9) should decay as exp(-ϑγ/2), and equation (32)
  lacks a minus sign.
"""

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
