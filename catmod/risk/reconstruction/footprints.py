"""The mean and the spread of a rebuilt storm's peaks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from catmod.core.data.record import Array
from catmod.store.eventset.reading import EventSet


@dataclass(frozen=True, eq=False)
class PeakSummary:
    """The `mean` and `sd` of each site's peak over some members, and the share that is `stored`.

    A peak that is not stored counts as the site's floor, so the mean is an upper bound wherever
    `stored` is under 1. `stations` is the table of what was observed.
    """

    mean: Array
    sd: Array
    stored: Array
    stations: pd.DataFrame

    @classmethod
    def of(cls, event_set: EventSet, event_ids: Array) -> Self:
        floor, variable = event_set.setting.floor, event_set.hazard.variables[0]
        sums = np.zeros((3, floor.size))
        for batch in event_set.batches(columns=["event_id", "site_id", variable]):
            rows = batch.filter(np.isin(batch["event_id"].to_numpy(), event_ids)).to_pandas()
            peaks = rows.groupby(["event_id", "site_id"])[variable].max().astype(float)
            site = peaks.index.get_level_values("site_id").to_numpy() - 1
            sums += [np.bincount(site, peaks.to_numpy() ** k, floor.size) for k in range(3)]
        stored, mean, square = sums / len(event_ids)
        floor = np.where(np.isfinite(floor), floor, 0)
        mean, square = mean + (1 - stored) * floor, square + (1 - stored) * floor**2
        sd = np.sqrt(np.maximum(square - mean**2, 0))
        return cls(mean, sd, stored, event_set.table("stations", event_ids.tolist()))
