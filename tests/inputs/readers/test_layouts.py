"""Tables laid out as services and spreadsheets write them, with synthetic values."""

import gzip
import warnings
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning, read_table

ROWS = "A,2001-01-01,10\nA,2001-01-02,20\n"
TABLE = "station,date,gust\n" + ROWS
SAME = {
    "metadata block": "latitude,longitude,elevation\n50.0,8.0,12\n\n"
    "time,gust\n2001-01-01,10\n2001-01-02,20\n",
    "blocks and notes": "Name;Number\nX;1\n\nDatum;gust;Q;;Notes:\n"
    "2001-01-01;10;G;;a\n2001-01-02;20;G\n2001-01-03;;G\n",
    "unused columns": "station,date,gust,Hora,Hora,,x\n" + ROWS.replace("\n", ",13:00,?,a,1.5e\n"),
    "source": TABLE + "Source: synthetic, made for a test, by hand, today\n",
    "source in a sheet": TABLE + ",,\nSynthetic data,,\n",
    "count": TABLE + "2 rows selected\nEND\n",
    "legend": TABLE + "\nFlags\n1,good\n",
    "totals": TABLE + "Total,,30\n",
    "french": "NUM_POSTE;AAAAMMJJ;gust\nA;20010101;10\nA;20010102;20\n",
    "spanish": "Indicativo;Año;Mes;Dia;gust;Hora\nA;2001;1;1;10;14:00\nA;2001;1;2;20;09:10\n",
    "any heading of dates": "station,Päivä,gust\nA,01.01.2001,10\nA,02.01.2001,20\n",
    "a row a variable": "station,date,parameter,value\nA,2001-01-01,wind,5\n"
    "A,2001-01-01,gust,10\nA,2001-01-02,gust,20\nA,2001-01-02,wind,6\n",
    "a generic heading": TABLE.replace("gust", "value"),
}  # fmt: skip


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_what_is_not_used_is_passed_over(read, write, content):
    seen = read(write(content, "A.csv"), variables=["gust"])
    assert (seen.hazard.variables, seen.values.ravel().tolist()) == (("gust",), [10, 20])
    assert seen.times.astype(str).tolist() == ["2001-01-01T00:00:00", "2001-01-02T00:00:00"]


def test_a_last_row_that_was_cut_short_is_no_closing_line(read):
    with (
        pytest.warns(CatmodWarning, match="fewer cells"),
        pytest.raises(CatmodError, match="blank"),
    ):
        read(TABLE + "A\n")


def hourly(clock):
    rows = (
        f"{station};2001-01-01;{clock(hour)};{hour + add};{hour * 7 % 5}\n"
        for station, add in (("A", 5), ("B", 6))
        for hour in range(24)
    )
    return "poste;jour_obs;kello;gust;q\n" + "".join(rows)


KEYS = {"station_column": "poste", "date_column": "jour_obs", "clock_column": "kello"}


@pytest.mark.parametrize("clock", [str, "{:02}:00:00".format, lambda hour: hour * 100])
def test_keys_name_the_columns(read, clock):
    seen = read(hourly(clock), variables=["gust"], **KEYS)
    assert seen.hazard.season.step_hours == 1
    np.testing.assert_array_equal(seen.values[0], np.arange(24)[:, None] + [5, 6])


@pytest.mark.parametrize("key", ["clock_column", "station_column"])
def test_rows_that_clash_for_want_of_a_column_name_it(read, write, key):
    keys = {name: heading for name, heading in KEYS.items() if name != key}
    with pytest.raises(CatmodError, match=f"differ in '{KEYS[key]}'.*`{key} = \"{KEYS[key]}\"`"):
        read(write(hourly(str), "A.csv"), variables=["gust"], **keys)


def test_a_clock_in_another_language_is_used_where_days_repeat(read):
    text = hourly("{:02}:00".format).replace("kello", "Tid (UTC)").replace("poste", "station")
    assert read(text, variables=["gust"]).values.shape == (1, 24, 2)


def test_where_picks_rows(read):
    text = "station,date,gust,q\nA,2001-01-01,10,01\nA,2001-01-02,90,9\nA,2001-01-03,20,2\n"
    seen = read(text, variables=["gust"], where={"q": [1, 2]}, step_hours=24)
    np.testing.assert_array_equal(seen.values.ravel(), [10, np.nan, 20])
    with pytest.raises(CatmodError, match=r"no row has good for 'q'.*01, 9, 2"):
        read(text, where={"q": "good"})


def test_words_for_a_gap(read):
    text = TABLE + "A,2001-01-03,mq\nA,2001-01-04,-9\nA,2001-01-05,15\n"
    seen = read(text, missing=["MQ", "-9"])
    np.testing.assert_array_equal(seen.values.ravel(), [10, 20, np.nan, np.nan, 15])
    with pytest.raises(CatmodError, match=r"line 4: 'gust' is 'mq'.*list it in `missing`"):
        read(text)


def test_a_trace_of_rain_is_none(read):
    seen = read("date,A\n2001-01-01,T\n2001-01-02,<0.1\n2001-01-03,2\n", units="mm")
    assert (seen.values.ravel().tolist(), seen.censored) == ([0, 0, 2], None)


@pytest.mark.parametrize(
    "options",
    [{"end": "2001-01-02"}, {"months": [1]}, {"exclude_values": [{"date": "2001-02-01"}]}],
)
def test_rows_may_clash_where_they_are_not_used(read, options):
    warnings.filterwarnings("ignore", ".*excluded 1 value")
    seen = read(TABLE + "A,2001-02-01,5\nA,2001-02-01,6\n", step_hours=24, **options)
    assert np.nansum(seen.values) == 30


@given(st.lists(st.integers(1000, 10**10), min_size=1, max_size=4), st.sampled_from(" \xa0\u202f'"))
def test_thousands_may_be_spaced(write, cents, space):
    cells = (f"{n / 100:,.2f}".replace(",", space).replace(".", ",") for n in cents)
    table = read_table(write("id;value\n" + "".join(f"a;{cell}\n" for cell in cells)))
    assert table.numbers("value").tolist() == [n / 100 for n in cents]


def test_a_download_of_several_files(read, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        archive.writestr("data/A.csv", TABLE)
        archive.writestr("data/B.csv.gz", gzip.compress(TABLE.replace("A,", "B,").encode()))
        archive.writestr("README.txt", "Synthetic")
        archive.writestr("stations.csv", "station,lon,lat\nA,1,2\nB,3,4\n")
    seen = read(path, sites=None)
    assert (seen.values[0].tolist(), seen.sites.lon.tolist()) == ([[10, 10], [20, 20]], [1, 3])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("data/C.csv", TABLE.replace("20\n", "x\n"))
    with pytest.raises(CatmodError, match=r"download.zip.data.C.csv, line 3: 'gust' is 'x'"):
        read(path)


def workbook(path, **sheets):
    """A minimal .xlsx file. In a cell (number, style), 1 is a date and 2 a percentage."""

    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        number, style = value if isinstance(value, tuple) else (value, 0)
        return f'<c s="{style}"><v>{number}</v></c>'

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    names = "".join(
        f'<sheet name="{n}" sheetId="{i + 1}" r:id="{n}"/>' for i, n in enumerate(sheets)
    )
    links = "".join(
        f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>'
        for n in sheets
    )
    percent = '<xf numFmtId="9"/>' * (", 2)" in str(sheets))
    formats = f'<xf numFmtId="0"/><xf numFmtId="14"/>{percent}'
    root = f'<Relationship Id="a" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>'
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        book.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>")
        for name, rows in sheets.items():
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            book.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            )
    return path


SHEET = [["Gusts"], [], ["station", "date", "gust"], [7, (36892, 1), 10.125], [7, (36893, 1), 20]]


def test_a_workbook_is_read_from_the_sheet_with_the_table(read, tmp_path):
    seen = read(workbook(tmp_path / "a.xlsx", notes=[["Synthetic"]], data=SHEET))
    assert (seen.sites.name, seen.values.ravel().tolist()) == (["007"], [10.125, 20])
    assert seen.times[0] == np.datetime64("2001-01-01")


def test_a_workbook_that_reads_two_ways_is_refused(read, tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=SHEET, two=[*SHEET, [7, (36894, 1), "x"]])
    with pytest.raises(CatmodError, match="any of the sheets one, two"):
        read(path)
    with pytest.raises(CatmodError, match="line 6: 'gust' is 'x'"):
        read(path, sheet="two")
    with pytest.raises(CatmodError, match=r"formatted as 5% holds 0.05"):
        read_table(workbook(path, curve=[["gust", "mdr (%)"], [30, (0.05, 2)]]))


def test_the_higher_of_a_rare_pair_of_reports_counts_towards_a_maximum(read):
    rows = [f"A,2001-01-{day + 1:02} {hour:02}:53,10\n" for day in range(9) for hour in range(24)]
    text = "station,date,gust\n" + "".join(rows) + rows[5].replace(",10", ",14")
    with pytest.warns(CatmodWarning, match="Of 1 such pair"):
        assert read(text, step_hours=24, resample="max").values[0, 0, 0] == 14
    with pytest.raises(CatmodError, match="two values for 2001-01-01T05:53"):
        read(text)
