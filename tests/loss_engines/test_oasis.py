"""Real oasislmf on our exports. `.ci/oasis` installs it and runs these."""

import numpy as np
import pandas as pd
import pytest

import catmod
from tests.risk.losses import samples

pytestmark = [pytest.mark.engine, pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")]
ANALYTICAL = "SampleType == 1"
CENT = 0.01  # Oasis prints losses to this


@pytest.fixture
def compare(oasis, tmp_path):
    """Run Oasis on an export, hold it to our losses on the same bins, and give both."""

    def run(events, locations, curve, **options):
        exposure = samples.write(tmp_path / "exposure.csv", locations)
        inputs = {"exposure": exposure, "vulnerability": curve}
        model = catmod.export(events, "oasis", tmp_path / "model", **inputs, **options)
        output = {name.removeprefix("gul_S1_"): table for name, table in oasis(model).items()}
        options.pop("format", None)
        bins = model / "model_data/intensity_bin_dict.csv"
        binned = catmod.loss_tables(events, **inputs, bins=bins, **options)
        ours = binned.events.set_index("event_id")["loss"]
        table = output["melt"].query(ANALYTICAL).set_index("EventId")
        theirs = table["MeanLoss"].reindex(ours.index, fill_value=0)
        average = output["palt"].query(ANALYTICAL)["MeanLoss"].item()
        assert ours.gt(0).sum() > 20
        np.testing.assert_allclose(theirs, ours, rtol=1e-3, atol=CENT)
        assert average == pytest.approx(binned.average, rel=1e-3)
        assert table["EventRate"].to_numpy() == pytest.approx(1 / events.years, abs=1e-6)
        errors = pd.read_parquet(tmp_path / "run/input/keys-errors.parquet")
        assert errors.iloc[:, 0].nunique() == len(binned.left_out) > 0
        large = ours > 1e4 * CENT
        print(
            f"\nSame bins: events within {np.abs(theirs / ours - 1)[large].max():.1e}, "
            f"AAL within {abs(average / binned.average - 1):.1e}"
        )
        return (
            theirs.to_numpy(),
            average,
            output["ept"],
            catmod.loss_tables(events, **inputs, **options),
        )

    return run


def with_strays(locations):
    """Also a location in Spain, and one on the corner of four cells."""
    strays = pd.DataFrame({"id": ["far", "corner"], "lon": [-4, 9.025], "lat": [40, 51.025]})
    return pd.concat([locations, strays.assign(value=1e6)])


def test_germany_as_binary(germany, compare):
    locations = with_strays(germany.locations)
    losses, average, curves, exact = compare(germany.events, locations, germany.curve)
    ours = exact.events["loss"].to_numpy()
    assert average == pytest.approx(exact.average, rel=1e-2)
    # Near the curve's foot half a bin is a large share of a tiny loss: 0.01% of the AAL is allowed.
    np.testing.assert_allclose(losses, ours, rtol=1e-2, atol=1e-4 * exact.average)
    within = np.abs(losses - ours) <= 1e-2 * ours
    print(
        f"Unbinned: AAL within {abs(average / exact.average - 1):.1e}; "
        f"{within[ours > 0].mean():.1%} of {np.count_nonzero(ours):,} events, with "
        f"{ours[within].sum() / ours.sum():.5%} of the loss, within 1%"
    )
    theirs = curves.query("EPCalc == 1").set_index(["EPType", "ReturnPeriod"])["Loss"]
    for row in exact.curves.itertuples():
        kind = {"occurrence": 1, "aggregate": 3}[row.curve]
        assert theirs[kind, row.return_period] == pytest.approx(row.level, rel=1e-2)
        assert theirs[kind + 1, row.return_period] == pytest.approx(row.tvar, rel=1e-2)


def test_germany_as_parquet_with_oed_locations(germany, compare):
    plain = with_strays(germany.locations)
    oed = {
        "PortNumber": 1,
        "AccNumber": 1,
        "LocNumber": np.arange(len(plain)) + 1,
        "CountryCode": "DE",
        "Longitude": plain["lon"].to_numpy(),
        "Latitude": plain["lat"].to_numpy(),
        "LocPerilsCovered": np.resize(["WEC", "WW1", "AA1", "WTC", "QQ1;WW2"], len(plain)),
        "BuildingTIV": plain["value"].to_numpy(),
        "ContentsTIV": 50_000,
        "BITIV": 20_000,
        "OtherTIV": 0,
        "LocCurrency": "EUR",
    }
    _, average, _, exact = compare(germany.events, oed, germany.curve, format="parquet")
    assert average == pytest.approx(exact.average, rel=1e-2)


@pytest.mark.parametrize(
    "layout",
    ["co-located", *(pytest.param(n, marks=pytest.mark.slow) for n in ("grid", "date-line"))],
)
def test_other_lookups(layout, compare, tmp_path):
    events = samples.event_set(tmp_path / "events", layout)
    locations = with_strays(samples.portfolio(events.sites, jitter=0.3))
    _, average, _, exact = compare(
        events, locations, samples.write(tmp_path / "v.csv", samples.CURVE)
    )
    assert average == pytest.approx(exact.average, rel=1e-2)
