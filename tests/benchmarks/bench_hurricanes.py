"""The shipped Gulf catalogue on its 0.1° grid: `python -m tests.benchmarks.bench_hurricanes`.

Arguments: the years (10,000), the workers (2), and a HURDAT2 file to resample instead.
"""

import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import catmod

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


if __name__ == "__main__":
    main(*sys.argv[1:])
