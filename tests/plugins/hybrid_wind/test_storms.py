"""Events: the cutting rule, peak footprints, and combinations with other plugins' parts."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError
from catmod.toolkit.distributions import StandardNormal
from catmod_hybrid_wind import storms
from catmod_hybrid_wind.storms import event_length
from tests.plugins.hybrid_wind import synthetic

GRID = {"lon": [-80, -78], "lat": [15, 17], "step": 1.0}
GPD = {"use": "gpd", "threshold": 15.0, "rate": 0.02, "scale": 3.0, "shape": -0.1}


def run(folder, simulator, marginal=None, dependence=None, years=6, **tables):
    simulator = {"years": years, "grid": GRID, **simulator}
    recipe = synthetic.recipe(marginal, dependence, months=[8, 9], simulator=simulator, **tables)
    catmod.run(recipe, folder, workers=1)
    return catmod.EventSet(folder)


def cut(severity, clause):
    severity, start, events = np.array(severity, dtype=float), 0, []
    while severity[start:].any():
        start += int(np.flatnonzero(severity[start:])[0])
        events.append((start, event_length(severity[start : start + clause + 1], clause)))
        start += events[-1][1]
    return events


@pytest.mark.parametrize(
    ("severity", "events"),
    [
        ([0, 1, 0, 2, 0, 0, 0, 0, 3], [(1, 3), (8, 1)]),
        ([1, 0, 0, 0, 2, 9, 9, 2, 0], [(0, 1), (4, 4)]),  # the big storm is not split
        ([1, 5, 9, 5, 2, 6, 9, 1, 0], [(0, 4), (4, 4)]),  # no calm: cut at the lull
        ([1] * 13, [(0, 6), (6, 6), (12, 1)]),
    ],
)
def test_where_events_are_cut(severity, events):
    assert cut(severity, 6) == events


@given(st.lists(st.integers(0, 3), min_size=1, max_size=60), st.integers(1, 9))
def test_every_stormy_step_is_in_one_event_within_the_clause(severity, clause):
    events, covered = cut(severity, clause), np.zeros(len(severity), int)
    for start, length in events:
        covered[start : start + length] += 1
        assert 1 <= length <= clause
    assert covered.max() <= 1
    assert covered[np.array(severity) > 0].all()
    assert len(events) <= 2 * (len(severity) // ((clause + 1) // 2) + 1)


def test_footprints_are_the_peaks_of_the_windows_own_steps(tmp_path, monkeypatch):
    """The same seed gives the same field under both simulators, in pieces of any length."""
    monkeypatch.setattr(storms, "_PIECE_VALUES", 45)
    peaks = run(tmp_path / "storms", {"use": "storms", "hours": 48})
    steps = run(tmp_path / "windows", {"use": "windows", "days": 5})
    rows = steps.footprints().merge(steps.events()[["event_id", "year", "first_step"]])
    rows["time"] = rows["first_step"] + rows["step"]
    events = peaks.events()
    assert len(events) > 10
    assert events["duration_hours"].max() <= 48
    used = 0
    for event, (_, _, footprint) in zip(events.itertuples(), peaks.iter_events(), strict=True):
        last = event.first_step + event.duration_hours / 6 - 1
        own = rows[(rows["year"] == event.year) & rows["time"].between(event.first_step, last)]
        highest = own.groupby("site_id")["wind"].max()
        assert (footprint.site + 1).tolist() == highest.index.tolist()
        assert footprint.values[0] == pytest.approx(highest.to_numpy(), rel=1e-5)
        assert event.peak == pytest.approx(highest.max(), rel=1e-5)
        used += len(own)
    assert used == len(rows)


def test_whole_footprints_have_every_site_and_no_negative_wind(tmp_path):
    simulator = {"use": "storms", "wind_threshold": 11.0}
    event_set = run(tmp_path, simulator, years=2, output={"keep": "all"})
    rows = event_set.footprints()
    assert (rows.groupby("event_id").size() == 9).all()
    assert rows["wind"].min() >= 0
    assert (rows.groupby("event_id")["wind"].max() > 11).all()


def test_gpd_margins_keep_their_rate_and_tail_under_the_hybrid_field(tmp_path):
    event_set = run(tmp_path, {"use": "windows", "days": 61}, GPD, years=300)
    rows = event_set.footprints()
    for level, rate in ((15, 0.02), (21, 0.02 * (1 - 0.1 * 6 / 3) ** 10)):
        counts = np.bincount(rows.loc[rows["wind"] > level, "event_id"] - 1, minlength=300)
        synthetic.assert_near(counts / (244 * 9), rate)


@pytest.fixture(scope="module")
def daily_stations(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("stations"), np.random.default_rng(1)
    sites = synthetic.points(rng.uniform(0, 6, 6), rng.uniform(-2, 2, 6))
    slow = {
        "use": "hybrid",
        **synthetic.KERNEL,
        "duration_hours": 70,
        "velocity_kmh": [5, 0],
        "anomalies": 0,
    }
    model = synthetic.stated({**synthetic.HYBRID, "anomalies": 0}, slow, 24, [6, 7, 8])
    seen = synthetic.observe(model, sites, 20)
    table = pd.DataFrame(seen.values[0], pd.Index(seen.times, name="date"), sites.name)
    table.round(2).to_csv(folder / "wind.csv")
    pd.DataFrame({"station": sites.name, "lon": sites.lon, "lat": sites.lat}).to_csv(
        folder / "sites.csv", index=False
    )
    return {
        "path": folder / "wind.csv",
        "sites": folder / "sites.csv",
        "units": "m/s",
        "months": [6, 7, 8],
    }


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@pytest.mark.parametrize(
    ("marginal", "dependence", "simulator"),
    [("gpd", "hybrid", "storms"), ("power-normal", "student-t", "windows")],
)
def test_other_plugins_parts_fit_and_run_on_daily_stations(
    daily_stations, tmp_path, marginal, dependence, simulator
):
    recipe = {
        "observations": daily_stations,
        "marginal": {"use": marginal},
        "dependence": {"use": dependence},
        "simulator": {"use": simulator, "years": 20},
    }
    catmod.run(recipe, tmp_path, workers=1)
    event_set = catmod.EventSet(tmp_path)
    true_threshold = (6.8**0.6 + 0.5 * 2.054) ** (1 / 0.6)
    # 1,840 days at each station place its 98th percentile to about 2%.
    assert event_set.setting.threshold == pytest.approx(true_threshold, rel=0.08)
    assert event_set.footprints().iloc[:, -1].between(9, 25).all()
    assert len(event_set.events()) > 20


def test_storms_refuse_a_dependence_of_separate_events(tmp_path):
    with pytest.raises(CatmodError, match="draws each event on its own"):
        run(tmp_path, {"use": "storms"}, dependence={"use": "student-t"})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"hours": 3}, "at least one step"), ({"wind_threshold": 10}, "only values above its own")],
)
def test_impossible_options_are_refused(tmp_path, options, message):
    with pytest.raises(CatmodError, match=message):
        run(tmp_path, {"use": "storms", **options}, GPD)


def test_the_threshold_has_two_names_and_takes_one(tmp_path):
    event_set = run(tmp_path / "one", {"use": "storms", "storm_threshold": 12.0}, years=1)
    assert (event_set.setting.threshold == 12).all()
    with pytest.raises(CatmodError, match="not both"):
        run(tmp_path / "two", {"use": "storms", "storm_threshold": 12, "wind_threshold": 12})


class _Twice(catmod.FieldSampler):
    """One site, whose second variable counts the steps."""

    latent = StandardNormal()

    def draw(self, rng, windows):
        first = np.zeros(124)
        first[[10, 11, 12, 90]] = [3, 4, 3.5, 3]
        yield np.array([first, np.arange(124) / 100], np.float32)[..., None]


class _Normal(StandardNormal, catmod.Margins):
    pass


def test_a_second_variable_is_stored_at_the_peak_of_the_first():
    season, site = catmod.Season(months=(8,), step_hours=6), synthetic.points([0], [0])
    hazard = catmod.Hazard(variables=("height", "period"), units=("m", "s"), season=season)
    field = SimpleNamespace(sampler=lambda *_: _Twice(), independent_steps=False)
    stage = catmod.Stage(
        hazard, site, np.full(1, 2.0), np.full(1, 2.0), _Normal(site, season), field
    )
    events = list(storms.Storms().prepare(stage).year(np.random.default_rng(1)))
    assert np.hstack([e.values for e in events]).T.ravel() == pytest.approx([4, 0.11, 3, 0.9], 1e-4)
    field.independent_steps = True
    with pytest.raises(CatmodError, match="draws each step on its own"):
        storms.Storms().prepare(stage)
