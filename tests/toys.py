"""The smallest possible components, for testing the core without a plugin's machinery."""

import numpy as np
from scipy.special import ndtr, ndtri

import catmod
from catmod.toolkit.distributions import StandardNormal


class NormalMargins(catmod.Margins):
    def __init__(self, sites, season, mean, sd):
        super().__init__(sites, season)
        self.mean, self.sd = mean, sd

    def exceedance(self, value, site, day, variable=0):
        return ndtr((self.mean - value) / self.sd)

    def level(self, probability, site, day, variable=0):
        return self.mean - self.sd * ndtri(probability)


class FittedNormal(catmod.FittedMarginal):
    mean: float
    sd: float

    def at(self, sites, season):
        return NormalMargins(sites, season, self.mean, self.sd)


class ToyNormal(catmod.Marginal):
    """One normal distribution for all sites."""

    name = "toy-normal"
    fitted = FittedNormal
    variable_counts = (1, 2)
    mean: float = 15.0
    sd: float = 4.0

    def fit(self, observations):
        values = observations.values[0]
        return FittedNormal(mean=float(np.nanmean(values)), sd=float(np.nanstd(values)))

    def given(self, hazard):
        return FittedNormal(mean=self.mean, sd=self.sd)


class CommonSampler(catmod.FieldSampler):
    latent = StandardNormal()

    def __init__(self, share, variables, sites):
        self.share, self.variables, self.sites = share, variables, sites

    def draw(self, rng, windows):
        for window in windows:
            common = rng.standard_normal((1, len(window), 1))
            own = rng.standard_normal((self.variables, len(window), self.sites))
            yield np.sqrt(self.share) * common + np.sqrt(1 - self.share) * own


class FittedCommon(catmod.FittedDependence):
    share: float
    variables: int

    def sampler(self, sites, season, steps):
        return CommonSampler(self.share, self.variables, len(sites))


class ToyCommon(catmod.Dependence):
    """The same correlation between all sites, and none between steps."""

    name = "toy-common"
    fitted = FittedCommon
    variable_counts = (1, 2)
    share: float = 0.5

    def fit(self, data):
        return self.given(data.observations.hazard)

    def given(self, hazard):
        return FittedCommon(share=self.share, variables=len(hazard.variables))


@catmod.hookimpl
def catmod_components():
    return [ToyNormal, ToyCommon]


def register():
    """Make the toys available in this process. Run them with `workers=1`."""
    import sys

    from catmod.core.registry import installed

    if ("marginal", "toy-normal") not in installed().entries:
        installed().add(sys.modules[__name__], "tests.toys", "0")


def recipe(**simulator):
    """A small recipe that needs no files."""
    register()
    grid = {"lon": [8, 10], "lat": [50, 51], "step": 0.5}
    return {
        "hazard": {"variables": ["gust"], "units": "m/s", "months": [12, 1, 2]},
        "marginal": {"use": "toy-normal"},
        "dependence": {"use": "toy-common"},
        "simulator": {"use": "windows", "years": 20, "grid": grid, **simulator},
    }
