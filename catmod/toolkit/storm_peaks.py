"""A tail for any marginal of sub-daily or daily values, held to the record's storm peaks.

A distribution that is fitted to all steps says little about the 200-year level. This tail keeps
such a *body* for the shape of the seasons, and takes the levels from peaks over threshold:

1. Above the body's 95% level of the day, values fall off exponentially, on a scale that is smooth
   through the year. That settles when in the year the extremes come.
2. One rising map at each site then carries these values to the record's quantiles over the
   season, and beyond them to a distribution of declustered storm peaks, pooled across sites.

A marginal describes steps, not storms. The share of steps above a level is the rate of storms
that reach it times the steps that each spends there, which depends on the latent field.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import special

from catmod.core.data.hazard import Season, month_of
from catmod.core.data.observations import Observations
from catmod.core.data.record import Array, Record
from catmod.core.data.sites import Sites
from catmod.core.errors import warn
from catmod.core.interfaces.dependence import FittedDependence
from catmod.core.interfaces.marginal import Margins
from catmod.toolkit._peak_model import BIN_EDGES, RARITY, fit_peaks
from catmod.toolkit._tail_margins import JOIN, MappedMargins, SplicedMargins, harmonics, map_table
from catmod.toolkit.neighbours import inverse_distance_weights, smooth

__all__ = ["SEPARATION_HOURS", "StormPeakTail", "gaussian_upcrossing_chance", "storm_peaks"]

SEPARATION_HOURS = 48.0
"""Storm peaks are at least so far apart."""
_PEAKS_PER_ROOT_DAY = 1.6  # 100 peaks from 11 years and 200 from 43, so the threshold rises
_FEWEST_PEAKS = 15
_LOWEST_THRESHOLD = 0.9  # as a quantile
_QUANTILES = 7  # from the median up to the threshold
_STORMY = 0.98  # the quantile at which the length of excursions is measured
_HARMONIC_DEVIATIONS = np.array([100.0, 0.25, 0.25, 0.12, 0.12])  # priors, for the log scale
_MERGING = 0.3  # several excursions make one storm ever less often: as its rate to this power
_NEIGHBOURS = 6


def storm_peaks(observations: Observations, site: int) -> Array:
    """Decluster a site's record into storm peaks.

    A peak is a value of the first variable that is the highest within 48 hours either way. Of equal
    values the first counts.

    Args:
        observations: The record.
        site: An index into its sites.

    Returns:
        The peaks' indices along the time axis, strongest first.
    """
    from scipy.ndimage import maximum_filter1d

    reach = max(round(SEPARATION_HOURS / observations.hazard.season.step_hours), 1)
    series = observations.values[0, :, site]
    row = np.flatnonzero(np.isfinite(series))
    row = row[np.argsort(-series[row], kind="stable")]
    place = row + reach * observations.year[row]  # one season's storms do not run into the next
    rank = np.zeros(series.size + reach * observations.years, np.intp)
    rank[place] = np.arange(row.size, 0, -1)
    return row[maximum_filter1d(rank, 2 * reach + 1)[place] == rank[place]]


def gaussian_upcrossing_chance(level: Array, correlation: Array | float) -> Array:
    """The chance that a standard Gaussian process rises through a level within one step.

    The share of steps above the level, over this, is the mean length of an excursion in steps.

    Args:
        level: The level.
        correlation: The process's correlation from one step to the next.

    Returns:
        The probability. At level 0 it is (17) of Rychlik (2015).
    """
    return 2 * special.owens_t(level, np.sqrt((1 - correlation) / (1 + correlation)))


class StormPeakTail(Record):
    """The upper tail of a marginal's first variable, which must be positive.

    Make one with `fit`, store it with the marginal, and put it on the body with `above`. Arrays
    have a row for each of `sites`, and are its stored form. Values are in the hazard's units.
    """

    sites: Sites
    """The observed sites that had enough storms."""
    season: Season
    reference: Array
    """The body's 95% level, averaged over the season: the unit in which the rest is carried to
    other sites."""
    log_scale: Array
    """(site, harmonic): of the exponential excess, as a share of the body's 95% level."""
    levels: Array
    """(site, knot): quantiles from the median up, and then `peak_levels`."""
    exceedance: Array
    """(site, knot): the share of the season's steps above `levels`."""
    unmapped: Array
    """(site, knot): the values of the body and its exponential tail that map to `levels`."""
    peaks: Array
    """The number of storm peaks over the site's threshold."""
    storms_per_year: Array
    shape: Array
    """The GPD shape of the ordinary storms' peaks."""
    mixed: Array
    """The probability that there is a second, rarer and stronger kind of storm."""

    @classmethod
    def fit(
        cls, observations: Observations, body: Margins, smoothing_km: float = 300.0
    ) -> Self | None:
        """Fit the tail to the storm peaks of a record.

        Storms are taken to shorten with the level as those of a Gaussian field do. For another
        field, follow with `calibrated`.

        Args:
            observations: The record.
            body: Margins of the whole distribution, at the observed sites.
            smoothing_km: Peaks are pooled between sites with Gaussian weights whose standard
                deviation is half of this.

        Returns:
            The tail. It is None, with a warning, if no site has 15 storms above its 90% level.
        """
        # Pooled excesses must be over thresholds of one rarity, however long each record is.
        days = np.isfinite(observations.values[0]).sum(axis=0) / body.season.steps_per_day
        total, squares = smooth(body.sites, np.column_stack([days, days**2]), smoothing_km).T
        wanted = _PEAKS_PER_ROOT_DAY * days * np.sqrt(total / squares.clip(min=1e-9))
        records = [_SiteRecord(observations, body, site, int(n)) for site, n in enumerate(wanted)]
        index = np.flatnonzero([record.usable for record in records])
        if not index.size:
            warn(
                f"No site has {_FEWEST_PEAKS} storms above its {_LOWEST_THRESHOLD:.0%} level, too "
                "few to fit a tail to their peaks. The tail is that of the everyday values, and "
                "return levels may be far out. Add data."
            )
            return None
        sites, season = observations.sites.take(index), observations.hazard.season

        def column(name: str) -> Array:
            return np.array([getattr(records[site], name) for site in index])

        def pooled(values: Array) -> Array:
            return smooth(sites, values, smoothing_km)

        # Neighbours share their storms, so a pool counts for fewer sites than it holds.
        hit, peaks = column("stormy_weeks").astype(float), column("peaks")
        alone, together = pooled(hit.var(axis=1)), pooled(hit).var(axis=1)
        independent = (alone / together.clip(min=1e-12)).clip(min=1)
        spread = column("spread")
        unit = spread * pooled(peaks * column("median_excess") / spread) / pooled(peaks * 1.0)
        counts = [
            np.histogram(records[site].excess / size, BIN_EDGES)[0]
            for site, size in zip(index, unit, strict=True)
        ]
        posterior = fit_peaks(independent[:, None] * pooled(np.array(counts, dtype=float)))

        quantiles, share = column("quantiles"), column("shares")
        excess = posterior.excess + 1e-3 * RARITY  # so that a bounded tail still rises
        levels = np.hstack([quantiles[:, :-1], quantiles[:, -1:] + unit[:, None] * excess])
        rate, steps = peaks / column("steps"), _gaussian_excursions(column("excursion_steps"))
        rare = share[:, -1:] * np.exp(-RARITY)
        for _ in range(3):  # the length of an excursion depends on how rare it is
            rare = _share_of_steps(rate, share[:, -1], steps(rare))
        exceedance = np.hstack([share[:, :-1], rare])

        log_scale = np.zeros((len(body.sites), _HARMONIC_DEVIATIONS.size))
        log_scale[index] = _seasonal_scale(column("months"), pooled, independent)
        spliced = SplicedMargins(body, log_scale)
        return cls(
            sites=sites,
            season=season,
            reference=spliced.reference()[index],
            log_scale=log_scale[index],
            levels=levels,
            exceedance=exceedance,
            unmapped=_observed_levels(spliced, observations, index, exceedance),
            peaks=peaks,
            storms_per_year=rate * season.steps_per_year,
            shape=posterior.shape,
            mixed=posterior.mixed,
        )

    @property
    def peak_levels(self) -> Array:
        """(site, level): rising levels of storm peaks, from the threshold on."""
        return self.levels[:, -RARITY.size :]

    def return_levels(self, years: float) -> Array:
        """The level that a year's maximum exceeds once in a return period.

        Args:
            years: The return period, which must be over 1.

        Returns:
            A level for each of `sites`, in the hazard's units. It is NaN where it would be below
            the threshold.
        """
        rarity = np.log(self.storms_per_year / -np.log1p(-1 / years))
        rows = zip(rarity, self.peak_levels, strict=True)
        return np.array([np.interp(wanted, RARITY, row, left=np.nan) for wanted, row in rows])

    def with_excursions(self, steps: Array) -> Self:
        """Adjust the tail to a latent field whose storms have a known length.

        Args:
            steps: How many steps the field stays above each of `peak_levels` on average, once it
                has crossed it, with shape (site, level).

        Returns:
            The tail that gives the fitted rate of storms at each level with that field.
        """
        old = self.exceedance[:, -RARITY.size :]
        new = _share_of_steps(self.storms_per_year / self.season.steps_per_year, old[:, 0], steps)
        exceedance = np.hstack([self.exceedance[:, : -RARITY.size], new])
        rows = zip(-np.log(exceedance), -np.log(self.exceedance), self.unmapped, strict=True)
        unmapped = np.array([_extrapolated(*row) for row in rows])
        return self.model_copy(update={"exceedance": exceedance, "unmapped": unmapped})

    def calibrated(self, body: Margins, dependence: FittedDependence) -> Self:
        """Adjust the tail to the length of a dependence's storms, if it knows them.

        Args:
            body: Margins of the whole distribution, at `sites`.
            dependence: The fitted dependence.

        Returns:
            The tail `with_excursions` of its `steps_per_storm`, or else this one.
        """
        steps = dependence.steps_per_storm(self.above(body), self.peak_levels)
        return self if steps is None else self.with_excursions(steps)

    def above(self, body: Margins) -> Margins:
        """Put this tail on a body.

        Args:
            body: Margins of the whole distribution, at observed sites or at new ones.

        Returns:
            Margins at the same sites. Variables after the first keep the body's.
        """
        sites = body.sites
        weights = inverse_distance_weights(
            self.sites,
            sites.lon,
            sites.lat,
            _NEIGHBOURS,
            taper="shepard",
            own=sites.index_in(self.sites),
        )
        knots = np.log(np.stack([self.unmapped, self.levels], axis=1).T / self.reference).T
        table = map_table(lambda grid: np.array([_mapped(grid, *pair) for pair in knots]))
        return MappedMargins(SplicedMargins(body, weights @ self.log_scale), weights @ table)

    def summary(self) -> dict[str, float | int | str]:
        """The few figures that describe the fit to a user.

        Returns:
            Each figure by its label.
        """
        return {
            "storm peaks a site, median": float(np.median(self.peaks)),
            "storm peaks: shape, median": float(np.median(self.shape)),
            "chance of a mixed storm climate, largest": float(self.mixed.max()),
            "100-year level, median": float(np.median(self.return_levels(100))),
        }


class _SiteRecord:
    """What the fit needs of one site's observations, if it is `usable`: about `wanted` peaks."""

    def __init__(self, observations: Observations, body: Margins, site: int, wanted: int) -> None:
        season, series = observations.hazard.season, observations.values[0, :, site].astype(float)
        distinct, count = np.unique(series[np.isfinite(series)], return_counts=True)
        self.steps, self.usable = count.sum(), False
        if wanted < _FEWEST_PEAKS:
            return
        # Half of a rounded value's ties are taken to lie above it.
        score = special.ndtri((count.cumsum() - count / 2) / self.steps)
        median, lowest, stormy = np.interp(
            special.ndtri([0.5, _LOWEST_THRESHOLD, _STORMY]), score, distinct
        )
        rows = storm_peaks(observations, site)
        least = series[rows[min(wanted, rows.size) - 1]]
        first = np.searchsorted(distinct, max(least, lowest))
        threshold = distinct[max(first - 1, 0) : first + 1].mean()
        rows = rows[series[rows] > threshold]
        if rows.size < _FEWEST_PEAKS or not 0 < median < threshold:
            return
        self.usable, self.peaks = True, rows.size
        self.excess, self.spread = series[rows] - threshold, threshold - median
        self.median_excess = np.median(self.excess)
        week = np.arange(series.size) // (7 * season.steps_per_day)
        self.stormy_weeks = np.bincount(week[rows], minlength=week[-1] + 1) > 0

        scores = np.linspace(0, -special.ndtri(count[first:].sum() / self.steps), _QUANTILES)
        self.shares = special.ndtr(-scores)
        self.quantiles = np.append(np.interp(scores[:-1], score, distinct), threshold)
        pairs = observations.rows_with_lag(1)
        high = pairs[(series[pairs + 1] > stormy) & np.isfinite(series[pairs])]
        self.excursion_steps = max(high.size, 1) / max((series[high] <= stormy).sum(), 1)

        daily = body.level(np.array(JOIN), np.array(site), np.arange(365) + 0.5)
        relative = series / np.broadcast_to(daily, 365)[observations.day.astype(int)] - 1
        over = np.flatnonzero(relative > 0)
        month = month_of(observations.day[over]) - 1
        opens = np.diff(over, prepend=-np.inf) * season.step_hours > SEPARATION_HOURS
        # Each month's steps over the body's 95% level, their summed excess, and their storms.
        self.months = [np.bincount(month, weight, 12) for weight in (None, relative[over], opens)]


def _gaussian_excursions(observed: Array) -> Callable[[Array], Array]:
    """The mean steps in an excursion of a Gaussian process, as a function of the share of steps
    (site, level) above its level. It is the `observed` one at the 98% level."""

    def steps(share: Array, slope: Array) -> Array:
        correlation = (1 - slope**2) / (1 + slope**2)
        return share / gaussian_upcrossing_chance(special.ndtri(share), correlation)

    slopes = np.geomspace(1e-4, 1, 200)
    slope = np.interp(-observed, -steps(np.array(1 - _STORMY), slopes), slopes)
    return lambda share: steps(share, slope[:, None])


def _share_of_steps(rate: Array, share: Array, excursion_steps: Array) -> Array:
    """The share of steps above each peak level, from the storms a step (`rate`) and the `share`
    of steps at the threshold. A storm holds several excursions there, and one far above."""
    excursions = share / rate / excursion_steps[:, 0]
    steps = excursion_steps * excursions[:, None] ** np.exp(-_MERGING * RARITY)
    # However fast storms lengthen with the level, the share must fall.
    falling = np.minimum.accumulate(np.log(steps) - 0.8 * RARITY, axis=1)
    return rate[:, None] * np.exp(falling - 0.2 * RARITY)


def _seasonal_scale(months: Array, pooled: Callable[[Array], Array], independent: Array) -> Array:
    """Harmonics of the log mean excess, by ridge regression on the pooled months'."""
    steps, excess, storms = np.moveaxis(months, 1, 0)
    seen = steps.sum(axis=1) > 0
    mean = np.where(seen, excess.sum(axis=1) / steps.sum(axis=1).clip(min=1), 0.1)
    ratio = pooled(excess / mean[:, None] + 1e-9) / pooled(steps + 1e-9)
    # A storm's mean excess, weighted by its length, varies by about 1.2 times the mean.
    weight = independent[:, None] * pooled(storms) / 1.5
    design = np.stack(np.broadcast_arrays(*harmonics(365 / 12 * (np.arange(12) + 0.5))), axis=1)
    normal = np.einsum("sm,mi,mj->sij", weight, design, design) + np.diag(_HARMONIC_DEVIATIONS**-2)
    terms = np.linalg.solve(normal, ((weight * np.log(ratio)) @ design)[..., None])[..., 0]
    terms[:, 0] += np.log(mean)
    return terms


def _observed_levels(
    margins: Margins, observations: Observations, sites: Array, exceedance: Array
) -> Array:
    """The levels that `margins` exceed on these shares of the steps that each site observed,
    so that a record which lacks more winters than summers is compared with its like."""
    _, group = np.unique(observations.day // 5, return_inverse=True)
    days = np.bincount(group, observations.day) / np.bincount(group)
    shares = np.append([0.9, 0.7], 0.5 * np.exp(-(np.linspace(0, 6.5, 80) ** 2)))[:, None]
    levels = []
    for site, wanted in zip(sites, exceedance, strict=True):
        weight = np.bincount(group, np.isfinite(observations.values[0, :, site]))
        trial = np.unique(margins.level(shares, site, days).mean(axis=1))
        chance = margins.exceedance(trial[:, None], site, days) * np.ones(days.size)
        rarity = -np.log((chance @ weight / weight.sum()).clip(min=1e-300))
        levels.append(_extrapolated(-np.log(wanted), rarity, trial).clip(min=1e-6 * trial[-1]))
    return np.array(levels)


def _extrapolated(x: Array, known_x: Array, known_y: Array) -> Array:
    """Linear interpolation that runs on in a straight line beyond the last knot."""
    slope = (known_y[-1] - known_y[-2]) / (known_x[-1] - known_x[-2])
    return np.interp(x, known_x, known_y) + slope * np.maximum(x - known_x[-1], 0)


def _mapped(log_value: Array, unmapped: Array, levels: Array) -> Array:
    """The map between logarithms. Below the median it keeps the ratio that it has there."""
    return _extrapolated(log_value, unmapped, levels) + np.minimum(log_value - unmapped[0], 0)
