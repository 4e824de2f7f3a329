"""One record says what a component can do, however its author said so."""

from typing import ClassVar

import pytest

import catmod
from catmod import Tags, get_tags
from catmod_cyclones.catalogue.cyclones import Cyclones
from catmod_gpd_t.gpd.marginal import Gpd
from catmod_sea_state.spde.dependence import Spde
from tests import toys


def test_a_plain_component_has_the_default_tags():
    class Plain(catmod.LossMetric):
        name = "plain"

        def prepare(self, setting):
            return lambda event: 0.0

    assert get_tags(Plain) == get_tags(Plain()) == Tags()


def test_tags_follow_the_options():
    assert get_tags(Gpd).censored and not get_tags(Gpd(body=True)).censored
    assert get_tags(catmod.Windows(days=5)).event_hours == 120
    assert get_tags(Cyclones(storm="KATRINA 2005")).scenario and not get_tags(Cyclones).scenario


def test_the_attributes_of_earlier_releases_still_read_true():
    assert (Cyclones.footprint, Cyclones().peril, catmod.Windows.footprint) == (
        "peak",
        "WTC",
        "steps",
    )
    assert Gpd.variable_counts == (1, 2) and Gpd().accepts_censored()
    assert Spde.continuous is True and not Spde.always_continuous()
    assert toys.ToyCommon.continuous is False


def test_a_simulator_may_still_speak_through_attributes_and_options():
    class Old(catmod.Simulator):
        name = "old"
        footprint = "peak"
        peril: ClassVar = "WSS"
        days: int = 2
        storm: str | None = None

        def prepare(self, stage):
            raise NotImplementedError

        @classmethod
        def inspect_file(cls, path):
            return {"name": path}

    tags = get_tags(Old(storm="Kyrill"))
    assert (tags.footprint, tags.peril, tags.event_hours, tags.scenario) == (
        "peak",
        "WSS",
        48,
        True,
    )
    assert tags.inspect_file("x") == {"name": "x"}


@pytest.mark.parametrize("still", [False, True])
def test_a_dependence_may_still_let_its_fit_decide(still):
    class FittedOld(toys.FittedCommon):
        @property
        def independent_steps(self):
            return still

        def conditional_sampler(self, sites, stations, season, steps):
            raise NotImplementedError

    class Old(toys.ToyCommon):
        fitted = FittedOld
        continuous = True

    assert get_tags(Old).continuous is None and get_tags(Old).conditional
    assert get_tags(Old, FittedOld(share=0.5, variables=1)).continuous is not still


def test_a_subclass_of_a_built_in_overrules_it_in_the_old_way():
    class Strict(Gpd):
        variable_counts = (1,)

        def accepts_censored(self):
            return False

    assert (get_tags(Strict).variable_counts, get_tags(Strict).censored) == ((1,), False)
