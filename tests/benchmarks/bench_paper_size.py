"""The paper's whole catalogue: 10,000 winters on two workers. It needs 8 GB of disk."""

from tests.benchmarks.measuring import EVENT_SETS, measure


def main():
    cost = measure("run", EVENT_SETS / "europe_benchmark.toml", "--years", 10_000, "--workers", 2)
    print(f"10,000 winters, 2 workers: {cost}")


if __name__ == "__main__":
    main()
