"""Gaussian fields with the Cox-Isham correlation, at stations, on grids and at many points."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from catmod.core.data.record import Array
from catmod.core.data.sites import Sites
from catmod.toolkit.correlation import CoxIsham
from catmod.toolkit.fields._exact import ExactField
from catmod.toolkit.fields._grain import Grain
from catmod.toolkit.geometry import Projection

if TYPE_CHECKING:
    from catmod.toolkit.fields._coarse import CoarseField

_STILL = np.zeros(2)
_EXACT_ONCE = 3000  # values in an event, where one factorisation serves every event
_EXACT_EACH = 1000  # where each of a hundred or more velocities needs its own
_EXACT_ON_GRID = 250  # spectral simulation is the quicker from here
_FINE_WHITE_VARIANCE = 0.001
_NOISE_AT_ONCE = 2048


class SpaceTimeField(Protocol):
    """Draws the smooth part of an event."""

    white: Array
    """The variance at each site that `draw` leaves out, for the caller to add as white noise."""

    def draw(self, rng: np.random.Generator, velocity: Array) -> Array:
        """A float32 array from `rng`, with shape (step, site), valid until the next draw.

        `velocity` is east and north, in km a day.
        """


def space_time_field(
    correlation: CoxIsham,
    projection: Projection,
    sites: Sites,
    lags: Array,
    drifting: bool,
    deformed: Array | None = None,
) -> SpaceTimeField:
    """A field of variance 1 that drifts with each event's velocity, by the method that suits.

    It is exact at a few hundred sites, and spectral on grids and at many points.

    Args:
        correlation: The correlation in space and time.
        projection: The flat map on which distances are measured.
        sites: Where the field is drawn.
        lags: The times of an event's steps in days, evenly from 0.
        drifting: Whether the velocity differs between events.
        deformed: The sites' positions in km, with shape (site, 2), if the correlation holds on a
            deformation of that map.

    Returns:
        The field, whose `draw` gives one event.
    """
    from catmod.toolkit.fields._spectral import ScatteredField, grid_field

    values = len(sites) * lags.size
    if sites.grid is not None and values > _EXACT_ON_GRID:
        return grid_field(correlation, projection, sites, lags, deformed)
    points = projection.km(sites.lon, sites.lat) if deformed is None else deformed
    if values <= (_EXACT_EACH if drifting and lags.size > 1 else _EXACT_ONCE):
        return ExactField(correlation, points, lags)
    return ScatteredField(correlation, points, lags)


def detailed_field(correlation: CoxIsham, points: Array, lags: Array) -> SpaceTimeField:
    """As `space_time_field`, but for a few velocities and with finer detail.

    Conditioning on stations leaves only the short waves, so they may not pass for white noise.

    Args:
        correlation: The correlation in space and time.
        points: Positions in km east and north, with shape (site, 2).
        lags: The times of an event's steps in days, evenly from 0.

    Returns:
        The field, whose `draw` gives one event.
    """
    from catmod.toolkit.fields._spectral import ScatteredField

    if len(points) * lags.size <= _EXACT_ONCE:
        return ExactField(correlation, points, lags)
    return ScatteredField(correlation, points, lags, _FINE_WHITE_VARIANCE)


class FieldWithNugget:
    """A smooth field with white noise added.

    Args:
        field: The smooth part.
        nugget: The share of the variance that is white noise: one for all sites, or one for each.
        share: The variance of the two together.
        grain: A short-range field to take the place of some of the white noise.
        grain_share: The share of the nugget that it takes.
    """

    def __init__(
        self,
        field: SpaceTimeField,
        nugget: float | Array,
        share: float = 1.0,
        grain: Grain | None = None,
        grain_share: float = 0.0,
    ) -> None:
        from catmod.toolkit.fields._spectral import GridField, ScatteredField

        self._field = field
        self._spectral = field if isinstance(field, GridField | ScatteredField) else None
        self._weight = np.sqrt(share * (1 - nugget))
        self._smooth_weight = self._weight.astype(np.float32)
        short = np.broadcast_to(nugget * grain_share * bool(grain), field.white.shape)
        self._grain, self._grain_weight = grain, np.sqrt(share * short, dtype=np.float32)
        white = np.sqrt(share * (nugget - short + (1 - nugget) * field.white), dtype=np.float32)
        self._noise_weight = white if np.ptp(white) else white[0]
        self._room = np.empty(_NOISE_AT_ONCE, np.float32), np.empty(_NOISE_AT_ONCE, np.uint64)

    def coarse(self) -> "CoarseField | None":
        """The long waves of `draw` at a few sites, for a `Preview`; None for an exact field."""
        from catmod.toolkit.fields._coarse import CoarseField

        field = self._spectral
        return None if field is None else CoarseField(field.lattice, field.points, self._weight)

    def draw(
        self,
        rng: np.random.Generator,
        velocity: Array = _STILL,
        offset: Array | None = None,
        scale: float = 1.0,
        key: Array | None = None,
    ) -> Array:
        """Draw one event.

        Args:
            rng: The generator to draw from.
            velocity: The event's drift east and north, in km a day.
            offset: A float32 value at each site to add to the field.
            scale: A factor on their sum.
            key: Two random 64-bit words, which draw the waves that `coarse` shows for them.

        Returns:
            scale · (field + offset), with shape (step, site), valid until the next draw.
        """
        keys = None if key is None else np.array([key])
        return next(self.draws(rng, np.array([velocity], float), offset, [scale], keys))

    def draws(
        self,
        rng: np.random.Generator,
        velocities: Array,
        offset: Array | None,
        scales: Iterable[float],
        keys: Array | None,
        sites: Array | None = None,
    ) -> Iterator[Array]:
        """Draw several events in turn, which is quicker than one `draw` after another.

        Args:
            rng: The generator to draw from, as the fields are asked for.
            velocities: The `velocity` of each event, with shape (event, 2).
            offset: The `offset` of them all.
            scales: The `scale` of each.
            keys: The `key` of each, with shape (event, 2), or None.
            sites: The indices of the only sites whose values are wanted, if they are few.

        Returns:
            What `draw` gives for each.
        """
        from catmod.toolkit.fields._kernels import add_nugget

        smooth, white, grain = self._smooth_weight, self._noise_weight, self._grain
        shift = np.float32(0) if offset is None else offset
        factors = np.fromiter(islice(scales, len(velocities)), np.float32)
        for fields in self._smooth(rng, velocities[: factors.size], keys):
            events, steps, _ = fields.shape
            scale, factors = factors[:events], factors[events:]
            words = rng.bit_generator.random_raw((events, 2 + steps * bool(grain)))
            if sites is None:
                add_nugget(fields, smooth, words, white, shift, scale, *self._room)
                if grain:
                    grain._add(fields, words[:, 2:], self._grain_weight, scale)
            else:
                fields[..., sites] = self._rough_at(sites, fields, words, shift, scale)
            yield from fields

    def _smooth(
        self, rng: np.random.Generator, velocities: Array, keys: Array | None
    ) -> Iterator[Array]:
        """The smooth parts of a few events at a time, with shape (event, step, site)."""
        if not self._spectral or keys is None:
            yield from (self._field.draw(rng, velocity)[None] for velocity in velocities)
            return
        done, shape = 0, (-1, self._spectral.lattice.lags.size, self._field.white.size)
        for terms in self._spectral.terms(keys[: len(velocities)], velocities):
            yield (fields := self._spectral.draw(rng, velocities[done], terms).reshape(shape))
            done += len(fields)

    def _rough_at(
        self, sites: Array, fields: Array, words: Array, offset: Any, scale: Array
    ) -> Array:
        """The smooth `fields` at some sites, with all that `draws` adds to them."""
        from catmod.toolkit.fields._kernels import nugget_at

        smooth, white, offset = (
            x[sites] if np.ndim(x) else x for x in (self._smooth_weight, self._noise_weight, offset)
        )
        values = white * nugget_at(sites, fields.shape, words, _NOISE_AT_ONCE)
        values = scale[:, None, None] * (values + smooth * fields.take(sites, axis=2) + offset)
        if self._grain:
            self._grain._add(values, words[:, 2:], self._grain_weight[sites], scale, sites)
        return values
