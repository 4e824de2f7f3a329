"""The names that people give to the usual columns, most specific first."""

from catmod.toolkit.resemblance import plain as plain
from catmod.toolkit.resemblance import split_units as split_units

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
    "年月日", "日期", "일시", "дата",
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
UNITS = ("units", "unit", "uom", "einheit", "unité", "unidad", "eenheid")
