"""The CPU time of the shipped German model's 50 refits, over that of its plain run.

The environment variable CATMOD_YEARS sets the catalogue's length.
"""

import os
import tempfile
import time

import catmod
from tests.benchmarks.measuring import EVENT_SETS

YEARS = int(os.environ.get("CATMOD_YEARS", 10_000))


def main():
    book = EVENT_SETS / "portfolios/synthetic_germany.csv"
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        events = catmod.run(EVENT_SETS / "germany_annual.toml", out, years=YEARS, workers=1)
        plain = time.process_time() - start
        tables = catmod.loss_tables(events, book, "klawa-ulbrich", uncertainty=True, workers=1)
        refits = time.process_time() - start - plain
    print(tables.summary.to_string(), *tables.notes, sep="\n")
    print(f"{YEARS:,} years take {plain:.0f} s, and the refits {refits / plain:.1f} times that")


if __name__ == "__main__":
    main()
