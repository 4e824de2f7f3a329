"""Values that are reported only when strong: recognising them, and telling calm from an outage.

SYNOP, METAR and many archives give a gust only above some limit. A blank there is left-censored,
not missing at random, and dropping it would multiply the rate of every exceedance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from catmod.core.data.record import Array
from catmod.core.errors import CatmodError, log, warn
from catmod.inputs.readers.blanks import (
    LEAST_BLANK_SHARE,
    Reports,
    anemometer_worked,
    calm_blanks,
    few_below,
    gaps_are_random,
    has_sharp_floor,
    lowest,
    spell_starts,
    suspect_rows,
)
from catmod.inputs.readers.messages import listed
from catmod.toolkit.units import SPEED

Limit = float | Literal["lowest"] | None
"""The reporting limit: as the recipe gives it, each station's lowest value, or to be recognised."""

_STRAYS = 0.1
"""The share of a year's values that may lie below the limit."""
_MANY_IN_NETWORK, _MANY_AT_STATION = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Censoring:
    """Finds the calm steps of a network.

    `strong_only` marks the stations whose format is known to censor. `gap` is the fewest seconds
    between rows that are added, and `months` are those (from 0) that the files cover.
    """

    limit: Limit
    strong_only: Array
    names: Array
    unit: str
    gap: int
    months: Array
    files: str

    def calm_rows(self, reports: Reports) -> Reports | None:
        """The blanks that mean calm, as marked rows that hold the limit; None if there are none."""
        records = [record for record in map(self._whole, reports.by_station()) if record]
        calm, outages, shares = [], 0, []
        for record, limit, years in self._limits(records):
            rows = calm_blanks(record, limit, years)
            if rows.any():
                outages += (record.blank & ~rows).sum()
                shares.append(rows.sum() / (rows | ~record.blank).sum())
                calm.append(replace(record.take(rows), values=np.full(rows.sum(), limit)))
        if not calm or not (self.limit or self._matters(calm, np.array(shares), reports)):
            return None
        site, seconds, limits = (
            np.concatenate([getattr(rows, name) for rows in calm])
            for name in ("site", "seconds", "values")
        )
        low, high = f"{limits.min():.3g}", f"{limits.max():.3g}"
        found = (
            f"{site.size:,} blank(s) at station(s) {listed(self.names[np.unique(site)])} are taken "
            f"as calm: below {low if low == high else f'{low} to {high}'} {self.unit}. "
            f"{outages:,} other(s) there stay as gaps"
        )
        if self.limit is None:
            warn(
                f"{self.files}: values seem to be reported only when strong, so their gaps are not "
                f"at random. {found}. Confirm it with `censored_below`, or set that to "
                '"none" if the gaps are random.'
            )
        else:
            log.info("%s", found)
        return Reports(site, seconds, limits, np.ones(site.size, bool), np.zeros(site.size))

    def _whole(self, record: Reports) -> Reports | None:
        """A station's rows with every blank, if it has both blanks and values."""
        if record.blank.all():
            return None
        record = record.with_absent_rows(self.gap, self.months)
        return record if record.blank.any() else None

    def _matters(self, calm: list[Reports], shares: Array, reports: Reports) -> bool:
        """Whether the calms are enough to change what a recipe that is silent gets.

        Censored observations suit only models of the tail, so a few calms stay as gaps.
        """
        site = np.array([rows.site[0] for rows in calm])
        count = sum(rows.site.size for rows in calm)
        many = count >= _MANY_IN_NETWORK * (count + (~reports.blank).sum())
        known = self.strong_only[site].any() or reports.marked.any()
        if known or many or shares.max() >= _MANY_AT_STATION:
            return True
        if (notable := shares >= LEAST_BLANK_SHARE / 2).any():
            warn(
                f"{self.files}: station(s) {listed(self.names[site[notable]])} seem to have "
                "reported only strong values in some years. The blanks stay as gaps, which "
                f"overstates their rates of exceedance by up to {1 / (1 - shares.max()) - 1:.0%}. "
                '`censored_below = "lowest"` takes them as calm.'
            )
        return False

    def _limits(self, records: list[Reports]) -> Iterator[tuple[Reports, float, Array]]:
        """The stations that censor, each with its limit and the rows of the years when it does."""
        if isinstance(self.limit, float):
            self._check_limit(records, self.limit)
            yield from ((r, self.limit, few_below(r, self.limit, _STRAYS)) for r in records)
            return
        suspects = [(record, suspect_rows(record)) for record in records]
        pool = [record.values[rows & ~record.blank] for record, rows in suspects]
        pooled = np.concatenate([[], *pool])
        common = pooled.size > sum((~r.blank).sum() for r in records if r.blank.mean() > 0.1) / 2
        shared = self.unit == SPEED and common and has_sharp_floor(pooled)
        floor = lowest(pooled) if shared else np.inf
        unsure = []
        for (record, rows), values in zip(suspects, pool, strict=True):
            sparse = record.share(record.blank, np.ones_like(rows)) >= LEAST_BLANK_SHARE
            limit = lowest(values if values.size else record.values[~record.blank])
            shown = self.unit == SPEED and not gaps_are_random(record, rows)
            shown = shown and (has_sharp_floor(values) or anemometer_worked(record.take(rows)))
            # A station may be too windy or too sheltered to show what its whole network does.
            if 0.95 * floor <= limit <= (1.05 * floor if record.blank.mean() < 0.5 else np.inf):
                limit, sparse = limit if shown else floor, np.ones_like(rows)
            elif not (shown or self.limit or self.strong_only[record.site[0]]):
                unsure += [self.names[record.site[0]]] * self._looks_selected(record, rows)
                continue
            yield record, limit, rows | (sparse & few_below(record, limit, _STRAYS / 2))
        if unsure:
            warn(
                f"{self.files}: station(s) {listed(unsure)} have many gaps and no low values. The "
                "gaps are taken to be random. If a blank means calm or dry, that overstates the "
                'hazard: set `censored_below` to the reporting limit or "lowest", and otherwise '
                'to "none".'
            )

    def _looks_selected(self, record: Reports, suspect: Array) -> bool:
        if self.unit != SPEED:
            suspect = np.full(suspect.size, np.nanmin(record.values) > 0)
        blank = record.blank & suspect
        return bool(spell_starts(blank).sum() >= 20 and blank.mean() > 0.4)

    def _check_limit(self, records: list[Reports], limit: float) -> None:
        """A limit that no year of any station respects is probably in other units."""
        if records and not any((few_below(r, limit, _STRAYS) & ~r.blank).any() for r in records):
            least = min(np.nanmin(record.values) for record in records)
            raise CatmodError(
                f"{self.files}: `censored_below` is {limit:.3g} {self.unit}, but many values are "
                f'lower, down to {least:.3g}. Give its units, as in "31 km/h", or remove it.'
            )
