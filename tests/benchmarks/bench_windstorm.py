"""event_sets/europe_benchmark.toml end to end, against gaussianfft's three bare fields."""

import time

import gaussianfft

from tests.benchmarks.measuring import EVENT_SETS, measure

RECIPE = (EVENT_SETS / "europe_benchmark.toml").read_text()
EVENTS_A_YEAR = 30


def peer_ms(events=40):
    variogram = gaussianfft.variogram("matern32", 110, 40)
    gaussianfft.simulate(variogram, 300, 1.0, 300, 1.0)
    start = time.process_time()
    for _ in range(3 * events):
        gaussianfft.simulate(variogram, 300, 1.0, 300, 1.0)
    return (time.process_time() - start) / events * 1e3


def run(years, workers=1, recipe=RECIPE):
    return measure("run", recipe, "--years", years, "--workers", workers)


def main():
    run(1)  # compiles the kernels, once for an installation
    before, short, long, after = peer_ms(), run(100), run(1000), peer_ms()
    peer, ours = (before + after) / 2, long.cpu_s / (1000 * EVENTS_A_YEAR) * 1e3
    print(f"gaussianfft, three fields: {before:.1f} ms before and {after:.1f} ms after")
    print(f"100 winters, 1 worker: {short}")
    print(f"1,000 winters, 1 worker: {long}")
    print(f"An event, start-up and all: {ours:.2f} ms, 1/{peer / ours:.1f} of the peer")
    two = run(1000, workers=2)
    print(f"1,000 winters, 2 workers: {two}; {long.wall_s / two.wall_s:.2f} times as fast")
    clustered = RECIPE.replace("clustering = false", "clustering = 0.15")
    assert clustered != RECIPE
    # In turns, so that a drift in the machine's speed falls on both alike.
    turns = [run(100, recipe=r).cpu_s for r in (RECIPE, clustered, clustered, RECIPE)]
    print(f"Clustering changes the CPU time by {sum(turns[1:3]) / sum(turns[::3]) - 1:+.1%}")


if __name__ == "__main__":
    main()
