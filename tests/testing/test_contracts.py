"""The contract checks find the faults that they are for."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import catmod
from catmod import testing
from tests import toys


class Normal(toys.ToyNormal):
    """A normal marginal."""

    mean: float = 15.0
    """The mean."""
    sd: float = 4.0
    """The standard deviation."""


class Common(toys.ToyCommon):
    """A common factor."""

    share: float = 0.5
    """Its share of the variance."""


def test_sound_components_pass_and_undocumented_options_do_not():
    testing.check_marginal(Normal())
    testing.check_dependence(Common())
    with pytest.raises(AssertionError, match="'toy-normal': option `mean` needs a docstring"):
        testing.check_marginal(toys.ToyNormal())
    with pytest.raises(TypeError, match="an instance of a Marginal"):
        testing.check_marginal(Normal)


@pytest.mark.parametrize(
    ("method", "fault", "rule"),
    [
        ("exceedance", lambda chance, margins: 1 - chance, "inverses"),
        ("exceedance", lambda chance, margins: np.round(chance, 7), "inverses"),
        ("level", lambda level, margins: np.where(level > 40, np.nan, level), "finite"),
        ("level", lambda level, margins: level + 1e-4 * len(margins.sites), "other sites"),
    ],
)
def test_a_faulty_marginal_fails(method, fault, rule, monkeypatch):
    sound = getattr(toys.NormalMargins, method)
    monkeypatch.setattr(toys.NormalMargins, method, lambda m, *given: fault(sound(m, *given), m))
    with pytest.raises(AssertionError, match=rule):
        testing.check_marginal(Normal())


def test_a_fit_that_ignores_the_data_fails(monkeypatch):
    monkeypatch.setattr(Normal, "fit", lambda *_: toys.FittedNormal(mean=30, sd=4))
    with pytest.raises(AssertionError, match="of the data are above"):
        testing.check_marginal(Normal())


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        (lambda field, calls: 1.25 * field, "every simulated tail would be wrong"),
        (lambda field, calls: field.clip(max=2.2), "^.*: 0 of its values .* chance of 0.001,"),
        (lambda field, calls: np.minimum(field, 1.55 + field / 2), "chance of 0.0001,"),
        (lambda field, calls: field + 1e-9 * calls, "`rng` alone"),
        (lambda field, calls: field[0], "variable, step, site"),
    ],
)
def test_a_faulty_dependence_fails(fault, rule, monkeypatch):
    sound, calls = toys.CommonSampler.draw, count()
    monkeypatch.setattr(
        toys.CommonSampler, "draw", lambda *given: (fault(f, next(calls)) for f in sound(*given))
    )
    with pytest.raises(AssertionError, match=rule):
        testing.check_dependence(Common())


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        (lambda events: events * 2, "`max_events`"),
        (lambda events: events[::-1], "order of their start"),
        (lambda events: [replace(e, site=e.site + 1) for e in events], "indices from 0"),
        (lambda events: [replace(e, values=e.values / 2) for e in events], "above the floor"),
        (lambda events: [replace(e, columns={"x": 1}) for e in events], "`columns`"),
    ],
)
def test_a_faulty_simulator_fails(fault, rule, monkeypatch):
    windows = catmod.Recipe.load({"simulator": {"use": "windows"}}).simulator

    class Faulty(catmod.Simulation):
        def __init__(self, stage):
            self.sound = windows.prepare(stage)
            self.max_events = self.sound.max_events

        def year(self, rng):
            return fault(list(self.sound.year(rng)))

    monkeypatch.setattr(Stub, "prepare", lambda _, stage: Faulty(stage))
    with pytest.raises(AssertionError, match=rule):
        testing.check_simulator(Stub())


class Stub(catmod.Simulator):
    """A simulator whose work a test supplies."""

    name = "stub"

    def prepare(self, stage):
        raise NotImplementedError


class Mean(catmod.LossMetric):
    """A metric that is an int for the empty event alone."""

    name = "mean"

    def prepare(self, setting):
        return lambda event: float(event.values.mean()) if event.site.size else 0


class Trusting(catmod.Exporter):
    """An exporter that verifies nothing."""

    name = "trusting"

    def write(self, event_set, path):
        path.write_text("events")

    def verify(self, event_set, path):
        pass


class Endless(catmod.Reader):
    """A reader that ignores `start` and `end`."""

    name = "endless"

    def read(self):
        return testing.sample_observations(years=2, months=self.months)


class Vague(catmod.Diagnostic):
    """A diagnostic with a verdict of its own."""

    name = "vague"

    def checks(self, evidence):
        return [catmod.Check("vague", "perhaps", "Who knows?")]


def test_faulty_tools_fail():
    for check, component, rule in [
        (testing.check_metric, Mean(), "holds integers"),
        (testing.check_exporter, Trusting(), "`verify` must notice"),
        (testing.check_reader, Endless(path=__file__), "`start` and `end`"),
        (testing.check_diagnostic, Vague(), "verdict"),
    ]:
        with pytest.raises(AssertionError, match=rule):
            check(component)
