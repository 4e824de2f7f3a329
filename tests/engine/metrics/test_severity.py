import duckdb
import numpy as np
import pytest

import catmod
from catmod import CatmodError, CatmodWarning, Sites
from catmod.engine.metrics.region import Region
from catmod.engine.metrics.weights import site_weights
from tests import toys


@pytest.mark.parametrize("keep", ["exceedances", 18.0, "all"])
def test_duckdb_recomputes_the_metrics_from_the_stored_rows(tmp_path, keep):
    east = {"use": "ssi", "column": "ssi_east", "region": {"lon": [9, 10]}}
    recipe = {**toys.recipe(), "metrics": [east], "output": {"keep": keep}}
    events = catmod.run(recipe, tmp_path, workers=1).events().set_index("event_id")
    again = duckdb.sql(f"""
        select event_id, sum(pow(gust / threshold - 1, 3)) as ssi, count(*) as exceedance_area,
            sum(area_km2) as exceedance_area_km2,
            sum(pow(gust / threshold - 1, 3) * (lon >= 9)::int) as ssi_east
        from '{tmp_path}/footprints/*.parquet' join '{tmp_path}/sites.parquet' using (site_id)
        where gust > threshold group by event_id
    """).df()
    again = again.set_index("event_id").reindex(events.index, fill_value=0)
    assert 0 < again["ssi_east"].sum() < again["ssi"].sum()
    np.testing.assert_allclose(events[again.columns], again, rtol=1e-9)


def test_regions(tmp_path):
    sites = Sites(name=list("abcd"), lon=[179, -179, 10, 3], lat=[0, 0, 51, 56])
    (tmp_path / "points.csv").write_text("lon,lat\n10,51\n")
    triangle = [(170, -5), (-170, -5), (180, 20)]
    assert Region(lon=(170, -170)).mask(sites).tolist() == [True, True, False, False]
    assert Region(polygon=triangle).mask(sites).tolist() == [True, True, False, False]
    assert Region(land=True).mask(sites).tolist() == [False, False, True, False]
    assert Region(sites=tmp_path / "points.csv").mask(sites).tolist() == [False, False, True, False]
    with pytest.raises(CatmodError, match="holds no simulated site"):
        Region(lat=(-60, -50)).mask(sites)


def test_a_weighted_ssi_is_the_sum_over_places_of_their_weight_times_the_cubed_excess(tmp_path):
    events = catmod.run(toys.recipe(), tmp_path / "set", workers=1)
    cells = events.site_table().set_index("site_id").iloc[[0, 0, 5]]
    places = cells[["lon", "lat"]].add([0.01, -0.01]).assign(people=[1000, 500, 20], postcode=7)
    places.loc[-1] = [-60, 10, 80, 7]
    places.to_csv(tmp_path / "places.csv", index=False)
    metric = {"use": "ssi", "weights": str(tmp_path / "places.csv"), "weight_column": "people"}
    with pytest.warns(CatmodWarning, match=r"1 place\(s\) with 5.00% of the weight, .* line 5"):
        found = catmod.measure(events, metric).set_index("event_id")["ssi"]
    rows = events.footprints().merge(cells.assign(people=[1000, 500, 20]), on="site_id")
    expected = (
        (rows["people"] * (rows["gust"] / rows["threshold"] - 1) ** 3)
        .groupby(rows["event_id"])
        .sum()
    )
    assert expected.sum() > 0
    np.testing.assert_allclose(found, expected.reindex(found.index, fill_value=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("lon,lat,people\n10,51,3\n", r"none of its columns \(lon, lat, people\)"),
        ("lon,lat,population,value\n10,51,3,4\n", "several of its columns"),
        ("lon,lat,population\n10,51,-3\n", "line 2"),
        ("lon,lat,population\n51,10,3\n", "not swapped"),
    ],
)
def test_weights_that_are_unclear_negative_or_elsewhere_are_refused(tmp_path, table, message):
    (tmp_path / "places.csv").write_text(table)
    with pytest.raises(CatmodError, match=message):
        site_weights(tmp_path / "places.csv", None, Sites(name=["a"], lon=[10], lat=[51]))
