"""What a wind in NetCDF is averaged over, and when a speed can be made from its components."""

from catmod.core.errors import CatmodError, warn
from catmod.inputs.readers.netcdf.concatenation import Concatenation
from catmod.inputs.readers.netcdf.variables import FileVariable
from catmod.inputs.readers.resampling import DAY_SECONDS
from catmod.inputs.readers.units import GUST_SECONDS

_HOUR = 3600


def averaging_seconds(file: FileVariable, gap: int) -> float | None:
    """The period of a wind that is given every `gap` seconds. A mean of gusts is no gust."""
    if file.meaning.method == "mean":
        return file.clock.period or gap
    return GUST_SECONDS if file.meaning.is_gust else None


def check_gust(series: Concatenation) -> None:
    """Warn of a statistic of gusts that is not their maximum."""
    for method, file in {x.meaning.method: x for x in series.files if x.meaning.is_gust}.items():
        if method in ("mean", "minimum", "unknown"):
            found = "a daily statistic" if method == "unknown" else f"the {method}"
            warn(
                f"{file.path}: '{file.name}' is {found} of gusts, but only their peak is a gust. "
                "Download the maximum. If this is it, set `averaging_seconds = 3`."
            )


def check_component(series: Concatenation) -> None:
    """u and v give a speed only at one moment: they are signed, and the wind turns in a storm."""
    fix = "Give u and v at single times, such as every hour, or give the speed or the gust itself."
    for method, file in {x.meaning.method: x for x in series.files}.items():
        period = file.clock.period or series.gap
        found = f"{file.path}: '{file.name}' is"
        if method in (None, "point"):
            if series.gap >= DAY_SECONDS:
                warn(
                    f"{found} given once a day. A speed made from it misses most storms, and is "
                    f"far too low if u and v are daily means or maxima. {fix}"
                )
        elif method != "mean" or period >= DAY_SECONDS:
            kind = "statistic" if method == "unknown" else method
            raise CatmodError(
                f"{found} a {kind} over {period / _HOUR:g} hours of a signed component, from which "
                f"no speed can be made. {fix}"
            )
        elif period > _HOUR:
            warn(
                f"{found} a mean over {period / _HOUR:g} hours, so the speed is too low when the "
                f"wind turns. {fix}"
            )
