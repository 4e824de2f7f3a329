"""Which country a place is in, by its two-letter ISO 3166 code.

The outlines are from Natural Earth 5.1.1 (1:10 million, public domain, in its German view of
disputed borders), simplified to 0.015°. Each ring of countries.npz holds steps of longitude and
latitude in hundredths of a degree.
"""

import difflib
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import KM_PER_DEGREE, wrap_longitude
from catmod.core.errors import CatmodError
from catmod.toolkit.geometry import arc_km, unit_vectors
from catmod.toolkit.neighbours import k_nearest

_SPACING_DEGREES = 0.03  # of the points along an outline, from which distances are measured
_OUTLYING_DEGREES = 3.0


def country_code(name: str) -> str:
    """The code of a country that is given by a code of two or three letters, or an English name."""
    known = _table()[0]
    if (key := name.strip().lower()) in known:
        return known[key]
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.7)
    hint = f"Did you mean '{known[close[0]]}' ({close[0].title()})? " if close else ""
    raise CatmodError(f'\'{name}\' is no country. {hint}Give ISO codes, such as "DE" and "GB".')


def country_at(lon: Array, lat: Array, reach_km: float | Array = 0.0) -> Array:
    """The code at each point. One at sea takes the nearest country within `reach_km`, or ""."""
    from matplotlib.path import Path

    lon, reach = wrap_longitude(lon), np.broadcast_to(reach_km, lon.shape)
    points, found = np.column_stack([lon, lat]), np.full(lon.size, "", "U2")
    margin = reach.max() / KM_PER_DEGREE / np.array([max(np.cos(np.radians(lat)).min(), 0.1), 1])
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    outlines = []
    for code, rings in _table()[1].items():
        inside = np.zeros(lon.size, bool)
        for ring in rings:
            first, last = ring.min(axis=0), ring.max(axis=0)
            if (first <= high).all() and (last >= low).all():
                boxed = ((points >= first) & (points <= last)).all(axis=1)
                inside[boxed] ^= Path(ring).contains_points(points[boxed])  # a second is a hole
                outlines.append((code, ring))
        found[inside] = code
    if outlines and (out := np.flatnonzero((found == "") & (reach > 0))).size:
        along = [_along(ring) for _, ring in outlines]
        codes = np.repeat([code for code, _ in outlines], [len(each) for each in along])
        chord, nearest = k_nearest(np.concatenate(along), unit_vectors(lon[out], lat[out]), 1)
        found[out] = np.where(arc_km(chord[:, 0]) <= reach[out], codes[nearest[:, 0]], "")
    return found


def homeland_box(codes: Iterable[str]) -> Array:
    """[[west, south], [east, north]] around each country's largest piece and the islands that
    follow on from it, but not its outlying territories. East runs on past the date line."""
    boxes: list[Array] = []
    for rings in (_table()[1][code] for code in codes):
        own = np.array([[ring.min(axis=0), ring.max(axis=0)] for ring in rings])
        main = np.argmax([abs(np.diff(ring[:, 0]) @ ring[1:, 1]) for ring in rings])
        centre = (boxes[0] if boxes else own[main])[:, 0].mean()
        own[:, :, 0] += 360 * np.rint((centre - own[:, :, 0].mean(axis=1, keepdims=True)) / 360)
        touch = (own[:, None, 0] <= own[:, 1] + _OUTLYING_DEGREES).all(axis=2)
        touch, kept = touch & touch.T, np.arange(len(own)) == main
        while (grown := touch[kept].any(axis=0)).sum() > kept.sum():
            kept = grown
        boxes += [own[main], *own[kept]]
    return np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])


def _along(ring: Array) -> Array:
    """Unit vectors of points at even steps along a ring."""
    length = np.r_[0, np.hypot(*np.diff(ring, axis=0).T).cumsum()]
    places = np.arange(0, length[-1] + 1e-9, _SPACING_DEGREES)
    return unit_vectors(*(np.interp(places, length, axis) for axis in ring.T))


@cache
def _table() -> tuple[dict[str, str], dict[str, list[Array]]]:
    """The code for each name in lower case, and the rings of each code."""
    with files(__package__).joinpath("countries.npz").open("rb") as file, np.load(file) as stored:
        names = [line.split("|") for line in stored["names"].tolist()]
        steps = np.split(stored["steps"].T, stored["sizes"].cumsum()[:-1])
        rings: dict[str, list[Array]] = {}
        for code, ring in zip(stored["codes"].tolist(), steps, strict=True):
            rings.setdefault(code, []).append(ring.cumsum(axis=0) / 100)
    return {name.lower(): each[0] for each in names for name in each}, rings
