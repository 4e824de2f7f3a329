"""The shipped Gulf catalogue on its 0.1° grid: `python -m tests.benchmarks.bench_hurricanes`.

Arguments: the years (10,000), the workers (2), and a HURDAT2 file to resample instead. If
CATMOD_BASELINE names another source tree, such as an earlier release, the whole command is also
timed against that tree's on its own Gulf recipe.
"""

import os
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import catmod
from tests.benchmarks.measuring import measure

RECIPE = Path(__file__).parents[2] / "event_sets/gulf_hurricane.toml"


def main(years=10_000, workers=2, tracks=None):
    recipe = tomllib.loads(RECIPE.read_text())
    recipe["model"] = str(RECIPE.parent / recipe["model"])
    with TemporaryDirectory() as folder:
        catmod.run(recipe, Path(folder, "warm"), years=1, workers=1)  # compiles
        recipe["simulator"] |= {"tracks": tracks} if tracks else {}
        start = time.perf_counter()
        event_set = catmod.run(recipe, Path(folder, "set"), years=int(years), workers=int(workers))
        seconds = time.perf_counter() - start
        cells = len(event_set.sites)
        size = sum(path.stat().st_size for path in Path(folder, "set").rglob("*.parquet"))
    parts = event_set.manifest.parts
    print(
        f"{event_set.years:,} years on {cells:,} cells with {workers} workers: "
        f"{seconds:.0f} s, {sum(part.events for part in parts):,} storms, "
        f"{sum(part.rows for part in parts):,} rows, {size / 1e6:.0f} MB"
    )
    if baseline := os.environ.get("CATMOD_BASELINE"):
        against(Path(baseline).resolve())


def against(peer, turns=5):
    """The CPU time of the recipe as it is shipped, start-up included, in alternating runs."""

    def cpu_s(tree, *options):
        recipe = tree / "event_sets" / RECIPE.name
        return measure("run", recipe, "--workers", 1, *options, tree=tree).cpu_s

    cpu_s(peer, "--years", 1)  # compiles
    ours, theirs = zip(
        *((cpu_s(RECIPE.parents[1]), cpu_s(peer)) for _ in range(turns)), strict=True
    )
    print(
        f"CPU time on one worker: {min(ours):.1f} to {max(ours):.1f} s, against the peer's "
        f"{min(theirs):.1f} to {max(theirs):.1f} s: a ratio of {sum(ours) / sum(theirs):.2f}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
