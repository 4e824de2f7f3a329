"""FEMA's Hazus 5.1 hurricane curves, chosen by name: `hazus`, or `hazus:shutters=1,straps=0.8`.

hazus.npz holds means of the loss functions in NHERI SimCenter's Damage and Loss Model Library
(BSD licence, in hazus_licence.txt), as `tests/risk/losses/make_hazus.py` derives them. Each curve
takes the gust over open terrain, and allows for the shelter of the terrain that it is made for.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.core.errors import suggest
from catmod.risk.losses import oed
from catmod.risk.losses.building_classes import ANY, Codes, CurveRules
from catmod.toolkit import terrain

NAME = "hazus"
TABLE = Path(__file__).with_name("hazus.npz")
FEATURES = ("shutters", "straps", "hip_roof", "strong_deck")
_DEFAULTS = dict.fromkeys(FEATURES, 0.5) | {"roughness_m": np.nan, "scale": 1.0}
_WORDS = {"yes": "1", "true": "1", "no": "0", "false": "0"}
_OPEN_M, _SUBURBAN_M, _ROUGHEST_M, _TERRAIN_KM = 0.03, 0.35, 1.0, 5.0
_IDS_PER_CLASS = 10

_OCCUPANCIES = {
    "house": [1000, 1050, 1051, 1056, *range(1070, 1074)],
    "flats": [*range(1052, 1056), 1057, 1058],
    "commercial": [
        *range(1100, 1122), *range(1123, 1126), 1200, 1201, *range(1210, 1216), 1220, 1230, 1231,
    ],
    "industrial": [1122, *range(1150, 1160), 1254, *range(1300, 1306), 1351],
}  # fmt: skip
"""OED's codes for buildings. Crops, cargo, roads and the like have no curve."""
_CONSTRUCTIONS = {
    "wood": range(5050, 5058),
    "masonry": range(5100, 5111),
    "concrete": range(5150, 5160),
    "steel": [5200, *range(5202, 5209)],
    "light metal": [5201, 5209],
    "mobile home": [5350, 5352, 5354],
    "untied mobile home": [5351],
    "tied mobile home": [5353],
}
_USUAL = {
    "house": ("wood house", "masonry house"),
    "flats": ("wood flats", "masonry flats"),
    "commercial": ("masonry commercial", "concrete commercial", "steel commercial"),
    "industrial": ("masonry industrial", "light metal"),
}
"""The types whose mean stands for an unknown construction."""
_NEAREST = {
    "concrete house": "concrete flats",
    "steel house": "steel flats",
    "wood commercial": "wood flats",
    "wood industrial": "wood flats",
    "concrete industrial": "concrete commercial",
    "steel industrial": "steel commercial",
}
"""The type that stands in for one that Hazus lacks."""


@cache
def _table() -> dict[str, Array]:
    with np.load(TABLE, allow_pickle=False) as file:
        return dict(file)


@dataclass(frozen=True)
class Hazus:
    """The curves for some options: the share of buildings with each of `FEATURES`, one
    `roughness_m` for all sites or NaN for the map's, and a `scale` on the damage ratios."""

    options: dict[str, float]

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `hazus:option=value,...`. A fault is a `ValueError`."""
        options = dict(_DEFAULTS)
        for pair in filter(None, text.partition(":")[2].split(",")):
            key, _, value = (each.strip().lower() for each in pair.partition("="))
            if key not in options:
                raise ValueError(f"{NAME} has no parameter '{key}'. {suggest(key, options)}")
            try:
                options[key] = number = float(_WORDS.get(value, value))
            except ValueError:
                number = np.nan
            if key in FEATURES and not 0 <= number <= 1:
                raise ValueError(f"give `{key}` as the share of buildings, from 0 to 1")
            if key == "roughness_m" and not _OPEN_M <= number <= _ROUGHEST_M:
                raise ValueError(f"give `{key}` from 0.03 for open terrain to 1 for forest")
            if key == "scale" and not 0 < number < np.inf:
                raise ValueError(f"give `{key}` as a positive number, as in scale=1.2")
        return cls(options)

    def scaled(self, factor: float) -> str:
        """The name of these curves with their damage ratios multiplied by a factor."""
        options = self.options | {"scale": factor * self.options["scale"]}
        given = (f"{k}={v:.6g}" for k, v in options.items() if v == v and v != _DEFAULTS[k])
        return f"{NAME}:{','.join(given)}".rstrip(":")

    @property
    def gust_ms(self) -> Array:
        """The curves' intensities: three-second gusts at 10 m over open terrain."""
        return _table()["gust_ms"]

    def ratios(self) -> dict[int, Array]:
        """The damage ratios of each curve, by id: a class's id plus 0 to 4 for the terrain."""
        table = _table()
        ratio, roughness = table["ratio"].astype(float), np.log(table["roughness_m"])
        for feature in FEATURES:
            ratio = ratio[:, 0] + self.options[feature] * (ratio[:, 1] - ratio[:, 0])
        if self._fixed_terrain:
            at = np.log(self.options["roughness_m"])
            weights = [np.interp(at, roughness, each) for each in np.eye(roughness.size)]
            ratio = (np.array(weights) @ ratio)[:, None]
        of_type = dict(zip(table["types"].tolist(), ratio, strict=True))
        return {
            id_ + offset: np.minimum(self.options["scale"] * curve, 1)
            for types, id_ in _classes()[0].items()
            for offset, curve in enumerate(np.mean([of_type[each] for each in types], axis=0))
        }

    def rules(self, sites: Sites) -> CurveRules:
        """The curve for each OED occupancy and construction, in each site's terrain."""
        offset = None if self._fixed_terrain else _terrain_classes(sites)
        return CurveRules(NAME, oed.CLASS_CODES, _classes()[1], offset)

    @property
    def _fixed_terrain(self) -> bool:
        return not np.isnan(self.options["roughness_m"])


@cache
def _classes() -> tuple[dict[tuple[str, ...], int], dict[Codes, int]]:
    """The id of each mixture of Hazus's types, and that of each rule."""
    ids: dict[tuple[str, ...], int] = {}
    rules: dict[Codes, int] = {}
    for use, occupancies in _OCCUPANCIES.items():
        for material, constructions in {ANY: [ANY], **_CONSTRUCTIONS}.items():
            id_ = ids.setdefault(_types(use, material), _IDS_PER_CLASS * (len(ids) + 1))
            rules |= {(str(o), str(c), ANY): id_ for o in occupancies for c in constructions}
    return ids, rules


def _types(use: str, material: str) -> tuple[str, ...]:
    if material == ANY:
        return _USUAL[use]
    if material == "mobile home":
        return "untied mobile home", "tied mobile home"
    name = material if material in _table()["types"] else f"{material} {use}"
    return (_NEAREST.get(name, name),)


def _terrain_classes(sites: Sites) -> Array:
    """Which of Hazus's terrains is nearest to that of the land round each site.

    The map's towns count as Hazus's suburbs, and a site with only water round it as open.
    """

    def dry(lon: Array, lat: Array) -> Array:
        return ~terrain.is_water(lon, lat)

    def rougher(lon: Array, lat: Array) -> Array:
        length = np.where(terrain.is_built_up(lon, lat), _SUBURBAN_M, terrain.roughness_m(lon, lat))
        return np.log(np.maximum(length / _OPEN_M, 1))

    total, land = (
        terrain.neighbourhood(field, sites.lon, sites.lat, _TERRAIN_KM) for field in (rougher, dry)
    )
    steps = np.log(_table()["roughness_m"] / _OPEN_M)
    return np.digitize(total / np.maximum(land, 1e-9), (steps[1:] + steps[:-1]) / 2)
