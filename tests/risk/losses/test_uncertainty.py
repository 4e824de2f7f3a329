"""Parameter intervals of loss, against whole catalogues from each refit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import catmod
from catmod.risk.losses.uncertainty.figures import Sample, figures
from catmod.risk.losses.uncertainty.rates import _figures
from catmod.store.model import Fit
from catmod.store.model.differences import differences, refit
from catmod.store.model.packing import pack, unpack
from tests import known_winters as known

pytestmark = pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
SITES = known.stations(12)
BOOK = SITES.assign(value=1e6, zone=np.where(SITES["lat"] > 51, "north", "south"))


def with_refits(changes):
    """The true model, with refits whose stated parameters have these changes."""
    model, fits = catmod.fit(known.truth()), [catmod.fit(known.truth(**each)) for each in changes]
    refits = [
        Fit(*(getattr(fit if kind in own else model, kind) for kind in ("marginal", "dependence")))
        for fit, own in zip(fits, changes, strict=True)
    ]
    return replace(model, replicates=tuple(refits))


def run(model, out, years, days=3, **options):
    simulator = {"use": "windows", "days": days}
    return catmod.run(
        model, out, years=years, sites=SITES, simulator=simulator, workers=1, **options
    )


def headline(events):
    return catmod.loss_tables(events, BOOK, known.CURVE).summary["value"].to_numpy()[[0, 1, 3]]


@pytest.fixture(scope="module")
def rescaled(tmp_path_factory):
    model = with_refits([{"marginal": {"scale": scale}} for scale in (2.4, 3.0, 3.3, 3.6)])
    return run(model, tmp_path_factory.mktemp("rescaled"), 300)


def test_a_cubic_loss_follows_the_cube_of_the_scale(rescaled):
    tables = catmod.loss_tables(rescaled, BOOK, known.CURVE, uncertainty=True, by="zone")
    assert list(tables.replicates) == ["replicate", "aal", "oep", "aep"]
    best, cubes = tables.summary["value"].to_numpy(), (np.array([2.4, 3, 3.3, 3.6]) / 3) ** 3
    # The curve is a table, whose straight pieces lie up to 2% above the cubic where losses arise.
    found = tables.replicates[["aal", "oep", "aep"]] / best[[0, 1, 3]]
    np.testing.assert_allclose(found, np.tile(cubes[:, None], 3), rtol=0.02)
    assert (tables.summary["margins_share"] == 1).all()
    for table, name, prefix in (
        (tables.summary, "value", ""),
        (tables.curves[tables.curves["return_period"] > 5], "tvar", "tvar_"),
        (tables.groups, "aep", "aep_"),
        (tables.group_curves[tables.group_curves["return_period"] > 5], "level", ""),
    ):
        bounds = table[[f"{prefix}parameter_lower", f"{prefix}parameter_upper"]].div(
            table[name], axis=0
        )
        np.testing.assert_allclose(bounds, np.tile(cubes[[0, -1]], (len(table), 1)), rtol=0.02)
    assert "too few for a 90% interval" in tables.notes[-1] and "parameters (90%)" in str(tables)
    axes = tables.plot_exceedance(ax=Figure().add_subplot())
    assert "90% parameter interval" in axes.get_legend_handles_labels()[1]


def test_the_command_prints_both_intervals_and_writes_the_replicates(rescaled, tmp_path, cli):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    known.CURVE.to_csv(tmp_path / "curve.csv", index=False)
    files = ["--exposure", "book.csv", "--vulnerability", "curve.csv", "--by", "zone"]
    result = cli(
        "losses", rescaled.folder.shown, *files, "--uncertainty", "--out", "o", cwd=tmp_path
    )
    assert "95% sampling intervals" in result.stdout and "90% parameter intervals" in result.stdout
    assert pd.read_csv(tmp_path / "o/replicates.csv")["replicate"].tolist() == [1, 2, 3, 4]


def test_a_set_without_refits_is_refused(tmp_path):
    with pytest.raises(catmod.CatmodError, match="needs a model with refits"):
        catmod.loss_tables(run(known.truth(), tmp_path, 2), BOOK, known.CURVE, uncertainty=True)


@pytest.mark.slow
def test_the_dependence_moves_the_tail_as_whole_catalogues_show(tmp_path):
    """Each is run from the same seed at the same sites, so their ratios have little noise: about
    2% at the 1-in-200, to which the redrawn sample adds as much."""
    ranges, years = (150.0, 220.0, 300.0, 420.0, 600.0), 3000
    model = with_refits([{"dependence": {"range_km": each}} for each in ranges])
    events = run(model, tmp_path / "best", years)
    tables = catmod.loss_tables(events, BOOK, known.CURVE, uncertainty=True)
    ends = [headline(run(model.refit(n), tmp_path / str(n), years)) for n in (1, len(ranges))]
    found = tables.replicates[["aal", "oep", "aep"]].to_numpy()
    print(found, ends)
    assert found[-1] / found[0] == pytest.approx(ends[1] / ends[0], rel=4 * 0.02 * 2**0.5)
    assert found[-1, 1] / found[0, 1] > 1.3 and (tables.summary["dependence_share"][1:] == 1).all()


def test_a_weighted_sample_gives_the_catalogues_figures():
    totals = np.random.default_rng(1).lognormal(0, 1.5, (20_000, 1))
    sample = Sample.of(totals, 1000)
    assert 950 <= sample.years.size <= 1001 and (sample.weights[:100] == 1).all()
    taken = totals[sample.years]
    whole = figures(totals, totals, np.ones(len(totals)), [10, 200])
    np.testing.assert_allclose(figures(taken, taken, sample.weights, [10, 200]), whole, rtol=0.01)
    assert whole[4, 0] == pytest.approx(np.sort(totals[:, 0])[-100:].mean())


LEAVES = st.none() | st.integers(0, 3) | st.sampled_from([0.5, 1.5, "a"])
ARRAYS = st.lists(st.sampled_from([0.0, 1.0]), min_size=1, max_size=2).map(np.array)
VALUES = st.recursive(
    LEAVES | ARRAYS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=4,
)


@given(VALUES, st.lists(VALUES, min_size=1, max_size=3))
def test_refits_are_stored_whole_as_their_differences(best, refits):
    stored = unpack(*pack({"refits": differences(best, refits)}))["refits"]
    np.testing.assert_equal([refit(best, stored, i) for i in range(len(refits))], refits)


def test_a_compound_poisson_year_has_its_closed_forms():
    """Events that all cost 1, twice a year: the total is Poisson."""
    found = _figures(np.ones(4), np.full(4, 0.5), [200])
    worse = stats.poisson(2).sf(np.arange(30))
    tvar = 200 * np.minimum(worse, 1 / 200).sum()
    assert found[[0, 1, 2, 4]] == pytest.approx([2, 1, 1, tvar], rel=1e-3)


def test_a_calmer_refit_has_the_losses_of_its_own_catalogue(tmp_path):
    """With the same seed, and its values above the threshold are among those that were stored."""
    model = with_refits([{"marginal": {"rate": 0.012, "shape": -0.05}}])
    tables = catmod.loss_tables(
        run(model, tmp_path / "best", 100), BOOK, known.CURVE, uncertainty=True
    )
    own = catmod.loss_tables(run(model.refit(1), tmp_path / "own", 100), BOOK, known.CURVE)
    assert tables.replicates["aal"].item() == pytest.approx(own.average, rel=1e-4)
    assert tables.replicates[["oep", "aep"]].isna().all(axis=None)
