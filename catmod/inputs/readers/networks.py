"""Several networks of stations, each read in its own way, as one record."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_serializer, model_validator

from catmod.core.data.hazard import Hazard
from catmod.core.data.observations import Instruments, Observations
from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, CatmodWarning, users_level, warn
from catmod.core.interfaces.component import Options
from catmod.core.interfaces.reader import ObservationSource, Reader
from catmod.inputs.readers.messages import listed
from catmod.inputs.readers.sites import join_sites, match_names
from catmod.inputs.readers.steps import SHARED, KnownStep, find_steps, mended
from catmod.toolkit.neighbours import nearest

_LONGEST_GUST_SECONDS = 5
_SAME_PLACE_KM, _SAME_VALUES = 5.0, 0.9


class Network(Options):
    """One [[observations]] table: the keys that place it among the others, and its reader."""

    name: str | None = Field(default=None, pattern=r"^[^:\s]([^:]*[^:\s])?$")
    """What its stations are called by, as in "ireland:1875"."""
    factor: PositiveFloat | None = None
    """What its first variable is multiplied by, to make it like the other networks'."""
    reference: bool = False
    """Whether the model is to describe what this network's instruments would read."""
    steps: tuple[KnownStep, ...] | Literal["adjust", "drop"] = ()
    """What to do with the values before a step in a station's record: "adjust" or "drop" them
    wherever one is found, or scale them as in [{ station = "7", date = 2003-01-01, factor = 0.8 }].
    """
    reader: ObservationSource

    @field_validator("steps", mode="before")
    @classmethod
    def _word_or_list(cls, given: Any) -> Any:
        if given not in ("adjust", "drop") and not isinstance(given, list | tuple):
            raise ValueError('give "adjust", "drop", or a list of { station, date, factor }')
        return given

    @model_serializer
    def _as_table(self) -> dict[str, Any]:
        own = {key: value for key, value in self if key != "reader" and value}
        if self.steps and not isinstance(self.steps, str):
            own["steps"] = [step.model_dump(mode="json") for step in self.steps]
        return own | self.reader.table()


OWN_KEYS = tuple(key for key in Network.model_fields if key != "reader")
"""The keys of an [observations] table that are not its reader's."""


class Networks(Reader):
    """Repeated [[observations]] tables, whose stations are named `network:station`."""

    name = "networks"

    networks: tuple[Network, ...] = Field(min_length=1)
    """The tables. Write each as [[observations]], with a `name` and its own keys."""

    @classmethod
    def of(cls, networks: Sequence[Network]) -> dict[str, Any]:
        """The options that describe these networks together."""
        readers = [network.reader for network in networks]
        starts, ends = [r.start for r in readers if r.start], [r.end for r in readers if r.end]
        return {
            "networks": networks,
            "path": tuple(path for reader in readers for path in reader.path),
            "variables": readers[0].variables,
            "months": readers[0].months,
            "start": min(starts) if len(starts) == len(readers) else None,
            "end": max(ends) if len(ends) == len(readers) else None,
        }

    @model_validator(mode="after")
    def _told_apart(self) -> Self:
        names = [network.name for network in self.networks if network.name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two networks are named '{twice}'. Give each its own `name`")
        if sum(network.reference for network in self.networks) > 1:
            raise ValueError("only one network can be the `reference`. Keep the key in one table")
        return self

    def table(self) -> dict[str, Any]:
        return {"use": self.name, "networks": super().table()["networks"]}

    def read(self) -> Observations:
        parts = []
        for place, network in enumerate(self.networks, start=1):
            with _naming(network.name):
                observations = _scaled(network.reader.read(), network.factor)
                if network.steps and not isinstance(network.steps, str):
                    observations = mended(observations, _located(network.steps, observations))
            alone = len(self.networks) == 1 or bool(observations.networks)
            name = network.name or (None if alone else str(place))
            parts.append(_named(observations, name) if name else observations)
        whole = parts[0]
        if parts[1:]:
            reference = self._reference(parts)
            for network, part in zip(self.networks, parts, strict=True):
                _check_alike(part, reference, converted=network.factor is not None)
            whole = _merged(parts, reference)
        return self._without_steps(whole, parts)

    def _without_steps(self, whole: Observations, parts: list[Observations]) -> Observations:
        """Steps are sought in the whole record, where a station has the most neighbours."""
        if not any(isinstance(network.steps, str) for network in self.networks):
            return whole
        found = find_steps(whole)
        for network, part in zip(self.networks, parts, strict=True):
            own = found[found.station.isin(part.sites.name) & (found.against != SHARED)]
            if isinstance(network.steps, str) and len(own):
                rows = own[list(KnownStep.model_fields)].itertuples(index=False)
                steps = [KnownStep(station=s, date=date, factor=factor) for s, date, factor in rows]
                whole = mended(whole, steps, drop=network.steps == "drop")
                warn(
                    f"`steps`: {'left out' if network.steps == 'drop' else 'scaled'} the values "
                    f"before {len(own):,} step(s), at station(s) {listed(own.station.unique())}."
                )
        return whole

    def _reference(self, parts: list[Observations]) -> Observations:
        """The one so marked, or else the first that has half as many values as the largest."""
        marked = [network.reference for network in self.networks]
        size = np.array([np.isfinite(part.values[0]).sum() for part in parts])
        return parts[int(np.argmax(marked if any(marked) else 2 * size >= size.max()))]


def with_each_reader(reader: Reader, change: Callable[[Reader], Reader]) -> Reader:
    """The reader after `change`, a function that is given it, or else each of its networks'."""
    if not isinstance(reader, Networks):
        return change(reader)
    networks = tuple(n.model_copy(update={"reader": change(n.reader)}) for n in reader.networks)
    return reader.model_copy(update=Networks.of(networks))


@contextmanager
def _naming(name: str | None) -> Iterator[None]:
    """Put a network's name before its faults and warnings: files often share a name."""
    place = f"network '{name}': " if name else ""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CatmodWarning)
            yield
    except CatmodError as error:
        raise CatmodError(f"{place}{error}") from None
    finally:
        for each in caught:
            prefix = place if each.category is CatmodWarning else ""
            warnings.warn(f"{prefix}{each.message}", each.category, stacklevel=users_level())


def _located(steps: Sequence[KnownStep], observations: Observations) -> list[KnownStep]:
    """The steps, with their stations named as the record names them."""
    names = observations.sites.name.tolist()
    index = match_names([step.station for step in steps], names)
    if unknown := [step.station for step, i in zip(steps, index, strict=True) if i < 0]:
        raise CatmodError(
            f"`steps`: there is no station '{unknown[0]}'. Correct or remove "
            f"it. The stations are: {listed(names)}."
        )
    return [s.model_copy(update={"station": names[i]}) for s, i in zip(steps, index, strict=True)]


def _scaled(observations: Observations, factor: float | None) -> Observations:
    if factor is None:
        return observations
    values, peaks = observations.values.astype(np.result_type(observations.values, 1.0)), None
    values[0] *= factor
    if observations.peaks is not None:
        peaks = observations.peaks * factor
    return replace(observations, values=values, peaks=peaks)


def _named(observations: Observations, name: str) -> Observations:
    sites, hazard = observations.sites, observations.hazard
    labels = {**sites.labels, "network": np.full(len(sites), name)}
    return replace(
        observations,
        sites=sites.model_copy(
            update={"name": np.char.add(f"{name}:", sites.name), "labels": labels}
        ),
        networks=(Instruments(name, hazard.averaging_seconds, hazard.height_m),),
    )


def _check_alike(part: Observations, reference: Observations, converted: bool) -> None:
    own, usual = part.hazard, reference.hazard
    name, other = part.networks[0].name, reference.networks[0].name

    def fault(first: object, second: object, fix: str) -> CatmodError:
        return CatmodError(
            f"[[observations]]: network '{name}' has {first}, but '{other}' has {second}. {fix}."
        )

    if own.season.months != usual.season.months:
        months = (f"the months {list(each.season.months)}" for each in (own, usual))
        raise fault(next(months), next(months), "Give every network the same `months`")
    if own.season.step_hours != usual.season.step_hours:
        steps = (f"steps of {each.season.step_hours:g} hours" for each in (own, usual))
        raise fault(next(steps), next(steps), "Bring them to one with `step_hours` and `resample`")
    if own.units != usual.units or (len(own.units) > 1 and own.variables != usual.variables):
        raise fault(_variables(own), _variables(usual), "Make `variables` and `units` agree")
    periods = own.averaging_seconds, usual.averaging_seconds
    gusts = all(period and period <= _LONGEST_GUST_SECONDS for period in periods)
    for key in ("height_m",) if gusts else ("averaging_seconds", "height_m"):
        first, second = getattr(own, key), getattr(usual, key)
        if first and second and first != second and not converted:
            warn(
                f"[[observations]]: network '{name}' has `{key}` = {first:g}, and '{other}' "
                f"{second:g}. Nothing is converted, and an offset can be estimated only where "
                f"networks meet. Give '{name}' a `factor`."
            )


def _variables(hazard: Hazard) -> str:
    return " and ".join(map("{} in {}".format, hazard.variables, hazard.units))


def _merged(parts: list[Observations], reference: Observations) -> Observations:
    """The parts side by side, on one time axis. Days are matched by their dates."""
    hazard, sites = reference.hazard, join_sites([part.sites for part in parts])
    names, count = np.unique(sites.name, return_counts=True)
    if count.max() > 1:
        raise CatmodError(
            f"[[observations]]: station {names[count.argmax()]} is given twice. Give each network "
            "its own `name`."
        )
    daily = hazard.season.step_hours == 24
    times = [
        part.times.astype("datetime64[D]" if daily else "datetime64[s]").astype("datetime64[s]")
        for part in parts
    ]
    every = np.unique(np.concatenate(times))
    frame = Observations.from_arrays(
        hazard, sites.take([0]), every, np.empty((len(hazard.variables), every.size))
    )
    first = np.cumsum([0, *(len(part.sites) for part in parts)])

    def joined(series: Sequence[Array | None], gap: Any = np.nan) -> Any:
        if not (known := [each for each in series if each is not None]):
            return None
        shape = (*known[0].shape[:-2], frame.times.size, len(sites))
        whole = np.full(shape, gap, np.result_type(*known))
        for i, each in enumerate(series):
            if each is not None:
                whole[..., np.searchsorted(frame.times, times[i]), first[i] : first[i + 1]] = each
        return whole

    extras = dict.fromkeys(name for part in parts for name in part.extras)
    others = (network for part in parts if part is not reference for network in part.networks)
    merged = replace(
        frame,
        sites=sites,
        values=joined([part.values for part in parts]),
        extras={name: joined([part.extras.get(name) for part in parts]) for name in extras},
        censored=joined([part.censored for part in parts], False),
        peaks=joined([part.peaks for part in parts]),
        networks=(*reference.networks, *others),
    )
    _warn_of_twins(merged, first)
    return merged


def _warn_of_twins(observations: Observations, first: Array) -> None:
    """A station that two networks both publish would count twice, and look perfectly dependent."""
    sites, values, twins = observations.sites, observations.values[0], []
    for start, stop in pairwise(first[1:]):
        own = np.arange(start, stop)
        other, km = nearest(sites.take(np.arange(start)), sites.lon[own], sites.lat[own])
        for i, j in zip(own[km < _SAME_PLACE_KM], other[km < _SAME_PLACE_KM], strict=True):
            both = np.isfinite(values[:, i] + values[:, j])
            if np.isclose(values[both, i], values[both, j], 0.01).sum() > _SAME_VALUES * both.sum():
                twins.append(f"{sites.name[j]} and {sites.name[i]}")
    if twins:
        warn(
            f"[[observations]]: {len(twins):,} station(s) seem to be in two networks, such as "
            f"{twins[0]}, and so count twice. Leave one out with `exclude_values`."
        )
