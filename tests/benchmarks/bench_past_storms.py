"""Seven rebuilt German storms beside GDV's insured losses, with their return periods.

Population stands in for insured value. Each curve is scaled to the four storms whose losses GDV
indexed to 2020. Name a folder of `germany_annual` to use it instead of simulating one.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import catmod
from tests.benchmarks.bench_reconstruction import DATA
from tests.benchmarks.measuring import EVENT_SETS

RECIPE = EVENT_SETS / "germany_annual.toml"
PEAKS = {
    "Kyrill": "2007-01-18",
    "Jeanett": "2002-10-27",
    "Xynthia": "2010-02-28",
    "Emma": "2008-03-01",
    "Lothar": "1999-12-26",
    "Christian": "2013-10-28",
    "Xaver": "2013-12-05",
}
INDEXED = "property, indexed to 2020 portfolio and prices"
EUROS_A_HEAD = 100_000


def write_tables(folder):
    """The exposure, GDV's losses in euros, and the curve of Welker et al. (2021)."""
    people = pd.read_csv(DATA / "exposure/germany_postcodes.csv")
    exposure = people[["lon", "lat"]].assign(value=EUROS_A_HEAD * people["einwohner"])
    exposure.to_csv(folder / "exposure.csv", index=False)
    gdv = pd.read_csv(DATA / "industry_losses/germany_gdv.csv")
    gdv["loss"] = 1e6 * (gdv["low_meur"] + gdv["high_meur"]) / 2
    gdv[["storm", "date", "loss", "basis"]].to_csv(folder / "gdv.csv", index=False)
    curve = pd.read_csv(DATA / "vulnerability/schwierz_welker.csv")[["gust_ms", "mdr_welker"]]
    curve.set_axis(["gust", "damage_ratio"], axis=1).to_csv(folder / "welker.csv", index=False)
    pd.DataFrame(PEAKS.items(), columns=["name", "date"]).to_csv(folder / "names.csv", index=False)


def rebuild(folder):
    """100 members of the three days round each peak."""
    for name, peak in PEAKS.items():
        start, end = (pd.Timestamp(peak) + pd.Timedelta(days=days) for days in (-1, 1))
        options = {"names": folder / "names.csv", "margin_error": False}
        if not (folder / name).exists():
            catmod.reconstruct(RECIPE, folder / name, start=start, end=end, **options)
    return [folder / name for name in PEAKS]


def describe(folder, catalogue):
    write_tables(folder)
    storms, exposure, near = rebuild(folder), folder / "exposure.csv", {"max_distance_km": 20}
    for curve in (folder / "welker.csv", "klawa-ulbrich"):
        fit = catmod.calibrate(storms, folder / "gdv.csv", exposure, curve, basis=INDEXED, **near)
        table = catmod.storm_return_periods(storms, catalogue, exposure, curve, **near)
        table[["value", "value_lower", "value_upper"]] *= fit.scale / 1e6
        table = table.merge(fit.events[["name", "ratio"]], how="left").drop(columns="metric")
        print(f"\n{Path(curve).name}: scale {fit.scale:.3g} ({fit.lower:.3g} to {fit.upper:.3g})")
        print(table.to_string(index=False, float_format="{:.4g}".format))


def main(stored):
    if not DATA.is_dir():
        print("Skipped: the real data are not distributed; CATMOD_SHARED names their folder.")
        return
    warnings.simplefilter("ignore", catmod.CatmodWarning)
    with tempfile.TemporaryDirectory() as folder:
        catalogue = stored[0] if stored else catmod.run(RECIPE, Path(folder, "catalogue"))
        describe(Path(folder), catalogue)


if __name__ == "__main__":
    main(sys.argv[1:])
