"""The wind models' checks for `catmod validate` and sections for `catmod report`."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catmod import Array, CatmodError, CatmodWarning, Check, Diagnostic, Evidence, Section
from catmod.toolkit.maps import draw_map
from catmod.toolkit.return_periods import ranked_periods
from catmod.toolkit.significance import normal_test, worst_of
from catmod_hybrid_wind.analytics.climate import WindClimate
from catmod_hybrid_wind.analytics.maxima import annual_maxima, regional_maxima
from catmod_hybrid_wind.dependence.field import WindField
from catmod_hybrid_wind.marginals.upper_tail import RECORD_GUST

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SITES, _MOST_REGION_SITES = 6, 2000
_STORM_SHARES = (0.05, 0.02, 0.005)
_TOLERANCE = 1.25
_FEWEST_STORMS = 20
_SHIP_KMH = 28.0
_PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000)


class WindDiagnostic(Diagnostic):
    """Crossings, storm durations, return winds, regional maxima and a ship's winds."""

    name = "wind-climate"

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        if comparison := _comparison(evidence):
            yield comparison.check_durations()
            if evidence.event_set.hazard.units[0] == "m/s":
                yield _check_highest(evidence)

    def sections(self, evidence: Evidence) -> Iterator[Section]:
        if comparison := _comparison(evidence):
            yield comparison.weather()
            yield comparison.crossings()
            yield comparison.return_winds()
            yield from comparison.voyage()


def _check_highest(evidence: Evidence) -> Check:
    maxima = regional_maxima(evidence.event_set)["wind"].fillna(0)
    over = int((maxima > RECORD_GUST).sum())
    detail = f"The highest simulated wind is {maxima[0]:.1f} m/s."
    if over:
        detail += (
            f" In {over:,} of {len(maxima):,} years it is above {RECORD_GUST:g} m/s, the highest "
            "gust ever measured. The tail has no end: set `max_wind` in [marginal]."
        )
    return Check("possible-winds", "fail" if over else "pass", detail)


def _comparison(evidence: Evidence) -> "_SiteComparison | None":
    model = evidence.event_set.model
    if model is None or not isinstance(model.dependence, WindField):
        return None
    with warnings.catch_warnings(action="ignore", category=CatmodWarning):  # the run said it all
        return _SiteComparison(evidence)


class _SiteComparison:
    """A few sites of one event set: the observed ones with most data, or simulated ones."""

    def __init__(self, evidence: Evidence) -> None:
        self._set, self._observations = evidence.event_set, evidence.observations
        model, observations = self._set.model, self._observations
        assert model
        if observations and observations.hazard.season != model.hazard.season:
            self._observations = observations = None
        sites, candidates = self._set.sites, np.arange(len(self._set.sites))
        if observations:
            counts = np.isfinite(observations.values[0]).sum(axis=0)
            sites, candidates = observations.sites, np.flatnonzero(counts >= 0.8 * counts.max())
        shown = min(candidates.size, _MOST_SITES if model.sites else 1)
        chosen = candidates[((np.arange(shown) + 0.5) * candidates.size / shown).astype(int)]
        needed = model.marginal.covariates()
        if model.sites and any(name not in sites.covariates for name in needed):
            sites, chosen = model.sites, np.arange(min(len(model.sites), _MOST_SITES))
        self._model, self._units = model, model.hazard.units[0]
        self._climate = WindClimate(model, sites.take(chosen))
        self._first = str(self._climate.sites.name[0])
        self._margins = model.marginal.at(self._climate.sites, model.hazard.season)

    def _level(self, share: float) -> Array:
        """At each site; never below the threshold of a marginal that knows the tail alone."""
        level = self._margins.season_level(share)
        return level if self._margins.whole else np.maximum(level, self._margins.threshold)

    def check_durations(self) -> Check:
        name = "storm-durations"
        if not self._observations:
            return Check(name, "skip", "There are no observations at the model's step.")
        levels = np.array([self._level(share) for share in _STORM_SHARES])
        table = pd.concat(
            self._climate.compare(self._observations, levels[:, i], site)
            for i, site in enumerate(self._climate.sites.name)
        )
        table = table[table["observed_upcrossings"] >= _FEWEST_STORMS].reset_index(drop=True)
        if table.empty:
            return Check(name, "skip", f"No site has {_FEWEST_STORMS} storms to compare.")
        # Durations vary by about their mean, so the mean of n has a relative error of 1/√n.
        columns = table[["observed_storm_hours", "storm_hours", "observed_upcrossings"]].to_numpy()
        tests = [normal_test(observed, model, count**-0.5) for observed, model, count in columns]
        # In a long record the most significant miss may be a slight one, and hide a larger.
        large = [i for i, test in enumerate(tests) if abs(np.log(test.ratio)) > np.log(_TOLERANCE)]
        if large:
            tests = [test if i in large else replace(test, p=1.0) for i, test in enumerate(tests)]
        shown, test = worst_of(tests)
        row = table.loc[shown]
        detail = (
            "Mean time above the top 5%, 2% and 0.5% of winds, allowing 25%. Above "
            f"{row['wind']:.1f} {self._units} at {row['name']}: observed "
            f"{row['observed_storm_hours']:.1f} hours, model {row['storm_hours']:.1f}."
        )
        return Check.from_test(name, detail, test, negligible=_TOLERANCE, table=table)

    def weather(self) -> Section:
        sites = self._model.sites
        lags = self._model.hazard.season.step_hours * np.arange(121)
        correlation = self._climate.correlation(lags[lags <= 240], self._first)

        def draw(figure: "Figure") -> None:
            mapped = sites is not None and len(sites) > 1
            axes = figure.add_subplot(1, 1 + mapped, 1)
            axes.plot(correlation["lag_hours"], correlation["correlation"])
            axes.set(xlabel="lag (hours)", ylabel=f"latent correlation at site {self._first}")
            if sites is not None and mapped:
                table = WindClimate(self._model).parameters().drop(columns="name")
                means = table.groupby(table.index // (len(table) // len(sites))).mean()
                axes = figure.add_subplot(1, 2, 2)
                chart = draw_map(axes, sites, means["duration_hours"], "τ (hours); arrows: drift")
                if "drift_east_kmh" in means:
                    few = slice(None, None, len(sites) // 150 + 1)
                    drift = means[["drift_east_kmh", "drift_north_kmh"]].to_numpy()[few].T
                    axes.quiver(chart.x(sites.lon[few]), sites.lat[few], *drift)

        text = (
            f"How the wind's weather moves at site {self._first}, month by month. The duration "
            "and lengths are the mean time and distances over which wind stays above its median. "
            "With no anomalies the field is Gaussian."
        )
        table = self._climate.parameters(self._first).drop(columns="name")
        return Section("Wind: moving weather", text, draw, table)

    def crossings(self) -> Section:
        climate, observations, site = self._climate, self._observations, self._first
        top = self._level(0.01 / self._model.hazard.season.steps_per_year)[0]
        levels = np.linspace(self._level(0.5)[0], top, 80)
        curve = climate.storms(levels, site)
        region = WindClimate(self._set)
        names = region.sites.name[:: len(region.sites) // _MOST_REGION_SITES + 1].tolist()
        spread = region.distribution(levels[::4], names) if self._margins.whole else None
        steps = np.unique(np.ceil(np.geomspace(self._level(0.05)[0], 0.85 * top, 8) * 2) / 2)
        table = climate.storms(steps.clip(min=levels[0]), site).drop(columns="name")
        seen = climate.compare(observations, levels, site) if observations else None
        if observations:
            counted = climate.compare(observations, table["wind"], site)
            table[["observed_storm_hours", "observed_calm_hours"]] = counted[
                ["observed_storm_hours", "observed_calm_hours"]
            ]

        def draw(figure: "Figure") -> None:
            share, rate, duration = figure.subplots(1, 3)
            share.semilogy(levels, curve["exceedance"], label=f"model at site {site}")
            if spread is not None and len(region.sites) > 1:
                share.semilogy(spread["wind"], spread["exceedance"], "--", label="whole region")
            rate.semilogy(levels, curve["upcrossings"])
            duration.plot(levels, curve["storm_hours"])
            if seen is not None:
                years = seen["upcrossings"][0] / curve["upcrossings"][0]
                storms, calms = seen["observed_storm_hours"], seen["observed_calm_hours"]
                share.plot(levels, storms / (storms + calms), "k.", label="observed")
                rate.plot(levels, seen["observed_upcrossings"].replace(0, np.nan) / years, "k.")
                duration.plot(levels, storms, "k.")
            share.legend()
            labels = ("share of time above", "upcrossings a year", "mean storm (hours)")
            for axes, label in zip((share, rate, duration), labels, strict=True):
                axes.set(xlabel=f"wind ({self._units})", ylabel=label)

        text = (
            f"The long-term distribution at site {site}, its upcrossings by Rice's formula, and "
            "the mean length of a storm above each level and of the calm between. Strength bounds "
            "the chance that a storm over the table's first level reaches each higher one."
        )
        return Section("Wind: crossings, storms and calms", text, draw, table)

    def return_winds(self) -> Section:
        observations = self._observations
        table = self._climate.return_winds(_PERIODS, observations=observations)
        curve = table[table["name"] == self._first]
        maxima = regional_maxima(self._set)

        def draw(figure: "Figure") -> None:
            site, region = figure.subplots(1, 2)
            site.semilogx(curve["return_period"], curve["rice"], label="Rice's method")
            if observations:
                site.plot(curve["return_period"], curve["gev"], "--", label="GEV of annual maxima")
                column = self._climate.sites.index_in(observations.sites)[0]
                seen = np.sort(annual_maxima(observations, column))[::-1]
                site.plot(ranked_periods(seen.size), seen, "k.", label="observed")
            site.legend()
            region.semilogx(maxima["return_period"], maxima["wind"], ".")
            for axes, place in ((site, f"at site {self._first}"), (region, "anywhere, simulated")):
                axes.set(xlabel="return period (years)", ylabel=f"highest {place} ({self._units})")

        text = (
            "Left: a site's yearly highest wind, from the model's crossings and, where there are "
            "ten years of observations, from a GEV. They rest on different data, so a wide gap "
            "shows how little the record says about that period. Right: the highest wind at any "
            "site of the event set."
        )
        shown = table[table["return_period"].isin([100, 1000])].reset_index(drop=True)
        return Section("Wind: return winds and regional maxima", text, draw, shown)

    def voyage(self) -> Iterator[Section]:
        sites, season = self._set.sites, self._model.hazard.season
        if len(sites) < 2 or season.step_hours == 24:
            return
        ends = [(float(sites.lon[i]), float(sites.lat[i])) for i in (0, -1)]
        levels = [self._level(share).max() for share in (0.1, 0.02, 0.005, 0.001)]
        try:
            table = WindClimate(self._set).route(
                ends, levels, speed_kmh=_SHIP_KMH, start=(season.months[0], 1)
            )
        except CatmodError:  # this route is only an example, and may not suit the model
            return
        text = (
            f"The wind met by a ship that sails at {_SHIP_KMH:g} km/h from lon {ends[0][0]:g}, lat "
            f"{ends[0][1]:g} to lon {ends[1][0]:g}, lat {ends[1][1]:g}, leaving on the season's "
            "first day. Upcrossings are for one voyage. WindClimate.route takes any other route."
        )
        yield Section("Wind: along a ship's route", text, table=table)
