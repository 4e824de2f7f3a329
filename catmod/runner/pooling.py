"""A pooled run: screening many years, to store the few that represent them best."""

from collections.abc import Callable
from functools import partial

import numpy as np
from rich.filesize import decimal

from catmod import memory
from catmod.data.record import Array
from catmod.errors import CatmodError
from catmod.eventset.folder import Folder
from catmod.eventset.pool import Pool
from catmod.interfaces.simulator import Simulator
from catmod.runner.engine import Engine
from catmod.runner.selection import select
from catmod.runner.workers import Task, Team

_YEARS_AT_ONCE = 100  # so that a preview's arrays stay in the cache
_YEARS_PER_TASK = 1000
_LARGEST_MULTIPLE = 1000


def pool_size(simulator: Simulator) -> int:
    """The years to screen: the largest multiple of `years` that `pool` holds, or 0 without one."""
    if simulator.pool is None:
        return 0
    multiple = simulator.pool // simulator.years
    if not 2 <= multiple <= _LARGEST_MULTIPLE:
        raise CatmodError(
            f"[simulator] pool: {simulator.pool:,} years must be from 2 to {_LARGEST_MULTIPLE:,} "
            f"times the {simulator.years:,} `years` that are kept. About 20 times suits most runs."
        )
    return multiple * simulator.years


def check_memory(engine: Engine) -> None:
    """Refuse a pool whose figures would not fit, before any year is screened."""
    size = pool_size(engine.job.simulator)
    if size and (needed := size * engine.balance.bytes_per_year) > memory.machine_bytes():
        raise CatmodError(
            f"[simulator] pool: choosing among {size:,} years needs {decimal(needed)} of "
            "memory, which is more than this machine has. Use a smaller pool."
        )


def screening_tasks(simulator: Simulator) -> list[Task]:
    """The same tasks whatever the workers, so that rounding cannot change the choice."""
    years = range(1, pool_size(simulator) + 1)
    size = min(_YEARS_PER_TASK, max(len(years) // 16, _YEARS_AT_ONCE))
    return [partial(_screen, years[start : start + size]) for start in range(0, len(years), size)]


def _screen(years: range, engine: Engine, folder: Folder) -> tuple[range, Array]:
    starts = range(0, len(years), _YEARS_AT_ONCE)
    found = [engine.screen(years[start : start + _YEARS_AT_ONCE]) for start in starts]
    return years, in_two_bytes(np.concatenate(found))


def in_two_bytes(figures: Array) -> Array:
    """Numbers in the same order. Their fourth roots keep sizes up to 1e19 apart to 0.4%."""
    roots = np.sqrt(np.sqrt(np.abs(figures))).clip(max=np.finfo(np.float16).max)
    return np.copysign(roots, figures).astype(np.float16)


def choose_years(engine: Engine, team: Team, advance: Callable[[int], None]) -> Pool:
    """Screen the pool and choose. `advance` is told of each number of years screened."""
    simulator = engine.job.simulator
    size = pool_size(simulator)
    figures = np.empty((size, engine.balance.weights.size), np.float16, order="F")
    for years, found in team(screening_tasks(simulator)):
        figures[years.start - 1 : years.stop - 1] = found
        advance(len(years))
    rng = np.random.default_rng(np.random.SeedSequence(simulator.seed, spawn_key=(0,)))
    return Pool.of(size, select(figures, engine.balance, simulator.years, rng))
