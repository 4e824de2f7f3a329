"""The German record's statistics, against values computed apart from catmod with pandas."""

import numpy as np

import catmod
from catmod.evidence.validation.joint_checks import annual_totals, station_share


def test_the_german_statistics_and_bands_reproduce_and_the_shipped_model_is_inside(
    shared, root, tmp_path
):
    folder = shared / "data" / "germany_gust"
    observations = catmod.read_observations(
        folder / "observations.csv.gz",
        sites=folder / "stations.csv",
        units="m/s",
        months=[12, 1, 2],
        start="1981-12-01",
        end="2014-02-28",
    )
    model = root / "event_sets" / "models" / "germany_windstorm"
    recipe = {"model": str(model), "simulator": {"use": "windows", "years": 200}}
    evidence = catmod.Evidence(catmod.run(recipe, tmp_path / "set", workers=1), observations)
    share, totals = station_share(evidence, ""), annual_totals(evidence, "")
    assert "62 sites" in share.detail
    observed, lower, upper, inside = (
        np.append(share.table[column], totals.table[column])
        for column in ("observed", "lower", "upper", "inside_band")
    )
    assert [float(f"{value:.2g}") for value in observed] == [0.025, 0.0094, 0.0027, 0.93]
    # A band's end from 1,000 resamples has an error of 2% of its width; shares also come in steps
    # of one day in 2,978.
    expected = np.array([[0.016, 0.0044, 0.0007, 0.69], [0.035, 0.0155, 0.005, 1.14]])
    leeway = 0.06 * np.diff(expected, axis=0) + 1 / 2978
    assert (np.abs([lower, upper] - expected) < leeway).all()
    assert inside.all()
    assert (share.verdict, totals.verdict) == ("pass", "pass")
