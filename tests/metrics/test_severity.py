import duckdb
import numpy as np
import pytest

import catmod
from catmod import CatmodError, Sites
from catmod.metrics.region import Region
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
