"""Real processes: local workers, signals, and a Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

import catmod
from catmod import CatmodError, EventSet
from catmod.engine.runner.engine import Engine
from catmod.engine.runner.interrupts import ignoring_ctrl_c

RECIPE = """\
[hazard]
units = "m/s"
months = [1]
[marginal]
use = "gpd"
threshold = 22
rate = 0.02
scale = 3
shape = -0.1
[dependence]
use = "student-t"
degrees_of_freedom = 8
range_km = [300, 150]
smoothness = 0.8
nugget = 0.2
velocity_km_day = [500, 0]
velocity_sd_km_day = 200
clustering = 0.1
[simulator]
use = "windows"
days = 8
years = 800
grid = { lon = [8, 10], lat = [50, 51], step = 0.2 }
"""


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "recipe.toml"
    path.write_text(RECIPE)
    return path


@pytest.fixture(scope="module")
def alone(recipe):
    return catmod.run(recipe, recipe.parent / "alone", workers=1)


def assert_same_rows(out, alone):
    other = EventSet(out)
    assert other.events().equals(alone.events()) and other.footprints().equals(alone.footprints())


@contextmanager
def started(*arguments, env=None, cwd=None):
    command = [sys.executable, "-m", *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and would pass that on.
    terminal = {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen(command, env=env, cwd=cwd, **pipes, **terminal) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def parts_done(out):
    return len(list(out.glob("events/*.parquet")))


def test_two_workers_give_the_rows_of_one(recipe, tmp_path):
    one = catmod.run(recipe, tmp_path / "one", years=110, workers=1)
    assert len(catmod.run(recipe, tmp_path / "two", years=110, workers=2).manifest.parts) == 2
    assert_same_rows(tmp_path / "two", one)


@pytest.mark.integration
def test_two_workers_resume_after_ctrl_c_and_kill_9_to_the_rows_of_one(recipe, alone, tmp_path):
    command = ["catmod", "run", recipe, "--out", tmp_path]
    with started(*command, "--workers", 2) as process:
        wait_for(lambda: parts_done(tmp_path) >= 1)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate()[1]
    assert process.returncode == 130 and "to resume" in said and "Traceback" not in said
    before = parts_done(tmp_path)
    with started(*command, "--workers", 1) as process:
        wait_for(lambda: parts_done(tmp_path) > before)
        process.kill()
    with pytest.raises(CatmodError, match="unfinished"):
        EventSet(tmp_path)
    catmod.run(recipe, tmp_path, workers=2)
    assert_same_rows(tmp_path, alone)
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.integration
def test_a_killed_local_worker_is_reported_and_the_run_resumes(recipe, alone, tmp_path):
    with started("catmod", "run", recipe, "--out", tmp_path, "--workers", 3) as process:
        wait_for(lambda: parts_done(tmp_path) >= 1)
        children = psutil.Process(process.pid).children()
        workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
        assert len(workers) == 2
        workers[0].kill()
        said = process.communicate()[1]
    assert process.returncode == 1 and "worker process died" in said and "Traceback" not in said
    catmod.run(recipe, tmp_path, workers=3)
    assert_same_rows(tmp_path, alone)


class PressedInAFinaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def pressed_in_compiled_code():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as error:
        raise SystemError("returned a result with an exception set") from error


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("press", "parts"), [(PressedInAFinaliser, 1), (pressed_in_compiled_code, 0)]
)
def test_a_ctrl_c_that_a_library_loses_still_stops_the_run(
    recipe, tmp_path, monkeypatch, press, parts
):
    write, hook = Engine.write, sys.unraisablehook

    def interrupted(*arguments):
        press()
        return write(*arguments)

    monkeypatch.setattr(Engine, "write", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            catmod.run(recipe, tmp_path, workers=1)
    finally:
        left = signal.signal(signal.SIGINT, before)
    assert parts_done(tmp_path) == parts
    assert left is signal.default_int_handler and sys.unraisablehook is hook


def test_a_worker_ignores_ctrl_c_before_it_has_imported_anything():
    before = signal.getsignal(signal.SIGINT)
    code = "import signal; signal.raise_signal(signal.SIGINT)"
    with ignoring_ctrl_c():
        child = subprocess.Popen([sys.executable, "-S", "-c", code])
    assert child.wait() == 0 and signal.getsignal(signal.SIGINT) == before


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    pytest.importorskip("distributed")
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    options = ["--host", "127.0.0.1", "--port", 0, "--no-dashboard", "--scheduler-file", file]
    with started("dask", "scheduler", *options, "--dashboard-address", "127.0.0.1:0"):
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, **options):
    flags = ["--nthreads", 1, "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return started("dask", "worker", address, "--host", "127.0.0.1", *flags, **options)


def wait_for_workers(address, count):
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        wait_for(lambda: len(client.nthreads()) == count)


@pytest.mark.integration
def test_a_cluster_gives_the_same_rows_though_a_worker_is_killed(
    recipe, alone, scheduler, tmp_path
):
    with worker(scheduler) as victim, worker(scheduler):
        wait_for_workers(scheduler, 2)
        out = f"file://{tmp_path}"
        with started("catmod", "run", recipe, "--out", out, "--scheduler", scheduler) as process:
            wait_for(lambda: parts_done(tmp_path) >= 2 or process.poll() is not None)
            victim.kill()
            assert parts_done(tmp_path) < 8
            said = process.communicate(timeout=180)[1]
    assert process.returncode == 0, said
    assert_same_rows(tmp_path, alone)


@pytest.mark.integration
@pytest.mark.parametrize(
    ("version", "message"), [("0.0.1", "has catmod 0.0.1"), (None, "is missing marginal 'gpd'")]
)
def test_an_unlike_worker_is_refused(recipe, scheduler, tmp_path, version, message):
    """The worker sees a catmod of another version, or one whose plugins are not installed."""
    info = tmp_path / "site" / "catmod-0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: catmod\nVersion: {version or catmod.__version__}\n")
    wait_for_workers(scheduler, 0)
    with worker(scheduler, env={**os.environ, "PYTHONPATH": str(info.parent)}, cwd=tmp_path):
        wait_for_workers(scheduler, 1)
        with pytest.raises(CatmodError, match=message):
            catmod.run(recipe, tmp_path / "out", scheduler=scheduler)
    assert not (tmp_path / "out").exists()


@pytest.mark.integration
def test_a_cluster_chooses_the_same_years_of_a_pool(recipe, scheduler, tmp_path):
    options = {"years": 30, "pool": 600}
    here = catmod.run(recipe, tmp_path / "here", workers=1, **options)
    wait_for_workers(scheduler, 0)
    with worker(scheduler):
        wait_for_workers(scheduler, 1)
        catmod.run(recipe, tmp_path / "there", scheduler=scheduler, **options)
    assert_same_rows(tmp_path / "there", here)


def test_a_worker_may_grow_without_being_taken_for_a_leak(monkeypatch):
    from loky import process_executor

    from catmod.engine.runner import workers

    monkeypatch.setattr(process_executor, "_MAX_MEMORY_LEAK_SIZE", 3e8)  # fails if loky drops it
    for name in ("signal.signal", f"{workers.__name__}.collect_rarely", "threading.Thread.start"):
        monkeypatch.setattr(name, lambda *_: None)
    workers._start_worker(0)
    assert process_executor._MAX_MEMORY_LEAK_SIZE > 1e15
