"""What `catmod inspect` shows of best tracks."""

import re
from pathlib import Path

import pandas as pd

from catmod import CatmodError, read_text
from catmod_cyclones.catalogue.climate import storm_years
from catmod_cyclones.tracks.best_tracks import agency_format
from catmod_cyclones.tracks.own_tables import holds_own_tracks
from catmod_cyclones.tracks.storm import GALE_MS, HURRICANE_MS

_STRONGEST = 10


def holds_tracks(path: Path) -> bool:
    """Whether a file is an agency's best track, or a table with a storm's id and intensity."""
    try:
        layout = agency_format(path)
        if layout == "IBTrACS NetCDF":
            import xarray as xr

            with xr.open_dataset(path, decode_cf=False) as file:
                return {"storm", "date_time"} <= set(file.dims)
        headings = re.split("[,;\t|]", read_text(path, 4096).partition("\n")[0].replace('"', ""))
    except (CatmodError, OSError, ValueError):
        return False
    return bool(layout) or holds_own_tracks(headings)


def tables(
    tracks: pd.DataFrame, first_year: int | None = None, last_year: int | None = None
) -> dict[str, pd.DataFrame]:
    """A summary, the counts by year and the strongest storms, of a table from `read_tracks`."""
    tracks = tracks.assign(year=storm_years(tracks)[0])
    tracks = tracks[tracks["year"].between(first_year or 1, last_year or 9999)]
    storms = tracks.groupby("storm", as_index=False).agg(
        name=("name", "first"),
        year=("year", "first"),
        wind_ms=("wind_ms", "max"),
        pressure_hpa=("pressure_hpa", "min"),
    )
    shares = {"a wind": "wind_ms", "a pressure": "pressure_hpa", "Rmax": "rmax_km"}
    shares["wind radii"] = "r34_ne_km"
    summary = {
        "storms": f"{len(storms):,}",
        "fixes": f"{len(tracks):,}",
        "period": f"{tracks['time'].min()} to {tracks['time'].max()}",
        "wind": "the highest one-minute mean at 10 m, in m/s",
        **{f"fixes with {k}": f"{tracks[name].notna().mean():.0%}" for k, name in shares.items()},
    }
    wind = storms["wind_ms"]
    kinds = {
        "storms": True,
        "without_winds": wind.isna(),
        "gale_force": wind >= GALE_MS,
        "hurricane_force": wind >= HURRICANE_MS,
    }
    return {
        "Tracks": pd.DataFrame(summary.items(), columns=["item", "value"]),
        "Storms by year": storms[["year"]].assign(**kinds).groupby("year", as_index=False).sum(),
        "Strongest storms": storms.nlargest(_STRONGEST, "wind_ms").round(1),
    }
