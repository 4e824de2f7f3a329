"""Storm severity index and exceedance area, as in Youngman and Stephenson (2016), section 3(c)."""

import numpy as np

from catmod.data.event import Event
from catmod.data.record import Array
from catmod.errors import CatmodError
from catmod.interfaces.metric import LossMetric, Measure
from catmod.interfaces.simulator import Setting
from catmod.metrics.region import Region


class _OverThreshold(LossMetric):
    region: Region | None = None
    """Count only these sites: any of lon = [w, e], lat = [s, n], polygon, sites, land = true."""

    def threshold(self, setting: Setting) -> Array:
        """The thresholds, out of reach outside the region."""
        if self.region is None:
            return setting.threshold
        return np.where(self.region.mask(setting.sites), setting.threshold, np.inf)


class StormSeverityIndex(_OverThreshold):
    """Klawa and Ulbrich's (2003) storm severity index: the sum of (value / threshold - 1)³.

    The sum is over the site-steps above their threshold, unweighted, so it grows with the
    number of sites: compare it only between event sets on the same sites.
    """

    name = "ssi"

    def prepare(self, setting: Setting) -> Measure:
        threshold = self.threshold(setting)
        if (threshold <= 0).any():
            site = setting.sites.name[threshold.argmin()]
            raise CatmodError(
                f"SSI divides by the threshold, which is {threshold.min():g} at site {site}. "
                "Raise the marginal's threshold, or use a scale on which values are positive."
            )

        def measure(event: Event) -> float:
            excess = np.maximum(event.values[0] / threshold[event.site] - 1, 0)
            return float((excess * excess * excess).sum())

        return measure


class ExceedanceArea(_OverThreshold):
    """The number of site-steps above their threshold; on a grid also their area, in `_km2`.

    A cell that is above its threshold on two steps counts twice in both.
    """

    name = "exceedance-area"

    def prepare(self, setting: Setting) -> Measure:
        threshold, area = self.threshold(setting), setting.sites.area_km2

        def measure(event: Event) -> dict[str, float]:
            above = event.site[event.values[0] > threshold[event.site]]
            if area is None:
                return {"": above.size}
            return {"": above.size, "_km2": float(area[above].sum())}

        return measure
