"""Nothing in a file of observations is dropped or guessed in silence. All values are synthetic."""

import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning, inspect, read_observations, read_sites
from catmod.toolkit.accounting import account_of_unused
from tests.inputs.readers.spreadsheets import xlsx
from tests.mangling import mangled

DAYS = pd.date_range("2001-01-01", periods=120).strftime("%Y-%m-%d")
KMH = (36 + 18 * np.random.default_rng(1).exponential(size=(2, DAYS.size))).round(1).clip(max=110)
SITES = ["station", "lon", "lat", "elevation"]
PROPERTY = settings(
    derandomize=True,
    max_examples=40,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def table(header="station,date,gust (km/h)", values=KMH, days=DAYS, more=""):
    rows = (f"{s},{d},{v}{more}" for s, own in zip("AB", values) for d, v in zip(days, own))  # noqa: B905
    return "\n".join([header, *rows])


def outcome(path, **keys):
    """What a model would be fitted to, or None if the user is warned or refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", CatmodWarning)
        try:
            seen = read_observations(path, **keys)
        except (CatmodError, CatmodWarning):
            return None
    sites = seen.sites
    heights = sites.covariates.get("elevation", np.zeros(0))
    arrays = (seen.values.round(6), seen.times, sites.lon, sites.lat, heights.round(6))
    return seen.hazard.units, [array.tolist() for array in arrays]


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["heading", "suffix", "column", "recipe"])
@PROPERTY
@given(data=st.data())
def test_a_mangled_heading_or_unit_changes_nothing_or_is_reported(write, layout, data):
    def read(station, date, gust, unit, units, *sites):
        heading = {"heading": f"{gust} ({unit})", "suffix": f"{gust}_{unit}"}.get(layout, gust)
        more = (f",{units}", f",{unit}") if layout == "column" else ("", "")
        text = table(f"{station},{date},{heading}{more[0]}", KMH[:, :20], more=more[1])
        places = write(",".join(sites) + "\nA,8,50,100\nB,9,51,200", "sites.csv")
        return outcome(write(text), sites=places, units=unit if layout == "recipe" else None)

    parts = ["station", "date", "gust", "km/h", "units", *SITES]
    expected = read(*parts)
    assert expected[1][0][0][0][0] == pytest.approx(KMH[0, 0] / 3.6)
    at = data.draw(st.sampled_from([3, 3, 3, *range(len(parts))]))
    parts[at] = data.draw(mangled(parts[at]))
    assert read(*parts) in (expected, None)


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "-9999", "9999", "4O", "40 kt", "inf", "-40"])
@settings(PROPERTY, max_examples=3)
@given(day=st.integers(0, 119))
def test_an_error_or_a_code_is_never_taken_for_a_value(write, cell, day):
    values = KMH.astype(object)
    values[1, day] = cell
    sites = write("station,lon,lat\nA,8,50\nB,9,51", "sites.csv")
    assert outcome(write(table()), sites=sites)
    assert outcome(write(table(values=values)), sites=sites) is None


def test_unused_columns_rows_and_stations_are_accounted_for(read, write):
    path = write(
        table("station,date,gust (km/h),direction,quality", more=",270,1") + "\nA,2002-01-01,5,0,9"
    )
    with account_of_unused() as account:
        read(path, units=None, variables=["gust"], where={"quality": 1})
    assert set(account) == {("column", "direction"), ("rows", "quality = 9"), ("stations", "007")}


def test_inspect_lists_what_is_unused_and_a_clean_file_has_nothing(write):
    sites = write("station,lon,lat\nA,8,50\nB,9,51", "sites.csv")
    assert "Unused" not in inspect(write(table()), sites=sites)
    path = write(table("station,date,gust (km/h),remark,observer", more=",fine,me"))
    for source, keys in (
        (path, {"sites": sites}),
        ({"observations": {"path": path, "sites": sites}}, {}),
    ):
        assert inspect(source, **keys)["Unused"].values.tolist() == [
            ["table.csv", "column", "remark, observer"]
        ]


def test_a_second_sheet_like_the_first_is_reported(tmp_path, read):
    first = [["station", "date", "gust"], ["A", "2001-01-01", 9]]
    sheets = {"2001": first, "2002": [["Statoin", "date", "gust"], ["A", "2002-01-01", 30]]}
    path = tmp_path / "gusts.xlsx"
    xlsx(path, **sheets)
    with pytest.warns(CatmodWarning, match="the sheet '2002' is not read"):
        read(path)
    with account_of_unused() as account:
        read(path, sheet="2001")
    assert ("sheet", "2002") in account


def test_a_slip_in_the_name_of_a_variable_is_reported(read):
    text = table("station,date,value,parameter", KMH / 3.6, more=",gust") + "\nA,2001-05-01,33,gsut"
    with pytest.warns(CatmodWarning, match="1 row.* with 'gsut'"):
        read(text, variables=["gust"])


@pytest.mark.parametrize(
    "name", ["licensed_2.csv", "sources.csv", "elements_b.csv", "metadata.csv"]
)
def test_a_member_that_is_named_like_a_note_is_read_if_it_holds_data(tmp_path, read, name):
    with zipfile.ZipFile(path := tmp_path / "all.zip", "w") as archive:
        archive.writestr("first.csv", table(days=DAYS[:60]))
        archive.writestr(name, table(values=KMH[:, 60:], days=DAYS[60:]))
        archive.writestr("LICENCE.txt", "Free for all, since 2001,\nwith credit, please, 2001")
    with account_of_unused() as account:
        np.testing.assert_allclose(read(path, units=None).values[0], KMH.T / 3.6)
    assert [name for kind, name in account if kind == "member"] == ["LICENCE.txt"]
    assert "LICENCE.txt" in inspect(path)["Unused"].names.tolist()


def test_a_member_that_is_named_like_the_data_and_not_read_is_reported(tmp_path, read):
    with zipfile.ZipFile(path := tmp_path / "all.zip", "w") as archive:
        archive.writestr("gusts_1990s.csv", table())
        archive.writestr("gusts_2000s.json", "{}")
    with pytest.warns(CatmodWarning, match=r"gusts_2000s\.json is not read"):
        read(path, units=None)


def test_units_overrule_single_stations_and_files(read, write):
    mixed = write(table("station,date,gust (m/s)", [KMH[0] / 3.6, KMH[1]]), "mixed.csv")
    with pytest.warns(CatmodWarning, match=r'units = \{ "B" = '):
        read(mixed, units=None)
    np.testing.assert_allclose(read(mixed, units={"B": "km/h"}).values[0], KMH.T / 3.6)
    bare = write(table("station,date,gust", KMH[:, 60:], DAYS[60:]), "late.csv")
    stated = write(table("station,date,gust (m/s)", KMH / 3.6, DAYS[:60]), "early.csv")
    both = read([stated, bare], units={"late*": "km/h"})
    np.testing.assert_allclose(both.values[0], KMH.T / 3.6)
    with pytest.raises(CatmodError, match="Say which files that is for"):
        read([stated, bare], units="km/h")
    with pytest.warns(CatmodWarning, match="Z names no variable"):
        read(stated, units={"Z": "km/h"})


def test_a_canadian_station_of_ghcn_in_km_an_hour_is_named_and_can_be_overruled(write):
    gusts = np.where(KMH[0] > 45, KMH[0].round() * 10, 0).clip(max=580).astype(int)
    rows = (
        f"CA001,{day.replace('-', '')},WSFG,{v},,,C," for day, v in zip(DAYS, gusts, strict=True)
    )
    path = write("\n".join(rows).replace("CA001", "CA000000001"))
    sites = write("station,lon,lat\nCA000000001,-75,45", "sites.csv")
    with pytest.warns(CatmodWarning) as caught:
        read_observations(path, sites=sites)
    assert any("CA000000001" in str(w.message) and "0.1 km/h" in str(w.message) for w in caught)
    with warnings.catch_warnings(action="ignore"):  # the synthetic gusts have a ceiling
        seen = read_observations(path, sites=sites, units={"CA*": "0.1 km/h"})
    np.testing.assert_allclose(seen.values.ravel(), gusts / 36)


@pytest.mark.parametrize(
    "heading", ["gust_kmh", "gust in km/h", "gust (3 s, km hr-1)", "gust [KPH]", "gust_km_h"]
)
def test_a_heading_states_its_unit_in_any_usual_way(read, heading):
    text = table(f'station,date,"{heading}"')
    np.testing.assert_allclose(read(text, units=None).values[0], KMH.T / 3.6)


@pytest.mark.parametrize("unit", ["Bft", "km/x", "m/h"])
def test_a_unit_that_is_no_known_speed_is_refused_until_it_is_overruled(read, unit):
    with pytest.raises(CatmodError, match="Set `units`"):
        read(table(f"station,date,gust ({unit})"), units=None)
    with pytest.warns(CatmodWarning, match="overrules"):
        assert read(table(f"station,date,gust ({unit})"), units="km/h").values.max() < 31


@pytest.mark.parametrize(
    ("header", "height"),
    [
        ("abbr;height_masl;coords_lv95_east;coords_wgs84_lat;coords_wgs84_lon", 500),
        ("id;Stationshöhe;x;Geogr. Breite;Geogr. Länge", 500),
        ("id;elev_ft;n;LatitudeDecimal;LongitudeDecimal", 152.4),
    ],
)
def test_positions_are_found_under_longer_names(write, header, height):
    sites = read_sites(write(f"{header}\nA;500;2600000;46.95;7.44"))
    assert (sites.lon, sites.lat) == ([7.44], [46.95])
    assert sites.covariates["elevation"] == pytest.approx([height])


@pytest.mark.parametrize(
    ("codec", "header", "name"),
    [
        ("shift_jis", "年月日,風速(m/s)", "Shift-JIS"),
        ("euc_jp", "年月日,風速(m/s)", "EUC-JP"),
        ("gbk", "日期,极大风速(m/s)", "GB18030"),
        ("big5", "日期,最大風速(m/s)", "Big5"),
        ("euc_kr", "일시,최대풍속(m/s)", "EUC-KR"),
        ("cp1251", "дата,порыв ветра (m/s)", "Windows-1251"),
        ("cp1252", "date,Böe (m/s)", "Windows-1252"),
    ],
)
def test_other_encodings_are_read_and_named_in_a_refusal(read, write, codec, header, name):
    path = write(f"{header}\n2020/1/13,12.0\n2020/1/14,25.5".encode(codec), "A.csv")
    seen = read(path)
    assert seen.values.ravel().tolist() == [12, 25.5]
    assert seen.hazard.variables[0] in header
    with pytest.raises(CatmodError, match=f"read as {name}"):
        read(path, variables=["rain"])


def test_a_download_from_jma(read, write):
    lines = ["ダウンロードした時刻：2031/05/05 09:00:00", "", ",A,A,A,B,B,B"]
    lines += ["年月日" + ",最大瞬間風速(m/s)" * 6, ",,品質情報,均質番号" * 2]
    text = "\n".join([*lines, "2019/9/8,14.2,8,1,9.0,8,1", "2019/9/9,31.4,5,1,8.0,2,1"])
    with pytest.warns(CatmodWarning, match="1 value.* JMA marks as suspect"):
        seen = read(text.encode("cp932"), units=None)
    np.testing.assert_array_equal(seen.values[0], [[14.2, 9], [31.4, np.nan]])
    assert seen.hazard.averaging_seconds == 3


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"II*\0\x08", "GeoTIFF"),
        (b"BUFR\0\0\x40\x04", "BUFR"),
        (b'[{"date": 1}]', "JSON"),
        (b"7z\xbc\xaf", "7-Zip"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, start, name):
    with pytest.raises(CatmodError, match=name):
        read(start)
