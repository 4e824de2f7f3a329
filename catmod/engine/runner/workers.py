"""Handing tasks to other processes: local ones, or the workers of a Dask scheduler.

A worker reads the model and the sites from the event set's folder, so a task is small and any
worker can redo one that another lost.
"""

import operator
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, Self, TypeAlias

import psutil

from catmod.core.errors import CatmodError, log, unwarned
from catmod.core.registry import LOCAL, installed
from catmod.core.starting import collect_rarely
from catmod.engine.fitting import single_threaded
from catmod.engine.runner.engine import Engine, Job
from catmod.engine.runner.interrupts import heeding_ctrl_c, ignoring_ctrl_c
from catmod.store.eventset.contents import Contents
from catmod.store.eventset.folder import Folder
from catmod.store.eventset.manifest import Manifest

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")
_CONNECT_SECONDS = 10
_engines = threading.local()

Task: TypeAlias = Callable[[Engine, Folder], Any]
"""A piece of a run, which can travel to another process."""
Team: TypeAlias = Callable[[Sequence[Task]], Iterator[Any]]
"""Does tasks, and gives their results in any order."""


@dataclass(frozen=True)
class Assignment:
    """What every task of a run shares. `token` tells one run from another.

    `parcel` holds the job, and the classes that no installed plugin has, which travel by value.
    """

    location: str
    token: str
    parcel: bytes
    components: tuple[tuple[str, str], ...]
    environment: dict[str, str]

    @classmethod
    def of(cls, folder: Folder, job: Job, components: tuple[tuple[str, str], ...]) -> Self:
        import cloudpickle

        local = installed().local(components)
        try:
            parcel = cloudpickle.dumps((local, job))
        except Exception as error:
            names = ", ".join(each.__name__ for each in local) or "The recipe"
            raise CatmodError(
                f"{names} cannot be sent to other processes ({error}). Keep open files, locks and "
                "connections out of the class and of the variables that it uses."
            ) from None
        token = f"catmod-{uuid.uuid4().hex}"
        return cls(folder.location, token, parcel, components, environment(components))

    def unpack(self) -> Job:
        """The job, in a worker, with its local classes registered there."""
        try:
            local, job = pickle.loads(self.parcel)
        except (ImportError, AttributeError) as error:
            raise CatmodError(
                f"A worker cannot load a class of this run ({error}). Install its module there, "
                "or run with `workers=1`."
            ) from None
        for component in local:
            installed().add_local(component)
        return job


def environment(components: Sequence[tuple[str, str]]) -> dict[str, str]:
    """The versions of everything that decides this process's rows for these components."""
    from importlib.metadata import version

    entries = {f"{kind} '{name}'": installed().find((kind, name)) for kind, name in components}
    found = {key: each.version for key, each in entries.items() if each and each.plugin != LOCAL}
    return {name: version(name) for name in ("catmod", *_NUMERICAL_LIBRARIES)} | found


def _refuse_unlike(worker: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    for name, wanted in ours.items():
        if theirs.get(name) != wanted:
            state = f"has {name} {theirs[name]}" if name in theirs else f"is missing {name}"
            raise CatmodError(
                f"{worker} {state}, but this run uses version {wanted}. Install the same catmod, "
                "plugins and libraries on every worker."
            )


def perform(assignment: Assignment, task: Task) -> Any:
    """One task. The engine is kept for the next, one to a thread since it reuses buffers."""
    folder = Folder(assignment.location)
    if getattr(_engines, "token", None) != assignment.token:
        with unwarned():  # the main process has said it all
            _refuse_unlike("A worker", environment(assignment.components), assignment.environment)
            if not folder.exists("manifest.json"):
                raise CatmodError(
                    f"A worker cannot see {assignment.location}. Use a folder or URL that every "
                    "worker reaches under the same name."
                )
            single_threaded()
            contents = Contents(folder, Manifest.read(folder))
            job = assignment.unpack()  # once the set has offered the tables that it holds
            assert contents.model
            _engines.engine = Engine(job, contents.model, contents.setting)
            _engines.token = assignment.token
    return task(_engines.engine, folder)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and stop if it is killed."""
    from loky import process_executor

    # loky takes any growth of 300 MB for a leak, and restarts the worker with a warning. Here it is
    # compiled code and prepared fields, which a new worker would only make again.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # On Windows an orphan keeps its parent's id, so the parent itself is asked.
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while os.getppid() == parent and process.is_running():
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def interruptible(team: Team) -> Iterator[Team]:
    """The same team, which Ctrl-C stops by the end of its next task at the latest."""
    with heeding_ctrl_c() as check:

        def heeding(tasks: Sequence[Task]) -> Iterator[Any]:
            for result in team(tasks):
                yield result
                check()

        yield heeding


@contextmanager
def on_processes(
    assignment: Assignment,
    workers: int,
    here: Callable[[Task], Any],
    meanwhile: Callable[[], Any] = int,
) -> Iterator[Team]:
    """This process, being ready, is one of the `workers`: it does its tasks with `here`, and
    calls `meanwhile` as the others start."""
    # loky, unlike multiprocessing, needs no `if __name__ == "__main__"` in the user's script.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    others = workers - 1
    pool = ProcessPoolExecutor(others, initializer=_start_worker, initargs=(os.getpid(),))
    # The pool would take tasks far ahead of need. Each feeding thread hands over one at a time.
    # A process has two, so that it need not wait for this one to notice that it has finished.
    feeders = ThreadPoolExecutor(2 * others)

    def elsewhere(task: Task) -> Any:
        return pool.submit(perform, assignment, task).result()

    def team(tasks: Sequence[Task]) -> Iterator[Any]:
        # The last is kept back from the queue, or this process could end by waiting.
        kept = int(len(tasks) > others)
        futures = [feeders.submit(elsewhere, task) for task in tasks[: len(tasks) - kept]]
        sent = set(futures[:others])
        for future, task in zip_longest(futures[others:], tasks[others:]):
            if future is None or future.cancel():
                done, sent = wait(sent, timeout=0)
                yield from (other.result() for other in done)
                yield here(task)
            else:
                sent.add(future)
        yield from (other.result() for other in as_completed(sent))

    try:
        with ignoring_ctrl_c():
            pool.submit(int)  # the first task starts every worker
        meanwhile()
        yield team
    except BrokenProcessPool:
        raise CatmodError(
            "A worker process died, perhaps for lack of memory. The finished years are kept: "
            "repeat the command, with fewer --workers, to resume."
        ) from None
    finally:
        feeders.shutdown(wait=False, cancel_futures=True)
        pool.shutdown(kill_workers=True)


def connect(address: str, components: Sequence[tuple[str, str]]) -> Any:
    """A Dask client, once the scheduler's present workers are known to be like this process."""
    try:
        from distributed import Client
    except ImportError:
        raise CatmodError(
            "--scheduler needs Dask. Install catmod with its `cluster` extra."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CatmodError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None

    def probe() -> dict[str, str]:  # nested, so that it travels even to a worker without catmod
        try:
            from catmod.engine.runner.workers import environment
        except ImportError:
            return {}
        return environment(components)

    try:
        answers = client.run(probe)
        for worker, theirs in answers.items():
            _refuse_unlike(f"Worker {worker}", theirs, environment(components))
    except BaseException:
        client.close()
        raise
    if not answers:
        log.info("The scheduler has no workers yet. Start some with `dask worker %s`", address)
    return client


def on_cluster(assignment: Assignment, client: Any, tasks: Sequence[Task]) -> Iterator[Any]:
    import distributed

    keys = [f"{assignment.token}-{uuid.uuid4().hex}" for _ in tasks]
    wrapped = [partial(perform, assignment, task) for task in tasks]
    futures = client.map(operator.call, wrapped, key=keys)
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise CatmodError(
            f"The cluster lost part of the run ({type(error).__name__}). The finished years are "
            "kept: check the scheduler and the workers' memory, and repeat the command to resume."
        ) from None
