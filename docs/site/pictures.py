"""Draws the manual's pictures from the shipped models and from synthetic data.

`python docs/site/pictures.py [NAME ...]` writes them to docs/images. No observations are shown.
"""

import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from PIL import Image

import catmod
import catmod_variogram
from catmod.toolkit.maps import Map, draw_map
from catmod.toolkit.terrain import roughness_m
from catmod_hybrid_wind import WindClimate
from catmod_sea_state import environmental_contours

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "event_sets"
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
PICTURES: dict[str, Callable[[Axes, Axes], None]] = {}
_scratch = tempfile.TemporaryDirectory()


def picture(draw: Callable[[Axes, Axes], None]) -> Callable[[Axes, Axes], None]:
    PICTURES[draw.__name__.replace("_", "-")] = draw
    return draw


@cache
def simulated(name: str, years: int) -> catmod.EventSet:
    out = Path(_scratch.name, f"{name}_{years}")
    return catmod.run(SHIPPED / f"{name}.toml", out, years=years, workers=1)


def germany() -> catmod.EventSet:
    return simulated("germany_annual", 200)


def footprint(
    axes: Axes, events: catmod.EventSet, event_id: int, label: str, **style: float
) -> Map:
    peaks = events.footprints([event_id]).groupby("site_id")[events.hazard.variables[0]].max()
    values = peaks.reindex(range(1, len(events.sites) + 1))
    return draw_map(axes, events.sites, values, label, cmap="YlOrRd", **style)


def by_return_period(axes: Axes, label: str, title: str) -> None:
    axes.set(xscale="log", xlabel="Return period (years)", ylabel=label, title=title)
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()


@picture
def gpd(left: Axes, right: Axes) -> None:
    model = catmod.Model.load(SHIPPED / "models/germany_annual")
    names, periods = ["Cuxhaven", "Hanover", "Freiburg"], [1, 2, 5, 10, 20, 50, 100, 200, 500]
    places = catmod.Sites(name=names, lon=[8.69, 9.73, 7.85], lat=[53.86, 52.37, 48.0])
    margins, days = model.marginal.at(places, model.hazard.season), np.arange(365.0)
    levels = np.array([margins.season_level(1 / (365 * period)) for period in periods])
    for site, name in enumerate(names):
        left.plot(periods, levels[:, site], label=name)
        right.plot(days, 100 * margins.exceedance(np.array(28.0), np.array(site), days))
    by_return_period(left, "Gust (m/s)", "Return levels")
    right.set(ylabel="Chance on one day (%)", title="A gust over 28 m/s", xlim=(0, 364))
    right.set_xticks(15 + 30.4 * np.arange(12), [month[0] for month in MONTHS])
    right.grid(alpha=0.3)


@picture
def terrain(left: Axes, right: Axes) -> None:
    events = germany()
    sites = events.sites
    roughness = roughness_m(sites.lon, sites.lat, radius_km=5)
    draw_map(left, sites, roughness, "Roughness length (m)", cmap="YlGn")
    level = events.model.marginal.at(sites, events.hazard.season).season_level(1 / (365 * 50))
    draw_map(right, sites, level, "Gust (m/s)", cmap="YlOrRd")
    left.set_title("One covariate")
    right.set_title("The 50-year gust")


@picture
def europe(left: Axes, right: Axes) -> None:
    events = simulated("europe_annual", 20)
    widest = events.events().query("month in (12, 1, 2)").nlargest(1, "exceedance_area")
    footprint(left, events, widest["event_id"].iloc[0], "Peak gust (m/s)")
    margins = events.model.marginal.at(events.sites, events.hazard.season)
    draw_map(
        right, events.sites, margins.season_level(1 / (365 * 200)), "Gust (m/s)", cmap="YlOrRd"
    )
    left.set_title("A simulated winter storm")
    right.set_title("The 200-year gust")


@picture
def windstorms(left: Axes, right: Axes) -> None:
    events = germany()
    table = events.events().sort_values("ssi", ascending=False)
    for axes, month, name in [(left, 1, "January"), (right, 7, "July")]:
        chosen = table[table["month"] == month]["event_id"].iloc[events.years // 10 - 1]
        footprint(axes, events, chosen, "Peak gust (m/s)", vmin=18, vmax=36)
        axes.set_title(f"A 1-in-10 {name} storm")


@picture
def losses(left: Axes, right: Axes) -> None:
    portfolio, periods = SHIPPED / "portfolios/synthetic_germany.csv", [2, 3, 5, 10, 20, 30, 50]
    tables = catmod.loss_tables(germany(), portfolio, "klawa-ulbrich", periods=periods, workers=1)
    years = tables.years.head(60)
    left.bar(years["year"], years["total"] / 1e6, color="C1", label="All events")
    left.bar(years["year"], years["largest"] / 1e6, color="C0", label="The largest event")
    left.set(xlabel="Simulated year", ylabel="Loss (millions)", title="Year loss table")
    left.legend()
    for curve, name in [("occurrence", "OEP"), ("aggregate", "AEP")]:
        rows = tables.curves[tables.curves["curve"] == curve]
        right.plot(rows["return_period"], rows["level"] / 1e6, label=name)
        right.fill_between(
            rows["return_period"], rows["lower"] / 1e6, rows["upper"] / 1e6, alpha=0.2
        )
    by_return_period(right, "Loss (millions)", "Exceedance curves")
    right.set_xticks([2, 5, 10, 20, 50])


@picture
def hybrid_wind(left: Axes, right: Axes) -> None:
    events = simulated("caribbean_wind", 30)
    footprint(left, events, events.worst(1)["event_id"].iloc[0], "Peak wind (m/s)")
    left.set_title("The worst storm of 30 Augusts")
    site = events.sites.name[0]
    winds = WindClimate(events).return_winds(np.geomspace(3, 1000, 25), site)
    right.plot(winds["return_period"], winds["rice"], label="hybrid")
    by_return_period(right, "Wind (m/s)", "Return levels at one site")


@picture
def sea_state(left: Axes, right: Axes) -> None:
    events = simulated("celtic_sea_state", 30)
    table = events.events()
    left.scatter(table["duration_hours"], table["peak"], s=6, alpha=0.5)
    left.set(xlabel="Duration (hours)", ylabel="Peak wave height (m)", title="30 years of storms")
    peaks = events.footprints().query("site_id == 1")
    right.scatter(peaks["mwp"], peaks["swh"], s=6, color="0.5", label="Storm peaks")
    curves = environmental_contours(events.model, site=events.sites.name[0])
    for period, curve in curves.groupby("return_period"):
        right.plot(curve["mwp"], curve["swh"], label=f"{period:g}-year")
    right.set(xlabel="Wave period (s)", ylabel="Wave height (m)", title="Environmental contours")
    right.legend()


@picture
def hurricanes(left: Axes, right: Axes) -> None:
    events = simulated("gulf_hurricane", 20)
    worst = events.worst(1)["event_id"].iloc[0]
    tracks = Map(left, events.sites.lon, events.sites.lat)
    swath = footprint(right, events, worst, "Peak one-minute wind (m/s)")
    for event_id, fixes in events.table("tracks").groupby("event_id"):
        left.plot(
            tracks.x(fixes["lon"]), fixes["lat"], lw=0.6, color="C0", scalex=False, scaley=False
        )
        if event_id == worst:
            right.plot(swath.x(fixes["lon"]), fixes["lat"], "k", lw=0.8, scalex=False, scaley=False)
    left.set_title("20 years of synthetic tracks")
    right.set_title("The worst storm's footprint")


@picture
def hurricane_winds(left: Axes, right: Axes) -> None:
    grid = {"lon": [-93, -86], "lat": [27, 33], "step": 0.05}
    fixes = {
        "storm": "example",
        "time": ["2030-08-29 00:00", "2030-08-29 15:00", "2030-08-30 12:00"],
    }
    fixes |= {"lon": [-88.0, -89.6, -90.2], "lat": [26.5, 29.2, 33.0], "wind_ms": [60, 58, 25]}
    track = Path(_scratch.name, "track.csv")
    pd.DataFrame(fixes).to_csv(track, index=False)
    simulator = {"use": "cyclones", "tracks": str(track), "storm": "example", "grid": grid}
    recipe = {"model": str(SHIPPED / "models/gulf_hurricane"), "simulator": simulator}
    events = catmod.historical(recipe, Path(_scratch.name, "scenario"))
    footprint(left, events, events.events()["event_id"].iloc[0], "Peak one-minute wind (m/s)")
    sites = events.sites
    draw_map(right, sites, roughness_m(sites.lon, sites.lat), "Roughness length (m)", cmap="YlGn")
    left.set_title("A made-up Category 4 hurricane")
    right.set_title("The land under it")


@picture
def reconstruction(left: Axes, right: Axes) -> None:
    study = catmod.init(Path(_scratch.name, "storm")).parent
    files = {"path": "synthetic_observations.csv", "sites": "synthetic_stations.csv"}
    files = {key: str(study / name) for key, name in files.items()}
    recipe = {
        "observations": {**files, "units": "m/s", "months": [12, 1, 2]},
        "marginal": {"use": "gpd", "body": True},
        "dependence": {"use": "student-t"},
        "simulator": {"use": "windows", "grid": {"lon": [7, 14], "lat": [48, 54], "step": 0.2}},
        "output": {"keep": "all"},
    }
    events = catmod.reconstruct(recipe, study / "out", start="1992-02-14", end="1992-02-16")
    peaks = events.footprints().groupby(["event_id", "site_id"])["gust"].max().unstack()
    stations = catmod.read_sites(files["sites"])
    scale = {"cmap": "YlOrRd", "vmin": peaks.iloc[0].min(), "vmax": peaks.iloc[0].max()}
    for axes, values in [(left, peaks.mean()), (right, peaks.iloc[0])]:
        chart = draw_map(axes, events.sites, values, "Peak gust (m/s)", **scale)
        axes.plot(chart.x(stations.lon), stations.lat, "k.", scalex=False, scaley=False)
    left.set_title("The mean of 100 members")
    right.set_title("One member")


@picture
def variograms(left: Axes, right: Axes) -> None:
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 100, (2, 400))
    correlation = np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 15)
    values = rng.multivariate_normal(np.zeros(400), correlation, 10, method="cholesky")
    left.scatter(x, y, c=values[0], cmap="RdBu_r", edgecolors="0.6", linewidths=0.3)
    left.set(xlabel="km", ylabel="km", title="One of ten synthetic fields", aspect=1)
    empirical = catmod_variogram.empirical_variogram(
        x, y, values, distance="planar", bins=12, max_distance=60
    )
    table, distance = empirical.table(), np.linspace(0.1, 60, 100)
    right.plot(table["distance"], table["semivariance"], "ko", label="Empirical")
    for name in ("exponential", "gaussian"):
        fitted = catmod_variogram.fit_variogram(empirical, name, nugget=0)
        right.plot(distance, fitted(distance), label=name)
    right.set(xlabel="Distance (km)", ylabel="Semivariance", title="Two fitted models")
    right.legend()


def report() -> Path:
    """A screenshot of the report on the starter study, with refits. It needs Chromium."""
    study = Path(_scratch.name, "study")
    recipe = catmod.init(study)
    recipe.write_text(f"{recipe.read_text()}\n[uncertainty]\nreplicates = 20\n")
    page = catmod.report(catmod.run(recipe, study / "events", years=2000, workers=1))
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1250,960"]
    flags += ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    screenshot = study / "report.png"
    subprocess.run(["chromium", *flags, f"--screenshot={screenshot}", page.as_uri()], check=True)
    return screenshot


def plot(name: str) -> io.BytesIO:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    PICTURES[name](*figure.subplots(1, 2))
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100, bbox_inches="tight")
    return buffer


def save(name: str) -> None:
    image = Image.open(report() if name == "report" else plot(name)).convert("RGB").quantize(256)
    image.save(ROOT / "docs/images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PICTURES, "report"]:
        save(name)
