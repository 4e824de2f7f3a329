"""Whether a run fits in this machine's memory, judged before its arrays are made."""

from contextlib import suppress
from pathlib import Path

import psutil
from rich.filesize import decimal

from catmod.core.data.hazard import Hazard
from catmod.core.errors import CatmodError, warn
from catmod.core.interfaces.simulator import Simulator

MAX_SITE_STEPS = 200_000_000
# Measured with `gaussian` on grids. Other dependences take more, so these give a lower bound.
_BYTES_AT_REST, _BYTES_PER_SITE, _BYTES_PER_VALUE, _BYTES_PER_KEPT_VALUE = 250e6, 190, 4, 70
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_CACHED_SHARE = 0.2
_USABLE_SHARE = 0.7  # leaves room for other programs, and for what the estimate misses


def machine_bytes() -> int:
    """The physical memory, or a container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def has_room() -> bool:
    """Whether this process may keep more in its caches, with one like it on every core."""
    share = _CACHED_SHARE * machine_bytes() / (psutil.cpu_count() or 1)
    return bool(psutil.Process().memory_info().rss < share)


def process_bytes(simulator: Simulator, hazard: Hazard, sites: int, keep: str | float) -> float:
    """The least memory that one process of a run needs."""
    values = sites * simulator.steps_at_once(hazard.season) * len(hazard.variables)
    each = _BYTES_PER_KEPT_VALUE if keep == "all" else _BYTES_PER_VALUE
    return _BYTES_AT_REST + _BYTES_PER_SITE * sites + each * values


def refuse_too_large(
    simulator: Simulator, hazard: Hazard, sites: int, keep: str | float = "exceedances"
) -> None:
    steps = simulator.steps_at_once(hazard.season)
    event = f"[simulator]: an event of {steps:,} step(s) at {sites:,} sites"
    fix = "Use shorter events or fewer sites" if steps > 1 else "Use fewer sites"
    if steps * sites > MAX_SITE_STEPS:
        raise CatmodError(f"{event} is over the limit of {MAX_SITE_STEPS:,} values. {fix}.")
    if (needed := process_bytes(simulator, hazard, sites, keep)) > machine_bytes():
        raise CatmodError(
            f"{event} needs at least {decimal(int(needed))} of memory, and this machine has "
            f"{decimal(machine_bytes())}. {fix}, or a larger machine."
        )


def worker_count(asked: int | None, parts: int, bytes_each: float) -> int:
    """As many as were asked for; by default one a core, or as many as the memory holds."""
    if parts <= 1:
        return parts
    from loky import cpu_count

    room = max(int(_USABLE_SHARE * machine_bytes() / bytes_each), 1)
    workers = min(asked or min(cpu_count(), room), parts)
    if workers > room:
        warn(
            f"{workers} workers of at least {decimal(int(bytes_each))} each may not fit in this "
            f"machine's {decimal(machine_bytes())}. If one dies, resume with --workers {room}."
        )
    return workers
