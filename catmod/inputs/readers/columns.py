"""The names that people give to the usual columns, most specific first."""

import re

STATION = (
    "station_id", "stations_id", "station", "stn", "staid", "stid", "station_code",
    "station_number", "station_no", "site_id", "site", "location_id", "loc_id", "id", "code",
    "location", "station_name", "site_name", "name", "num_poste", "numer_sta", "indicativo",
    "climate_id", "stationsnummer", "wmo_id", "icao",
)  # fmt: skip
LON = ("lon", "longitude", "long", "lng", "lon_deg", "geolaenge", "x", "longitud")
LAT = ("lat", "latitude", "lat_deg", "geobreite", "y", "latitud")
ELEVATION = ("elevation", "elev", "altitude", "alt", "elevation_m", "stationshoehe", "hght")
FOREIGN_ELEVATION = ("altitud", "alti")
DATE = (
    "date", "datetime", "timestamp", "valid_time", "time_utc", "obs_date", "yyyymmdd",
    "mess_datum", "datum", "time", "day", "aaaammjj", "aaaammjjhh", "fecha",
)  # fmt: skip
YEAR = ("year", "yyyy", "yr", "jahr", "año", "ano", "année", "annee", "an")
MONTH = ("month", "mon", "mo", "mm", "monat", "mes", "mois")
DAY = ("day", "dd", "dy", "tag", "dia", "día", "jour")
HOUR = ("hour", "hh", "hr")
MINUTE = ("minute",)
CLOCK = ("time", "time_utc")
FOREIGN_CLOCK = ("tid", "heure", "hora", "ora", "uur", "zeit", "uhrzeit", "stunde", "h", "hhmm")
MEAN_WIND = ("mean_wind", "wind_speed", "wspd", "sknt", "ff", "ffm", "mxspd", "wdsp", "wind")
GUST = r"(?<!au)gust|^raf(per|10|ale)|^racha|^byvind|^fxi\b|böe"
"""A pattern for the name of a gust, in lower case."""

_BRACKETED = re.compile(r"(.*\S)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]")


def split_units(heading: str) -> tuple[str, str | None]:
    """The name in a heading such as "gust (m/s)", and what its brackets hold."""
    match = _BRACKETED.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, None)


def plain(heading: str) -> str:
    """A heading without its case, punctuation or brackets, for comparing."""
    return re.sub(r"[\W_]+", "", split_units(heading.strip())[0]).casefold()
