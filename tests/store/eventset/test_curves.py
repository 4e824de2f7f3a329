import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from catmod import CatmodError
from catmod.store.eventset.curves import (
    _counts_above,
    exceedance_curve,
    exceedance_curves,
    mean_interval,
)
from catmod.store.eventset.pool import Pool
from tests.risk.losses import samples


def test_levels_and_tvar_are_those_that_oasis_reports():
    """The figures of oasislmf 2.5.8 for three events in ten periods."""
    largest, total = np.zeros((2, 10))
    largest[[1, 6]], total[[1, 6]] = [220e3, 41e3], [231e3, 41e3]
    curves = exceedance_curves(largest, total, [10, 5, 2, 11])
    assert curves["curve"].tolist() == ["occurrence"] * 3 + ["aggregate"] * 3
    assert curves["level"].tolist() == [220e3, 41e3, 0, 231e3, 41e3, 0]
    assert curves["tvar"].tolist() == pytest.approx([220e3, 130.5e3, 52.2e3, 231e3, 136e3, 54.4e3])


def test_the_ranking_is_that_of_the_event_set(tmp_path):
    events, periods = samples.event_set(tmp_path), [1, 2, 4, 7, 30]
    ours = exceedance_curve(events.annual("ssi", "sum"), periods)
    assert ours["level"].tolist() == events.return_levels("ssi", periods)["aggregate"].tolist()


def test_intervals_cover_the_truth_of_a_heavy_tail():
    """Pareto years with shape 0.25. The coverage of 400 trials has a standard error of 1.1%."""
    rng, shape, hits = np.random.default_rng(1), 0.25, []
    level = (200**shape - 1) / shape
    for _ in range(400):
        annual = (rng.random(2000) ** -shape - 1) / shape
        row, (_, lower, upper) = exceedance_curve(annual, [200]).iloc[0], mean_interval(annual)
        hits.append(
            [
                row.lower <= level <= row.upper,
                row.tvar_lower <= (level + 1) / (1 - shape) <= row.tvar_upper,
                lower <= 1 / (1 - shape) <= upper,
            ]
        )
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.033)


def test_too_few_years_leave_the_upper_bound_open():
    """The worst of n years is below the 1-in-200 level with chance 0.995^n: 2.5% at n = 736."""
    assert exceedance_curve(np.arange(735), [200])["upper"][0] == np.inf
    assert exceedance_curve(np.arange(736), [200])["upper"][0] == 735


@given(st.lists(st.floats(0, 1e9), min_size=2, max_size=300), st.floats(1, 300))
def test_bounds_enclose_their_estimate(annual, period):
    for row in exceedance_curve(annual, [period]).itertuples():
        slack = 1e-9 * max(annual) + 1e-100
        assert row.lower - slack <= row.level <= row.upper + slack
        assert row.tvar_lower - slack <= row.tvar <= row.tvar_upper + slack
        assert row.tvar >= row.level - slack


def test_a_period_below_a_year_is_refused():
    with pytest.raises(CatmodError, match="from 1"):
        exceedance_curve([1, 2], [0.5])


def test_a_pools_intervals_are_narrower_and_still_cover_the_truth():
    """Exponential years, of which one in five is kept by strata of a noisy guide."""
    rng, years, trials = np.random.default_rng(1), 1000, 200
    truth, covered, widths = np.array([1, np.log(20), np.log(20) + 1]), [], []
    for _ in range(trials):
        annual = rng.exponential(size=5 * years)
        ranked = np.argsort(-annual * rng.lognormal(0, 0.2, annual.size))
        pool = Pool.of(annual.size, ranked[5 * np.arange(years) + rng.integers(5, size=years)])
        kept = annual[pool.year - 1]
        row, mean = exceedance_curve(kept, [20], pool=pool).iloc[0], mean_interval(kept, pool=pool)
        lower, upper = [mean[1], row.lower, row.tvar_lower], [mean[2], row.upper, row.tvar_upper]
        covered.append((lower <= truth) & (truth <= upper))
        widths.append(np.diff(mean[1:]) / np.diff(mean_interval(kept)[1:]))
    assert (np.mean(covered, axis=0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)).all()
    assert np.mean(widths) < 0.7


@pytest.mark.parametrize("years", [1, 7, 200, 100_000])
@pytest.mark.parametrize("period", [1, 1.5, 200])
def test_the_counts_of_years_above_a_level_are_binomial_quantiles(years, period):
    wanted = stats.binom.ppf([0.025, 0.975], years, 1 / period)
    assert _counts_above(years, 1 / period, 0.95) == tuple(wanted)
