"""The options of marginal `gpd`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from catmod import InputPath, ObservationSource, Options

_USUAL_QUANTILE = 0.98
_NEED_A_FIT = ("covariates", "body", "seasonal", "trend", "infill")


class GpdOptions(Options):
    quantile: float | None = Field(default=None, ge=0.5, lt=1)
    """The quantile of each site's values that is its threshold. By default 0.98."""
    threshold: float | None = None
    """One fixed threshold, in the event set's units, in place of `quantile`."""
    covariates: tuple[str, ...] | Literal["auto"] = ()
    """What the parameters vary with: columns of the table of sites, `rasters`, and the built-in
    "relative_height", "roughness" and "sea_share". "auto" chooses by leaving stations out."""
    rasters: dict[str, InputPath] | None = None
    """NetCDF maps by name, which are stored with the model. "elevation" and "roughness" (metres)
    replace the built-in maps. Any other, such as a reanalysis climatology, is a covariate."""
    raster_units: dict[str, str] | None = None
    """The units of those two maps, such as { roughness = "cm" }, in place of their files' own."""
    site_effects: bool = True
    """Let each station depart from the smooth surfaces. Other sites get the surfaces alone."""
    constant_shape: bool = False
    """Use one shape everywhere."""
    shape_limits: tuple[float, float] = (-0.5, 0.5)
    """The lowest and highest shape allowed."""
    resolution: Annotated[float, Field(ge=0)] | Literal["auto"] | None = None
    """The step that the records are rounded to: 0 for exact ones, or "auto" to find it from their
    ties. By default "auto", but 0 where that hardly changes the count above a fixed `threshold`."""
    body: bool = False
    """Model the values below the threshold too, as whole fields need."""
    seasonal: bool = False
    """Let the rate and the scale vary with the time of year."""
    trend: Literal["year"] | InputPath | None = None
    """Let the rate and the scale follow "year", or a table of year and a covariate."""
    trend_level: float | None = None
    """The value of the trend's covariate to simulate at. By default that of the last season."""
    reference_period: tuple[int, int] | Literal["record", "own"] = "record"
    """The seasons whose climate the margins state, by the years in which the first and the last
    begin. "record" is all of them, and "own" leaves each station to the steps that it saw."""
    offsets: bool = True
    """Estimate what each network reads against the reference one, and keep that off other sites."""
    infill: ObservationSource | None = None
    """Complete series, such as a reanalysis, from which gaps are filled for the threshold: a
    table with the keys of [observations]."""
    infill_power: float = Field(default=0.2, gt=0, le=1)
    """The power of the Box-Cox transform under which gaps are filled."""
    rate: float | None = Field(default=None, gt=0, lt=1)
    """The chance that one step exceeds `threshold`, where the parameters are stated outright."""
    scale: float | None = Field(default=None, gt=0)
    """The scale of the excesses, where the parameters are stated outright."""
    shape: float | None = Field(default=None, gt=-1, lt=1)
    """The shape of the excesses, where the parameters are stated outright."""

    @field_validator("covariates", mode="before")
    @classmethod
    def _names_or_auto(cls, given: Any) -> Any:
        listed = isinstance(given, list | tuple) and all(isinstance(x, str) for x in given)
        if given != "auto" and not listed:
            raise ValueError('give "auto", or a list of names such as ["elevation"]')
        return given

    @field_validator("reference_period", mode="before")
    @classmethod
    def _years_or_word(cls, given: Any) -> Any:
        years = isinstance(given, list | tuple) and [type(x) for x in given] == [int, int]
        if given not in ("record", "own") and not (years and given[0] <= given[1]):
            raise ValueError('give a first and a last year as in [1981, 2010], "record" or "own"')
        return given

    @model_validator(mode="before")
    @classmethod
    def _with_usual_quantile(cls, table: Any) -> Any:
        fitted = isinstance(table, dict) and table.get("threshold") is None
        return {"quantile": _USUAL_QUANTILE, **table} if fitted else table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.quantile is not None and self.threshold is not None:
            raise ValueError("give `quantile` or `threshold`, not both")
        if not -1 < self.shape_limits[0] < self.shape_limits[1] <= 1:
            raise ValueError("`shape_limits` must be a lower and a higher number between -1 and 1")
        if self.covariates != "auto":
            if len(set(self.covariates)) < len(self.covariates):
                raise ValueError("name each of the `covariates` once")
            used = {*self.covariates, *["elevation"] * ("relative_height" in self.covariates)}
            if idle := next((name for name in self.rasters or () if name not in used), None):
                raise ValueError(
                    f"no covariate uses the raster '{idle}'. Name it in `covariates`, or set "
                    '`covariates = "auto"`'
                )
        if set(self.raster_units or ()) - ({"elevation", "roughness"} & set(self.rasters or ())):
            raise ValueError("`raster_units` is only for an elevation or roughness in `rasters`")
        if reserved := {"relative_height", "sea_share"} & set(self.rasters or ()):
            raise ValueError(f"'{min(reserved)}' is a built-in covariate. Rename that raster")
        if self.trend_level is not None and self.trend is None:
            raise ValueError('`trend_level` needs a `trend`, such as "year"')
        if self.trend is not None and isinstance(self.reference_period, tuple):
            raise ValueError("with a `trend`, `trend_level` states the climate. Remove the period")
        if (self.rate, self.scale, self.shape) != (None, None, None):
            if None in (self.threshold, self.rate, self.scale, self.shape):
                raise ValueError(
                    "to state the parameters, give all of `threshold`, `rate`, `scale` and "
                    "`shape`. To fit them, remove `rate`, `scale` and `shape`"
                )
            if key := next((key for key in _NEED_A_FIT if getattr(self, key)), None):
                raise ValueError(f"`{key}` needs a fit. Remove it, or `rate`, `scale` and `shape`")
        return self

    @property
    def tail_share(self) -> float:
        """The share of values that a fitted threshold leaves above it."""
        return round(1 - (self.quantile or _USUAL_QUANTILE), 12)
