"""A pooled run: screening many years, to store the few that represent them best."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from rich.filesize import decimal

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError
from catmod.core.interfaces.simulator import Simulator
from catmod.core.progress import bar
from catmod.engine import memory
from catmod.engine.pooling.selection import View, deal
from catmod.engine.runner.engine import Engine
from catmod.engine.runner.workers import Team
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.pool import Guide, Pool

_YEARS_AT_ONCE = 100  # so that a preview's arrays stay in the cache
_SECOND_LOOK_PERIOD = 80  # the worst year in so many: they hold nearly all that pass a 1-in-200
_SECOND_LOOK_COST = 20  # about how many previews take as long as a year in full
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
    if not (size := pool_size(engine.job.simulator)):
        return
    if (needed := size * engine.screener().balance.bytes_per_year) > memory.machine_bytes():
        raise CatmodError(
            f"[simulator] pool: choosing among {size:,} years needs {decimal(needed)} of "
            "memory, which is more than this machine has. Use a smaller pool."
        )


def task_count(simulator: Simulator) -> int:
    """Into how many tasks the screening is cut."""
    return len(_starts(pool_size(simulator), _YEARS_AT_ONCE))


def choose_years(engine: Engine, team: Team, progress: bool | None) -> Pool:
    """Screen the pool, deal it into catalogues, and keep any one of them with the same chance."""
    simulator = engine.job.simulator
    size = pool_size(simulator)
    first = screen(engine, team, np.arange(size), False, progress)
    views = [first, *second_look(engine, team, first, progress)]
    rng = np.random.default_rng(np.random.SeedSequence(simulator.seed, spawn_key=(0,)))
    catalogues = deal(views, simulator.years)
    pool = Pool.of(size, catalogues[:, rng.integers(catalogues.shape[1])])
    guides = {
        name: Guide.of(views[-1].figure(index, size), catalogues, pool.year - 1)
        for name, index in engine.screener(len(views) > 1).metrics.items()
    }
    return replace(pool, guides=guides)


def second_look(engine: Engine, team: Team, first: View, progress: bool | None) -> list[View]:
    """A view in full of the years that a preview shows to be the worst, if there is a preview."""
    leading, count = engine.screener().leading, len(first.figures) // _SECOND_LOOK_PERIOD
    if not (leading.size and count):
        return []
    ranks = (np.argsort(np.argsort(-first.figures[:, each], kind="stable")) for each in leading)
    worst = np.sort(np.argsort(reduce(np.minimum, ranks), kind="stable")[:count])
    rows = np.array(sorted(worst, key=lambda row: engine.plan.year(row + 1)))
    return [screen(engine, team, rows, True, progress)]


def screen(engine: Engine, team: Team, rows: Array, again: bool, progress: bool | None) -> View:
    """The view of some rows of the pool, at the first look or `again`."""
    balance = engine.screener(again).balance
    figures = np.empty((rows.size, balance.weights.size), np.float16, order="F")
    starts = _starts(rows.size, _YEARS_AT_ONCE // (_SECOND_LOOK_COST if again else 1))
    tasks = [partial(_screen, start, rows[start : start + starts.step], again) for start in starts]
    with bar("Worst years" if again else "Screening", 0, rows.size, progress) as advance:
        for start, found in team(tasks):
            figures[start : start + len(found)] = found
            advance(len(found))
    return View(figures, balance, rows if again else None)


def _starts(years: int, fewest: int) -> range:
    """The same tasks whatever the workers, so that rounding cannot change the choice."""
    return range(0, years, min(max(years // 16, fewest), 10 * fewest))


def _screen(start: int, rows: Array, again: bool, engine: Engine, _: Folder) -> tuple[int, Array]:
    batches = np.split(rows + 1, range(_YEARS_AT_ONCE, rows.size, _YEARS_AT_ONCE))
    found = [engine.screen(years.tolist(), again) for years in batches]
    return start, in_two_bytes(np.concatenate(found))


def in_two_bytes(figures: Array) -> Array:
    """Numbers in the same order. Their fourth roots keep sizes up to 1e19 apart to 0.4%."""
    roots = np.sqrt(np.sqrt(np.abs(figures))).clip(max=np.finfo(np.float16).max)
    return np.copysign(roots, figures).astype(np.float16)
