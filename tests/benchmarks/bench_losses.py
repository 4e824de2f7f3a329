"""The wall time of an Oasis export, and of `losses` for a million synthetic locations.

    python -m tests.benchmarks.bench_losses [WINTERS]

The event set is the benchmark recipe's. The peer is the source tree that CATMOD_BASELINE names,
such as an earlier release, or else this one on one thread. Each command also runs on a set of one
winter, which gives its fixed cost, and from the two comes its time for 10,000 winters.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

WINTERS, FULL_SIZE, LOCATIONS = 300, 10_000, 1_000_000


def seconds(tree, *arguments):
    """Run the catmod of a source tree."""
    env = {**os.environ, "PYTHONPATH": f"{tree}{os.pathsep}{tree / 'plugins'}"}
    command = [sys.executable, "-m", "catmod", *map(str, arguments)]
    start = time.perf_counter()
    result = subprocess.run(command, cwd=tree, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return time.perf_counter() - start


def loss_inputs(folder):
    rng, gust = np.random.default_rng(1), np.arange(22, 121)
    places = {"lon": rng.uniform(-10, 20, LOCATIONS), "lat": rng.uniform(35, 65, LOCATIONS)}
    exposure = pd.DataFrame({**places, "value": rng.lognormal(12, 1, LOCATIONS).round()})
    exposure.round(5).to_csv(folder / "exposure.csv", index_label="id")
    curve = pd.DataFrame({"intensity": gust, "damage_ratio": ((gust - 22) / 100) ** 3})
    curve.to_csv(folder / "curve.csv", index=False)
    return ["--exposure", folder / "exposure.csv", "--vulnerability", folder / "curve.csv"]


def main(winters=WINTERS):
    ours = Path(__file__).parents[2]
    peer = Path(os.environ.get("CATMOD_BASELINE", ours)).resolve()
    with TemporaryDirectory() as scratch:
        folder, out = Path(scratch), Path(scratch, "model")
        for years in (1, winters):  # by the peer, whose event sets both can read
            recipe = peer / "event_sets/europe_benchmark.toml"
            seconds(peer, "run", recipe, "--out", folder / str(years), "--years", years)

        def timed(label, tree, *command):
            times = []
            for years in (1, winters):
                shutil.rmtree(out, ignore_errors=True)
                times.append(seconds(tree, *command, folder / str(years)))
            full = times[0] + (times[1] - times[0]) * (FULL_SIZE - 1) / (winters - 1)
            print(f"{label:<24}{times[0]:9.1f}{times[1]:9.1f}{full:9.0f}", flush=True)
            return np.array([times[1], full])

        export, losses = ["export", "oasis", "--out", out], ["losses", *loss_inputs(folder)]
        seconds(ours, *losses, folder / "1")  # compiles the loops
        seconds(ours, *export, folder / "1")
        alone = ["--workers", 1] if peer == ours else []
        print(f"{'Seconds, for winters:':<24}{1:9,}{winters:9,}{FULL_SIZE:9,} (projected)")
        for name, command in {"export oasis": export, "losses": losses}.items():
            theirs = timed(f"{name}, peer", peer, *command, *alone)
            ratio = timed(name, ours, *command) / theirs
            print(f"{'  ratio to the peer':<33}{ratio[0]:9.2f}{ratio[1]:9.2f}")
        timed("export, compressed", ours, *export, "--format", "compressed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
