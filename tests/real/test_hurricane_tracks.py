"""Catalogues of cyclones against the best tracks. With -s, these print the manual's figures."""

import numpy as np
import pytest
from scipy.stats import poisson

import catmod
from catmod.toolkit.geometry import great_circle_km
from catmod.toolkit.terrain import is_land
from catmod_cyclones import read_tracks
from catmod_cyclones.catalogue.backtest import PastStorms
from catmod_cyclones.catalogue.climate import history
from catmod_cyclones.catalogue.diagnostic import CycloneRecord
from catmod_cyclones.catalogue.local_winds import generated_storms, resampled_storms
from catmod_cyclones.tracks.generator_fit import fit_generator
from catmod_cyclones.tracks.storm import HURRICANE_MS, MAJOR_MS
from catmod_cyclones.wind.surface import land_share
from tests.real.cyclone_cities import cities

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]
HURDAT = "data/tracks/hurdat2-1851-2024-reassembled.txt"


@pytest.fixture(scope="module")
def shipped(root):
    return catmod.Model.load(root / "event_sets/models/gulf_hurricane")


def past_of(climate):
    return PastStorms.of(climate.record, climate.counts.record_years, climate.counts.first_month)


def with_generator(climate):
    generator = fit_generator(climate.record, climate.sizes)
    return climate.model_copy(update={"generator": generator})


def storms_of(climate, times, runs):
    """The record's storms, the resampled and the generated, each with its yearly rate."""
    past, rng = past_of(climate), np.random.default_rng(7)
    return {
        "record": [(storm, 1 / past.years.size) for storm in past.storms],
        "resampled": list(resampled_storms(climate, past, rng, times)),
        "generated": list(generated_storms(climate, runs, rng)),
    }


def coastal_places(record, count=400):
    """Random places on land within about 100 km of the sea, and 2° of some storm."""
    rng, fixes = np.random.default_rng(3), np.hstack([[s.lon, s.lat] for s in record.storms()])
    cells = np.unique(fixes.round(), axis=1)
    lon, lat = rng.choice(cells, 100_000, axis=1) + rng.uniform(-2, 2, (2, 100_000))
    lon = (lon + 180) % 360 - 180
    return np.array([lon, lat])[:, is_land(lon, lat) & (land_share(lon, lat, 100) < 1)][:, :count]


def facts(storm):
    """Whether it comes ashore as a hurricane, and as a major one; passes within 50 nmi of Miami
    in Category 4 or 5; peaks in Category 5 east of 45°W; and comes ashore in Category 5."""
    ashore, peak = storm.wind[storm.landfalls].max(initial=0), storm.wind.argmax()
    strong = storm.wind >= 58
    miami = (great_circle_km(storm.lon[strong], storm.lat[strong], -80.19, 25.76) < 92.6).any()
    far_east = storm.wind[peak] >= 70.4 and -45 < storm.lon[peak] < 0
    return ashore >= HURRICANE_MS, ashore >= MAJOR_MS, miami, far_east, ashore >= 70.4


def test_the_shipped_generator_has_the_records_landfalls(shared, shipped):
    """It is within two standard deviations of the record's sampling error, as resampling is."""
    climate = history(read_tracks(shared / HURDAT), None, None, "auto")
    climate = climate.model_copy(update={"generator": shipped.simulator.generator})
    counts = {
        kind: climate.counts.observed.size * sum(rate * np.array(facts(s)) for s, rate in each)
        for kind, each in storms_of(climate, 35, 200_000).items()
    }
    print({kind: each.round(1) for kind, each in counts.items()})
    for kind in ("resampled", "generated"):
        assert (abs(counts[kind] - counts["record"]) <= 2 * np.sqrt(counts["record"] + 0.1)).all()


def test_even_years_predict_the_odd_ones(shared, shipped):
    """By the Poisson log score of each city's count of winds over 25 and 33 m/s."""
    whole = history(read_tracks(shared / HURDAT), None, None, "auto")
    odd = whole.record.table()["year"].to_numpy() % 2 == 1
    years = whole.counts.record_years[::2]
    counts = whole.counts.model_copy(
        update={"observed": whole.counts.observed[::2], "years": years, "mean": (~odd).sum() / 63}
    )
    fitted = {"record": whole.record.take(np.flatnonzero(~odd)), "counts": counts}
    storms = storms_of(with_generator(whole.model_copy(update=fitted)), 12, 60_000)
    storms["left out"] = [
        (s.hourly(), 1 / 62) for s in whole.record.take(np.flatnonzero(odd)).storms()
    ]
    margins = shipped.marginal.at(cities("NA"), catmod.Season())
    swaths, expected = margins.swaths(), {}
    for kind, each in storms.items():
        peaks = [(swaths.peak(storm, 15), rate) for storm, rate in each]
        winds = np.array([[25.0], [33.0]])
        expected[kind] = 62 * sum(
            rate * margins.chance_above(winds, peak) for peak, rate in peaks if peak is not None
        )
    seen = expected.pop("left out").round()
    score = {k: -poisson.logpmf(seen, mean.clip(0.01)).mean() for k, mean in expected.items()}
    print("\n", score, {k: mean.sum(axis=1) for k, mean in expected.items()}, seen.sum(axis=1))
    assert score["generated"] < score["record"] and score["resampled"] < score["record"]


def test_the_generator_of_release_0_2_0_is_doubted_for_miami(root, shared, tmp_path):
    old = catmod.Model.load(root / "tests/formats/version_1/models/cyclones")
    old.recipe["simulator"]["tracks"] = [str(shared / HURDAT)]
    old.inputs.update(catmod.Model.load(root / "event_sets/models/gulf_hurricane").inputs)
    old.save(tmp_path / "model")
    grid = {"lon": [-98, -80], "lat": [18, 31], "step": 0.25}
    recipe = {"model": tmp_path / "model", "simulator": {"use": "cyclones", "grid": grid}}
    event_set = catmod.run(recipe, tmp_path / "set", years=100, workers=1)
    checks = {each.name: each for each in CycloneRecord().checks(catmod.Evidence(event_set, None))}
    print(*(f"\n{each.verdict} {each.detail}" for each in checks.values()))
    table = checks["cyclone-return-winds"].table
    miami = great_circle_km(table["lon"], table["lat"], -80.19, 25.76).argmin()
    assert checks["cyclone-return-winds"].doubtful and table["ratio"][miami] < 0.95
