"""How export time and memory grow with the years: `python -m tests.benchmarks.bench_export`.

Each export runs in a process of its own, and includes reading the result back to verify it.
The catalogue is synthetic, from the tests' simplest model, on 3,294 cells.
"""

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import catmod
from tests import toys

YEARS = (300, 3000)
EXPORTS = {
    "oasis, binary": ("oasis", {}),
    "oasis, parquet": ("oasis", {"format": "parquet"}),
    "climada": ("climada", {}),
    "netcdf": ("netcdf", {}),
}
GRID = {"lon": [6, 15], "lat": [47, 55], "step": 0.15}


def simulate(folder, years):
    events = catmod.run(toys.recipe(grid=GRID), folder, years=years, workers=1)
    return sum(part.rows for part in events.manifest.parts)


def export(folder, name, options):
    """CPU seconds, peak megabytes and megabytes written."""
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    catmod.plugins()
    with TemporaryDirectory() as scratch:
        start = time.process_time()
        out = catmod.export(folder, name, Path(scratch, "out"), **options)
        seconds = time.process_time() - start
        size = sum(path.stat().st_size for path in (out, *out.rglob("*")) if path.is_file())
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, size / 1e6


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    figures = {label: [] for label in EXPORTS}
    with TemporaryDirectory() as folder:
        for years in YEARS:
            print(f"{years:,} years: {alone(simulate, folder, years):,} footprint rows")
            for label, (name, options) in EXPORTS.items():
                figures[label].append(found := alone(export, folder, name, options))
                print(
                    "  {:<15}{:6.1f} CPU s {:6.0f} MB peak {:7.1f} MB written".format(label, *found)
                )
    print(f"{YEARS[1] // YEARS[0]} times the years:")
    for label, (short, long) in figures.items():
        seconds, memory = long[0] / short[0], long[1] / short[1]
        print(f"  {label:<15}{seconds:6.1f} x the time {memory:5.2f} x the memory")


if __name__ == "__main__":
    main()
