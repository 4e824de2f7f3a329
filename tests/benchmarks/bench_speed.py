"""What users wait for, beside the source tree that CATMOD_BASELINE names, such as a release.

It takes about 20 minutes on an idle machine. Name some of `PARTS` to run those alone. Release 0.3.0
needs pvlib to be installed.
"""

import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import catmod
from tests.benchmarks.measuring import EVENT_SETS, timed

OURS = EVENT_SETS.parent
TREES = {"this": OURS, "baseline": Path(os.environ.get("CATMOD_BASELINE", OURS)).resolve()}
PORTFOLIO = EVENT_SETS / "portfolios" / "synthetic_germany.csv"
LOSSES = ("--vulnerability", "klawa-ulbrich", "--exposure", PORTFOLIO)
HEADLINE = YEARS, POOL = 5_000, 250_000
WHAT_IF = f"""
[[metrics]]
use = "portfolio-loss"
exposure = "{PORTFOLIO.as_posix()}"
vulnerability = "klawa-ulbrich"

[output]
keep = "none"
"""
AROUND_BERLIN = "".join(
    f'\n[[metrics]]\nuse = "{name}"\nregion = {{ lon = [13, 14], lat = [52, 53] }}\n'
    for name in ("ssi", "exceedance-area")
)


class Bench:
    """Each tree starts with nothing compiled, and keeps what it compiles in `folder`."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def command(self, tree, *arguments, cache="windstorms"):
        kept = {"NUMBA_CACHE_DIR": str(self.folder / f"{tree}_{cache}")}
        return timed(arguments, TREES[tree], kept)

    def run(self, tree, name, years, *options, extra="", **named):
        recipe = TREES[tree] / "event_sets" / f"{name}.toml"
        if extra:
            model = tomllib.loads(text := recipe.read_text())["model"]
            whole = text.replace(f'"{model}"', f'"{(recipe.parent / model).as_posix()}"')
            (recipe := self.folder / "recipe.toml").write_text(whole + extra)
        out = ("--out", self.folder / tree, "--overwrite", "--years", years)
        return self.command(tree, "run", recipe, *out, *options, **named)


def ratio(title, costs):
    ours, theirs = (costs[tree] for tree in TREES)
    print(
        f"{title}: {ours.wall_s:.1f} s ({ours.cpu_s:.1f} s CPU) against {theirs.wall_s:.1f} s "
        f"({theirs.cpu_s:.1f}); ratio {ours.wall_s / theirs.wall_s:.2f} "
        f"({ours.cpu_s / theirs.cpu_s:.2f})",
        flush=True,
    )


def quickest(job, turns=3, cases=TREES):
    """In turns, so that a drift in the machine's speed falls on all the cases alike."""
    costs = [{case: job(case) for case in cases} for _ in range(turns)]
    return {case: min((x[case] for x in costs), key=lambda cost: cost.wall_s) for case in cases}


def start(bench):
    for title, job in {
        "us_hurricane": lambda tree: bench.run(tree, "us_hurricane", 5, cache="hurricanes"),
        "germany_annual": lambda tree: bench.run(tree, "germany_annual", 5),
        "losses": lambda tree: bench.command(tree, "losses", bench.folder / tree, *LOSSES),
    }.items():
        ratio(f"{title}, 5 years, first", quickest(job, 1))
        ratio(f"{title}, 5 years, later", quickest(job))


def year(bench):
    cases = {"this": "", "baseline": "", "bare": WHAT_IF, "few": AROUND_BERLIN + WHAT_IF}

    def cpu_ms(years):
        def job(case):
            tree = case if case in TREES else "this"
            return bench.run(tree, "germany_annual", years, "--workers", 1, extra=cases[case])

        return np.array([cost.cpu_s * 1e3 for cost in quickest(job, cases=cases).values()])

    short = cpu_ms(30)  # long enough to compile every loop
    ours, theirs, bare, few = (cpu_ms(1030) - short) / 1000
    print(f"A German year: {ours:.1f} ms of CPU against {theirs:.1f}; ratio {ours / theirs:.2f}")
    print(f"With a portfolio's loss and no footprints: {bare:.1f} ms")
    print(f"With the other metrics in a small region too: {few:.1f} ms", flush=True)


def event(bench):
    from tests.benchmarks.bench_windstorm import EVENTS_A_YEAR, peer_ms

    bench.run("this", "europe_benchmark", 30, "--workers", 1)
    before, cost, after = (
        peer_ms(),
        bench.run("this", "europe_benchmark", 1000, "--workers", 1),
        peer_ms(),
    )
    ours = cost.cpu_s / (1000 * EVENTS_A_YEAR) * 1e3
    print(
        f"The benchmark's event: {ours:.2f} ms against gaussianfft's {before:.1f} and {after:.1f}; "
        f"1/{(before + after) / 2 / ours:.1f}; peak {cost.peak_mb:.0f} MB",
        flush=True,
    )


def headline(bench):
    """From the stored model to the loss, at the sizes for which bench_pool finds a 2% standard
    error: for any portfolio, and then for one that the run is given, with no footprints."""
    times = {}
    for tree in TREES:
        bench.run(tree, "germany_annual", 100, "--pool", 2000)  # compiles
        run = bench.run(tree, "germany_annual", 14_400, "--pool", 288_000)
        losses = bench.command(tree, "losses", bench.folder / tree, *LOSSES)
        times[tree] = run.wall_s + losses.wall_s
        print(f"{tree}, any portfolio: {run.wall_s:.0f} s and {losses.wall_s:.1f} s for `losses`")
        shutil.rmtree(bench.folder / tree)
    print(f"Ratio: {times['this'] / times['baseline']:.2f}", flush=True)
    run = bench.run("this", "germany_annual", YEARS, "--pool", POOL, extra=WHAT_IF)
    losses = bench.command("this", "losses", bench.folder / "this")
    events = catmod.EventSet(bench.folder / "this")
    errors = [events.sampling_error("portfolio_loss", how=how) for how in ("max", "sum")]
    print(
        f"{YEARS:,} years of {POOL:,}, with the portfolio and no footprints: {run.wall_s:.0f} s "
        f"and {losses.wall_s:.1f} s for `losses`; "
        f"ratio {(run.wall_s + losses.wall_s) / times['baseline']:.2f}; "
        f"stated errors {errors[0]:.2%} (OEP) and {errors[1]:.2%} (AEP)",
        flush=True,
    )


def long_runs(bench):
    """Projected to 10,000 years on two workers."""
    for name, cache in (("europe_annual", "windstorms"), ("us_hurricane", "hurricanes")):
        _, short, long = (
            bench.run("this", name, n, "--workers", 2, cache=cache) for n in (100, 200, 1000)
        )
        whole = short.wall_s + (long.wall_s - short.wall_s) * 9800 / 800
        size = sum(path.stat().st_size for path in (bench.folder / "this").rglob("*.parquet"))
        print(
            f"{name}: 200 years {short.wall_s:.1f} s, {short.peak_mb:.0f} MB a process; "
            f"1,000 years {long.wall_s:.1f} s ({long.cpu_s:.1f} s CPU), {long.peak_mb:.0f} MB, "
            f"{size / 1e6:.0f} MB written; 10,000 years {whole:.0f} s",
            flush=True,
        )


PARTS = {part.__name__: part for part in (start, year, event, headline, long_runs)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or PARTS:
            PARTS[name](Bench(folder))
