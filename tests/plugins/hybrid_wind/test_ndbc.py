"""The NDBC reader, on synthetic files in each layout."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catmod
from catmod import CatmodError

MODERN = "#YY  MM DD hh mm WDIR WSPD GST TIDE\n#yr  mo dy hr mn degT m/s  m/s ft\n"
POSITION = [-88.2, 29.2]


def read(folder, text, name="42001h2010.txt", **options):
    content = text.encode()
    (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return catmod.read_observations(folder / name, **{"position": POSITION, **options})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("YY MM DD hh WD   WSPD GST\n", "98 03 01 {hour:02} 240 {wind} 06.5"),
        ("YYYY MM DD hh WD   WSPD GST TIDE\n", "1998 03 01 {hour:02} 240 {wind} 6.5"),
        ("YYYY MM DD hh mm  WD  WSPD GST\n", "1998 03 01 {hour:02} 00 240 {wind} 6.5"),
        (MODERN, "1998 03 01 {hour:02} 00 240 {wind} 6.5 99.00 \r"),
    ],
)
def test_each_layout_gives_the_same_series(tmp_path, header, row):
    rows = [row.format(hour=h, wind=w) for h, w in enumerate(["05.2", "99.0", "MM", ".7", "0.0"])]
    seen = read(tmp_path, header + "\n".join(rows) + "\n", "42001h1998.txt.gz", extras=["wdir"])
    np.testing.assert_allclose(seen.values[0, :, 0], [5.2, np.nan, np.nan, 0.7, 0])
    assert str(seen.times[0]) == "1998-03-01T00:00:00"
    assert (seen.hazard.variables, seen.hazard.units) == (("wspd",), ("m/s",))
    assert (seen.sites.name[0], seen.sites.lon[0], seen.extras["wdir"][0, 0]) == (
        "42001",
        -88.2,
        240,
    )


def test_uneven_times_are_thinned_to_the_nearest_hour(tmp_path):
    stamps = ["00 00", "00 50", "01 50", "02 40", "02 50", "03 00", "03 10", "03 20", "05 50"]
    rows = [f"2010 06 01 {stamp} 10 {i + 1} 9 99\n" for i, stamp in enumerate(stamps)]
    seen = read(tmp_path, MODERN + "".join(reversed(rows)))  # real-time files run backwards
    np.testing.assert_allclose(seen.values[0, :, 0], [1, 2, 3, 6, np.nan, np.nan, 9])


def test_speeds_are_brought_to_ten_metres(tmp_path):
    text = MODERN + "".join(f"{t} 10 8.0 9 99\n" for t in ("2009 12 31 22 50", "2009 12 31 23 50"))
    heights = {"1995": 5, "2010": 10}
    assert read(tmp_path, text, anemometer_height_m=5).values.ravel() == pytest.approx(8 * 2**0.11)
    found = read(tmp_path, text, anemometer_height_m=heights).values.ravel()
    assert found == pytest.approx([8 * 2**0.11, 8])


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("2010 02 30 00 00 10 5 9 99", {}, "line 4: there is no such date"),
        ("2010 02 01 01 00 10 5,2 9 99", {}, "line 4: WSPD is not a number"),
        ("2010 02 01 01 00 10", {}, "line 4: the row does not have"),
        ("", {"position": None}, "hold no position"),
        ("", {"variables": ["wind"]}, "Choose from: wspd"),
        ("", {"variables": ["wvht"]}, "no column WVHT"),
        ("", {"anemometer_height_m": {"2015": 4}}, "no height for 2010"),
    ],
)
def test_faults_are_named(tmp_path, row, options, message):
    with pytest.raises(CatmodError, match=message):
        read(tmp_path, f"{MODERN}2010 02 01 00 00 10 5 9 99\n{row}\n", **options)


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@given(st.lists(st.integers(0, 600), min_size=2, max_size=24))
def test_values_come_back(tmp_path, tenths):
    rows = [f"2010 06 01 {h:02} 00 10 {v / 10:4.1f} 9 99\n" for h, v in enumerate(tenths)]
    assert read(tmp_path, MODERN + "".join(rows)).values.ravel() * 10 == pytest.approx(tenths)


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@given(st.integers(0, 150), st.text(max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, place, damage):
    text = MODERN + "".join(f"2010 06 01 0{h} 00 10 5.5 9 99\n" for h in range(3))
    try:
        seen = read(tmp_path, text[:place] + damage + text[place + 1 :], use="ndbc")
    except CatmodError as error:
        assert "42001h2010.txt" in str(error)
    else:
        assert np.nanmin(seen.values) >= 0


def test_one_position_makes_one_buoy_unless_the_names_hold_two_ids(tmp_path):
    for year, name in ((2001, "42001h"), (2002, "42002h"), (2001, "buoy_"), (2002, "buoy_")):
        rows = "".join(f"{year} 01 01 0{hour} 00 10 5 9 99\n" for hour in range(2))
        (tmp_path / f"{name}{year}.txt").write_text(MODERN + rows)
    seen = catmod.read_observations(tmp_path / "buoy_*", position=POSITION, anemometer_height_m=10)
    assert (len(seen.sites), np.nansum(seen.values)) == (1, 20)
    assert (seen.hazard.averaging_seconds, seen.hazard.height_m) == (480, 10)
    with pytest.raises(CatmodError, match="buoys 42001, 42002"):
        catmod.read_observations(tmp_path / "42*", position=POSITION)
