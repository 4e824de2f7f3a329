"""What the plots draw, the arrays of an event, and the displays."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import beta, norm

import catmod
from catmod import CatmodError

GRID = {"lon": [8, 10], "lat": [50, 51], "step": 0.5, "polygon": [[7, 49], [9.7, 49], [9.7, 53]]}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_data()


@pytest.mark.parametrize("grid", [None, GRID])
def test_an_events_array_and_map_hold_its_rows(model, tmp_path, ax, grid):
    events = catmod.run(model, tmp_path, years=5, grid=grid, workers=1)
    worst = events.worst(1).event_id[0]
    data = events.to_xarray(worst)
    assert data.gust.dims == (("step", "lat", "lon") if grid else ("step", "site"))
    assert (data.gust.units, data.attrs["event_id"]) == ("m/s", worst)
    rows = events.footprints(worst).merge(events.site_table())
    whole = data.to_dataframe().reset_index().dropna(subset="gust")
    keys = ["step", "lat", "lon", "gust", "threshold"]
    np.testing.assert_allclose(*(t[keys].sort_values(keys).to_numpy() for t in (whole, rows)))
    assert events.plot_footprint(worst, ax=ax) is ax
    drawn = np.ma.masked_invalid(ax.collections[-1].get_array()).compressed()
    assert sorted(drawn) == sorted(rows.groupby("site_id").gust.max())
    with pytest.raises(CatmodError, match="has no event 9999"):
        events.to_xarray(9999)


def test_a_models_site_curve_is_the_closed_form(model, wide, ax):
    assert model.plot_site((9.1, 51), ax=ax) is ax
    periods, levels = line(ax, "Model")
    exact = norm.isf(1 / (90 * periods), model.marginal.mean, model.marginal.sd)
    np.testing.assert_allclose(levels, exact, atol=1e-3)
    assert line(ax, "Observed")[1].tolist() == wide.b.nlargest(6).tolist()
    with pytest.raises(CatmodError, match="longitude first"):
        model.plot_site((51, 9))
    with pytest.raises(CatmodError, match="no site 'z'"):
        model.plot_site("z")


def test_a_quantile_plot_pairs_ranks(model, wide, ax):
    model.plot_quantiles("c", ax=ax)
    modelled, observed = ax.lines[-1].get_data()
    exact = norm.isf(beta.median(1, len(wide)), model.marginal.mean, model.marginal.sd)
    assert (modelled[0], observed[0]) == pytest.approx((exact, wide.c.max()), abs=1e-3)


def test_a_sets_levels_are_its_ranked_annual_maxima(events, wide, ax):
    rows = events.footprints().merge(events.events())
    annual = rows.groupby(["year", "site_id"]).gust.max().unstack()
    periods, levels = line(events.plot_site("a", ax=ax), "Event set")
    assert (periods[-1], levels[-1]) == pytest.approx((40, annual[1].max()))
    assert line(ax, "Observed")[1][0] == wide.a.max()
    chart = events.plot_return_levels(20, ax=Figure().add_subplot())
    assert chart.collections[-1].get_array().tolist() == [
        annual[s].nlargest(2).min() for s in annual
    ]
    with pytest.raises(CatmodError, match="has 40 years"):
        events.plot_return_levels(200)


def test_exceedance_curves_end_at_the_worst_year(events, stations, ax):
    assert line(events.plot_exceedance(ax=ax), "Occurrence (OEP)")[1][-1] == events.annual().max()
    curve = pd.DataFrame({"intensity": [22, 40], "damage_ratio": [0, 0.5]})
    losses = catmod.loss_tables(events, stations.assign(value=1e6), curve, periods=20)
    axes = losses.plot_exceedance(ax=Figure().add_subplot())
    assert line(axes, "Aggregate (AEP)")[1][-1] == losses.years.total.max()
    assert all(isinstance(each, pd.DataFrame) for each in vars(losses).values())
    assert f"{losses.average:,.0f}" in repr(losses)


def test_displays_are_short_and_keep_text_as_text(table, stations, model, events):
    named = table.rename(columns={"gust": "<b>gust"})
    observations = catmod.Observations.from_dataframe(named, sites=stations, units="m/s")
    assert "&lt;b&gt;gust" in observations._repr_html_()
    assert "1,623 values" in repr(observations)
    assert "toy-common: share 0.5" in repr(model)
    assert "1,200, with" in events._repr_html_()
    assert all(len(repr(each)) < 600 for each in (observations, observations.sites, model, events))
