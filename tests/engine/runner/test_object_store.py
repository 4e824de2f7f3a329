"""The commands against S3, as served by moto on loopback."""

import os
import socket
import sys
import threading
from importlib.util import find_spec
from subprocess import check_output

import pytest

import catmod
from tests.engine.runner.test_processes import RECIPE, started, wait_for


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(find_spec, ["s3fs", "moto", "flask"])), reason="needs s3fs and moto[server]"
)
def test_a_set_in_s3_has_a_local_runs_rows_and_faults_are_one_message(cli, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # Only new processes use S3, and none of them sees the user's own account or endpoint.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "FSSPEC_"))}
    for names, value in {
        "FSSPEC_S3_ENDPOINT_URL AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_CONFIG_FILE AWS_SHARED_CREDENTIALS_FILE FSSPEC_CONFIG_DIR": str(tmp_path / "none"),
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_MAX_ATTEMPTS": "1",
        "NO_PROXY no_proxy": "127.0.0.1",
    }.items():
        env |= dict.fromkeys(names.split(), value)
    recipe, out = tmp_path / "recipe.toml", "s3://hazard/events"
    recipe.write_text(RECIPE)

    def s3(call):
        code = f"import s3fs; s3fs.S3FileSystem().{call}"
        check_output([sys.executable, "-c", code], env=env, cwd=tmp_path)

    with started("moto.server", "-H", "127.0.0.1", "-p", port, env=env) as server:
        threading.Thread(target=server.stderr.read, daemon=True).start()  # it logs each request
        wait_for(lambda: listening(port))
        assert "no bucket 'hazard'" in cli("run", recipe, "--out", out, env=env).stderr
        s3("mkdir('hazard')")
        for years in (2, 110):
            result = cli("run", recipe, "--out", out, "--years", years, "--workers", 2, env=env)
            assert result.returncode == 0, result.stderr
        assert cli("validate", out, "--strict", env=env).returncode == 0
        s3("get('hazard/events', 'copy', recursive=True)")
        server.kill()
    copy, local = catmod.EventSet(tmp_path / "copy"), tmp_path / "local"
    alone = catmod.run(recipe, local, years=110, workers=1)
    assert copy.events().equals(alone.events()) and copy.footprints().equals(alone.footprints())
    said = cli("report", out, env=env).stderr
    assert said.startswith(f"Error: {out}: cannot use the store") and said.count("\n") == 1
