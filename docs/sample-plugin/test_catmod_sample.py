import pytest
from catmod_sample import EventsCsv, Exponential, StormyDays, Strongest, Weibull

from catmod import testing


def test_the_components_keep_their_contracts():
    testing.check_marginal(Weibull())
    testing.check_dependence(Exponential())
    testing.check_simulator(StormyDays())
    testing.check_metric(Strongest())
    testing.check_exporter(EventsCsv(separator=";"))


def test_the_fit_recovers_a_known_scale():
    observations = testing.sample_observations()
    elevation = observations.sites.covariates["elevation"]
    fitted = Weibull().fit(observations)
    assert fitted.scale == pytest.approx(12 * (1 + elevation / 5000), rel=0.1)
