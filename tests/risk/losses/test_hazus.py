"""FEMA's Hazus curves, and converting a cyclone's wind for a curve site by site."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import catmod
from catmod.risk.losses.hazus import FEATURES, Hazus
from catmod.risk.losses.scaling import scaled_curve

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
MPH = 0.44704
SITES = pd.DataFrame(
    {
        "station": ["New Orleans", "forest", "Mobile", "at sea"],
        "lon": [-90.08, -89.05, -88.1, -89.0],
        "lat": [29.96, 30.95, 30.68, 28.8],
    }
)
TRACK = """storm,time,lon,lat,wind_ms,rmax_km
made-up,2030-08-29 00:00,-89,27,62,45
made-up,2030-08-29 15:00,-89.4,30,60,45
made-up,2030-08-30 06:00,-89.4,33,30,60
"""


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    """One storm without residuals, by terrain and averaging period."""
    folder = tmp_path_factory.mktemp("hazus")
    SITES.to_csv(folder / "sites.csv", index=False)
    (folder / "track.csv").write_text(TRACK)
    files = {"tracks": str(folder / "track.csv"), "sites": str(folder / "sites.csv")}

    def make(terrain, seconds):
        recipe = {
            "hazard": {"variables": ["wind"], "units": "m/s"},
            "marginal": {"use": "wind-residual", "terrain": terrain},
            "simulator": {"use": "cyclones", "averaging_seconds": seconds, **files},
        }
        return catmod.historical(recipe, folder / f"{terrain}{seconds}")

    return {(t, s): make(t, s) for t in ("open", "landscape") for s in (3, 60)}


def site_losses(event_set, curve, **codes):
    exposure = SITES.rename(columns={"station": "place"}).assign(value=1.0, **codes)
    tables = catmod.loss_tables(event_set, exposure, curve, by="place", workers=1)
    return tables.groups.set_index("place")["aal"].reindex(SITES["station"]).to_numpy()


@pytest.mark.parametrize("curve", ["hazus", "hazus:roughness_m=0.35"])
def test_roughness_counts_once_whatever_wind_is_stored(sets, curve):
    losses = [site_losses(each, curve) for each in sets.values()]
    assert losses[0].min() > 0
    np.testing.assert_allclose(losses, [losses[0]] * 4, rtol=1e-4)


@pytest.mark.parametrize("terrain", ["open", "landscape"])
@pytest.mark.parametrize("seconds", [None, 3, 60, 600])
def test_a_curve_gives_one_loss_on_gusts_and_on_one_minute_winds(sets, terrain, seconds):
    table = {"intensity": [20, 90], "damage_ratio": [0, 1], "averaging_seconds": seconds}
    curve = pd.DataFrame(table) if seconds else "emanuel"
    on_gusts, on_means = (site_losses(sets[terrain, each], curve) for each in (3, 60))
    assert np.count_nonzero(on_means) >= 3
    np.testing.assert_allclose(on_gusts, on_means, rtol=1e-4)


def test_each_site_gets_the_curve_of_its_terrain(sets):
    mapped = site_losses(sets["open", 3], "hazus")
    fixed = {z: site_losses(sets["open", 3], f"hazus:roughness_m={z}") for z in (0.03, 0.35)}
    assert mapped[0] == pytest.approx(fixed[0.35][0]) and mapped[3] == pytest.approx(fixed[0.03][3])
    assert mapped[1] < fixed[0.35][1] < fixed[0.03][1]


def test_a_loss_is_the_curves_at_the_stored_gust(sets):
    """A tied mobile home of the five ages, with shutters, in the suburbs."""
    gust = sets["open", 3].footprints()["wind"].iloc[0]
    loss = site_losses(sets["open", 3], "hazus:shutters=1", ConstructionCode=5353)[0]
    hazus = Hazus.parse("hazus:shutters=yes")
    curve = hazus.rules(sets["open", 3].sites).choose(("1000", "5353", "1")) + 2
    assert loss == pytest.approx(np.interp(gust, hazus.gust_ms, hazus.ratios()[curve]), rel=1e-5)
    np.testing.assert_allclose(hazus.gust_ms, np.arange(50, 251, 5) * MPH)


def test_classes_rank_as_engineers_expect(sets):
    def loss(occupancy, construction):
        codes = {"OccupancyCode": occupancy, "ConstructionCode": construction}
        return site_losses(sets["open", 3], "hazus", **codes)[0]

    assert loss(1051, 5351) > loss(1051, 5353) > loss(1051, 5050) > loss(1055, 5150) > 0
    assert loss(1000, 5000) == pytest.approx((loss(1051, 5050) + loss(1051, 5100)) / 2)


def test_what_is_no_building_is_left_out_aloud(sets):
    exposure = SITES.assign(value=1.0, OccupancyCode=[1051, 1360, 1051, 1051])
    with pytest.warns(catmod.CatmodWarning, match="hazus has none for OccupancyCode 1360"):
        assert len(catmod.loss_tables(sets["open", 3], exposure, "hazus", workers=1).left_out) == 1


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_lowers_a_houses_loss(sets, feature):
    none, half, all_ = (site_losses(sets["open", 3], f"hazus:{feature}={x}") for x in (0, 0.5, 1))
    assert (all_ < none).all()
    np.testing.assert_allclose(half, (none + all_) / 2)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=4, max_size=4), st.floats(0.03, 1), st.floats(0.1, 9))
def test_any_options_give_rising_curves_that_scale(shares, roughness, factor):
    options = dict(zip(FEATURES, shares, strict=True), roughness_m=roughness)
    name = "hazus:" + ",".join(f"{key}={value:.3g}" for key, value in options.items())
    plain, scaled = (
        np.array(list(Hazus.parse(each).ratios().values()))
        for each in (name, scaled_curve(name, factor))
    )
    assert (np.diff(plain) > -1e-12).all() and plain.min() >= 0 and plain.max() <= 1
    np.testing.assert_allclose(scaled, np.minimum(factor * plain, 1), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hazus:shutter=1", "no parameter 'shutter'.*shutters"),
        ("hazus:straps=2", "share of buildings"),
        ("hazus:roughness_m=nan", "0.03 for open terrain"),
        ("hazus:scale=0", "positive number"),
        ("hazuz", "no file or published curve.*hazus"),
    ],
)
def test_faults_in_the_name(sets, name, message):
    with pytest.raises(catmod.CatmodError, match=message):
        site_losses(sets["open", 3], name)


@pytest.mark.parametrize("curve", ["hazus", "emanuel"])
def test_the_oasis_model_says_what_its_wind_is(sets, tmp_path, curve):
    exposure, seconds = SITES.assign(value=1.0), 60 if curve == "hazus" else 3
    options = {"vulnerability": curve, "exposure": exposure}
    catmod.export(sets["landscape", seconds], "oasis", tmp_path / "model", **options)
    (bins,) = tmp_path.rglob("intensity_bin_dict.csv")
    assert set(pd.read_csv(bins)["averaging_seconds"]) == {63 - seconds}
    assert bool(list(tmp_path.rglob("terrain.parquet"))) == (curve == "hazus")
    binned = catmod.loss_tables(sets["landscape", seconds], **options, bins=bins, workers=1)
    exact = site_losses(sets["landscape", seconds], curve).sum()
    assert binned.average == pytest.approx(exact, rel=5e-3)
