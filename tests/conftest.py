import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# Tests run one to a core, so threads would only contend.
threadpool_limits(1)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder with the real data (data/) and other programs' results (reference/)."""
    folder = Path(os.environ.get("CATMOD_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the real data are not distributed; CATMOD_SHARED names their folder")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run the command line in a new process. No command may end in a traceback."""

    def run(*arguments, cwd=None, env=None):
        command = [sys.executable, "-m", "catmod", *map(str, arguments)]
        result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run
