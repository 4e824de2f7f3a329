"""The names that people give to the usual columns, most specific first."""

import re

STATION = (
    "station_id", "stations_id", "station", "stn", "staid", "stid", "station_code",
    "station_number", "station_no", "site_id", "site", "location_id", "loc_id", "id", "code",
    "location", "station_name", "site_name", "name",
)  # fmt: skip
LON = ("lon", "longitude", "long", "lng", "lon_deg", "geolaenge", "x")
LAT = ("lat", "latitude", "lat_deg", "geobreite", "y")
ELEVATION = ("elevation", "elev", "altitude", "alt", "elevation_m", "stationshoehe", "hght")
DATE = (
    "date", "datetime", "timestamp", "valid_time", "time_utc", "obs_date", "yyyymmdd",
    "mess_datum", "datum", "time", "day",
)  # fmt: skip
YEAR = ("year", "yyyy", "yr", "jahr")
MONTH = ("month", "mon", "mo", "mm", "monat")
DAY = ("day", "dd", "dy", "tag")
HOUR = ("hour", "hh", "hr")
MINUTE = ("minute",)
CLOCK = ("time", "time_utc")

_BRACKETED = re.compile(r"(.*\S)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]")


def split_units(heading: str) -> tuple[str, str | None]:
    """The name in a heading such as "gust (m/s)", and what its brackets hold."""
    match = _BRACKETED.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, None)


def plain(heading: str) -> str:
    """A heading without its case, punctuation or brackets, for comparing."""
    return re.sub(r"[\W_]+", "", split_units(heading.strip())[0]).casefold()
