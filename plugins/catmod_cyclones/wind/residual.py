"""Marginal `wind-residual`: the surface wind about a cyclone's gradient wind."""

from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from catmod import (
    Array,
    CatmodError,
    FittedMarginal,
    Hazard,
    Marginal,
    Margins,
    ModelPart,
    Observations,
    Probabilities,
    Record,
    Season,
    Sites,
    Tags,
    get_tags,
    warn,
)
from catmod.toolkit.geometry import great_circle_km
from catmod_cyclones.wind import surface
from catmod_cyclones.wind.constants import LAND_TO_SEA, SEA_FACTOR
from catmod_cyclones.wind.rankine import rounded
from catmod_cyclones.wind.residual_law import FULL_WIND_MS, LIMIT_SD, with_residual
from catmod_cyclones.wind.swath import Swaths, WindField

Terrain = Literal["open", "landscape"]
PEAK_EXCESS, _USUAL_SD_MS, _USUAL_SD_SHARE = 0.1, 2.5, 0.1
USUAL_DEPENDENCE = {"use": "variogram", "model": "exponential", "range_km": 130}
"""These come from errors of peak gusts: see tests/benchmarks/bench_hurricane_winds.py."""
_FEW_STORMS = 10
_RING_EDGES_KM = (0, 25, 50, 75, 100, 150, 200, 250, 300, 400, 500, 750, 1001)


class ResidualSummary(Record):
    """The residuals in some groups: each one's label and size, and their mean and scatter."""

    label: Array
    count: Array
    bias: Array
    sd: Array

    def table(self, label: str) -> pd.DataFrame:
        columns = {"values": self.count, "bias_ms": self.bias, "sd_ms": self.sd}
        return pd.DataFrame({label: self.label, **columns, "rmse_ms": np.hypot(self.bias, self.sd)})


class FittedResidual(FittedMarginal):
    """The surface factors and the residual's distribution; if fitted, its errors in detail.

    Without a `land_factor`, the wind over land is that of the `terrain`. The defaults are those of
    models that were stored before there was a choice.
    """

    every_step = False

    sea_factor: float
    land_factor: float | None
    bias: float
    sd: float
    wind_field: WindField = "georgiou"
    terrain: Terrain = "landscape"
    peak_excess: float = 0.0
    sd_share: float = 0.0
    by_radius: ResidualSummary | None = None
    by_time: ResidualSummary | None = None

    def at(self, sites: Sites, season: Season) -> "ResidualMargins":
        return ResidualMargins(sites, season, self)

    def residuals(self, observations: Observations) -> Array:
        """Observed less modelled wind, with shape (time, site)."""
        gradient = _gradient_wind(observations, self.wind_field, self.peak_excess)
        return observations.values[0] - self.sea_factor * gradient

    def probabilities(self, observations: Observations) -> Probabilities:
        exceedance = ndtr((self.bias - self.residuals(observations)) / self.sd)[None]
        return Probabilities(observations, exceedance, np.full(exceedance.shape, 0.02), whole=True)


class ResidualMargins(Margins):
    """The same normal residual of the one-minute wind at every site, and each site's `factor`."""

    def __init__(self, sites: Sites, season: Season, fitted: FittedResidual) -> None:
        super().__init__(sites, season)
        self._bias, self._sd, self._fitted = fitted.bias, fitted.sd, fitted
        self._law = fitted.bias, fitted.sd, fitted.sd_share
        self._gust = np.ones(len(sites), np.float32)
        if fitted.land_factor is None:
            self.factor = fitted.sea_factor * self.exposure.land_to_sea
        else:
            land = surface.land_weight(sites.lon, sites.lat)
            self.factor = fitted.sea_factor + (fitted.land_factor - fitted.sea_factor) * land
        self._factor = self.factor.astype(np.float32)

    @cached_property
    def exposure(self) -> surface.Exposure:
        """The roughness that the sites' winds are over."""
        standard = self._fitted.terrain == "open"
        find = surface.Exposure.standard if standard else surface.Exposure.at
        return find(self.sites.lon, self.sites.lat)

    def at_anemometers(self) -> "ResidualMargins":
        """These margins in the real landscape, which is where a station measures."""
        return self._fitted.model_copy(update={"terrain": "landscape"}).at(self.sites, self.season)

    def swaths(self) -> Swaths:
        """What gives the gradient winds that these residuals are about."""
        return Swaths(self.sites, self._fitted.wind_field, self._fitted.peak_excess)

    def averaged(self, seconds: float | None) -> Self:
        """These margins with surface winds that are gusts, if `seconds` is a gust's."""
        margins = copy(self)
        if seconds == surface.GUST_SECONDS:
            margins._gust = self.exposure.gust_factor.astype(np.float32)
        return margins

    def scaled(self, intensity: Array) -> Self:
        """These margins with each site's median wind multiplied by its `intensity`."""
        margins = copy(self)
        margins.factor = self.factor * intensity
        margins._factor = margins.factor.astype(np.float32)
        return margins

    def exceedance(self, value: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return ndtr((self._bias - value) / max(self._sd, 1e-12))

    def level(self, probability: Array, site: Array, day: Array, variable: int = 0) -> Array:
        return self._bias - self._sd * ndtri(probability).clip(-LIMIT_SD, LIMIT_SD)

    def parameters(self) -> dict[str, Array]:
        # A `land_factor` is the user's own statement of the wind over open land.
        mapped = self._fitted.land_factor is None
        to_open = self.exposure.to_open_terrain if mapped else np.ones(len(self.sites))
        return {
            "surface_factor": self.factor,
            "gust_factor": self.exposure.gust_factor,
            "open_terrain_factor": to_open,
        }

    def surface_wind(self, gradient: Array, score: Array, site: Array) -> Array:
        """The surface wind whose residual has this normal score."""
        wind = with_residual(self._factor.take(site) * gradient, score, *self._law)
        return wind * self._gust.take(site)

    def above(
        self, floor: Array, gradient: Array, score: Array, site: Array
    ) -> tuple[Array, Array]:
        """The sites whose `surface_wind` is above their `floor`, or is NaN, and that wind."""
        from catmod_cyclones.wind.residual_kernels import above

        kept, wind = np.empty(site.size, np.int32), np.empty(site.size, np.float32)
        count = above(
            floor, gradient, score, site, self._factor, self._gust, *self._law, kept, wind
        )
        return kept[:count].copy(), wind[:count].copy()

    def chance_above(self, wind: float | Array, gradient: Array) -> Array:
        """The chance that each site's surface wind is above `wind`."""
        mean = self.factor * gradient
        needed = (self._sustained(wind) - mean) / np.clip(mean / FULL_WIND_MS, 1e-9, 1)
        spread = np.maximum(max(self._sd, 1e-12), self._fitted.sd_share * mean)
        return ndtr((self._bias - needed) / spread)

    def least_gradients(self, wind: float | Array) -> Array:
        """The gradient wind below which each site's surface wind cannot be above `wind`."""
        wind, most = self._sustained(wind), max(self._bias + LIMIT_SD * self._sd, 0)
        least = np.maximum(wind - most, wind / (1 + most / FULL_WIND_MS))
        growing = (wind - max(self._bias, 0)) / (1 + LIMIT_SD * self._fitted.sd_share)
        return np.minimum(least, growing).clip(0) / self.factor

    def least_gradient(self, wind: float) -> float:
        """The least of the `least_gradients`."""
        return float(self.least_gradients(wind).min())

    def _sustained(self, wind: float | Array) -> Array:
        return np.asarray(wind) / self._gust


class WindResidual(Marginal):
    """The surface wind of a cyclone: a factor times the gradient wind, plus a normal residual.

    It is fitted to reader `hwind`, or given outright. Values that are given stay fixed. Winds
    are one-minute means at 10 m, over the sea or open ground.
    """

    name = "wind-residual"
    fitted = FittedResidual

    wind_field: WindField = "radii"
    """"radii" is a modified Rankine vortex, shaped by reported wind radii. "georgiou" is the wind
    field of Fang, Li, Pang and Liu."""
    sea_factor: float | None = Field(default=None, ge=0.3, le=1.5)
    """The surface wind at sea over the gradient wind. Without data it is 0.9, at which a storm's
    winds are those of its best track."""
    land_factor: float | None = Field(default=None, ge=0.2, le=1.5)
    """The same, for all land. By default it follows `terrain`, or with "georgiou" is 0.85 times
    `sea_factor`."""
    terrain: Terrain | None = None
    """"open" gives all land the wind over open terrain, as building codes and Hazus do, and is the
    default. "landscape" gives that of an airfield amid the map's forests, towns and coasts."""
    peak_excess: float | None = Field(default=None, ge=0, le=0.3)
    """How far a best track's wind, the strongest anywhere, is above the eyewall's median wind, as
    a logarithm. It is 0.1 by default, and only for "radii". At 0 the swath reaches it."""
    bias: float | None = Field(default=None, ge=-15, le=15)
    """The residual's mean in m/s; 0 without data."""
    sd: float | None = Field(default=None, ge=0, le=15)
    """The residual's standard deviation in m/s; 2.5 without data. 0 switches residuals off."""
    sd_share: float | None = Field(default=None, ge=0, le=0.2)
    """The standard deviation is this share of the wind, where that is more than `sd`. It is 0.1,
    or 0 if `sd` is given or fitted."""

    def __catmod_tags__(self, fitted: Any = None) -> Tags:
        return Tags(every_step=False)

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        if self.peak_excess and self.wind_field != "radii":
            raise ValueError('`peak_excess` is part of the wind field "radii". Remove it')
        return self

    @property
    def _excess(self) -> float:
        usual = PEAK_EXCESS if self.wind_field == "radii" else 0.0
        return usual if self.peak_excess is None else self.peak_excess

    def refuses(self, partner: type[ModelPart]) -> str | None:
        if partner.kind == "simulator" and get_tags(partner).peril != "WTC":
            return "it describes the error of a storm's wind field, so it needs `cyclones`"
        return None

    def given(self, hazard: Hazard) -> FittedResidual:
        return self._with(SEA_FACTOR, 0.0, _USUAL_SD_MS, _USUAL_SD_SHARE * (self.sd is None))

    def fit(self, observations: Observations) -> FittedResidual:
        chosen = "wind_field" in self.model_fields_set
        if not chosen and "rankine_wind" not in observations.extras:
            # Another reader than ours may give Georgiou's wind alone.
            return self.model_validate({**dict(self), "wind_field": "georgiou"}).fit(observations)
        gradient = _gradient_wind(observations, self.wind_field, self._excess)
        observed = observations.values[0]
        if self.sd == 0:
            raise CatmodError("[marginal] sd: residuals cannot be standardised by 0. Remove it.")
        seen = np.isfinite(observed)
        factor = (gradient * observed)[seen].sum() / (gradient[seen] ** 2).sum()
        change = factor / SEA_FACTOR - 1
        if self.sea_factor is None and abs(change) > 0.05 and observations.years < _FEW_STORMS:
            warn(
                f"The fitted `sea_factor` of {factor:.2f} rests on few storms, and moves every "
                f"simulated wind {change:+.0%} from its best track's. For a catalogue, consider "
                f"`sea_factor = {SEA_FACTOR}` and `bias = 0` in [marginal]."
            )
        residual = observed - (self.sea_factor or factor) * gradient
        radius = great_circle_km(0, 0, observations.sites.lon, observations.sites.lat)
        ring = np.broadcast_to(np.digitize(radius, _RING_EDGES_KM) - 1, residual.shape)
        rings = [f"{near}-{far}" for near, far in pairwise(_RING_EDGES_KM)]
        row = np.broadcast_to(np.arange(len(residual))[:, None], residual.shape)
        times = np.datetime_as_string(observations.times, "m")
        bias = residual[seen].mean() if self.bias is None else self.bias
        fitted = self._with(factor, bias, np.sqrt(np.mean((residual[seen] - bias) ** 2)))
        details = {
            "by_radius": _summary(residual[seen], ring[seen], np.array(rings)),
            "by_time": _summary(residual[seen], row[seen], times),
        }
        return fitted.model_copy(update=details)

    def _with(
        self, sea_factor: float, bias: float, sd: float, share: float = 0.0
    ) -> FittedResidual:
        """These values, except where the options give others."""
        sea_factor = self.sea_factor or sea_factor
        usual = LAND_TO_SEA * sea_factor if self.wind_field == "georgiou" else None
        return FittedResidual(
            wind_field=self.wind_field,
            terrain=self.terrain or ("open" if self.wind_field == "radii" else "landscape"),
            peak_excess=self._excess,
            sea_factor=sea_factor,
            land_factor=self.land_factor or usual,
            bias=bias if self.bias is None else self.bias,
            sd=sd if self.sd is None else self.sd,
            sd_share=share if self.sd_share is None else self.sd_share,
        )


def _gradient_wind(observations: Observations, wind_field: WindField, peak_excess: float) -> Array:
    name = "rankine_wind" if wind_field == "radii" else "gradient_wind"
    if name not in observations.extras:
        raise CatmodError(
            "[marginal]: 'wind-residual' is fitted to H*Wind analyses, and these observations "
            'are not. Use `use = "hwind"` in [observations], or replace that table by [hazard].'
        )
    if peak_excess and "rankine_core" in (extras := observations.extras):
        return rounded(extras["rankine_core"], extras["rankine_peak"], peak_excess)
    return observations.extras[name]


def _summary(residual: Array, group: Array, labels: Array) -> ResidualSummary:
    groups = pd.Series(residual).groupby(group)
    count = groups.count()
    return ResidualSummary(
        label=labels[count.index],
        count=count.to_numpy(),
        bias=groups.mean().to_numpy(),
        sd=groups.std(ddof=0).to_numpy(),
    )
