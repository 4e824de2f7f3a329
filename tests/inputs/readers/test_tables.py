import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catmod import CatmodError, CatmodWarning, read_table, read_text
from catmod.inputs.readers import files, open_text

CLEAN = "station,lon,value\n007,8.25,1234.5\nGörlitz,-9.5,0.25\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "german thousands": "station;lon;value\n007;8,25;1.234,5\nGörlitz;−9,5;0,25\n",
    "english thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands": CLEAN.replace("1234.5", "1\u00a0234.5"),
    "exponents": CLEAN.replace("1234.5", "+1.2345E+03"),
    "blank separated": CLEAN.replace(",", "   "),
    "padded and quoted": 'station, lon, value\n"007", "8.25", 1234.5 \n Görlitz, -9.5, 0.25\n',
    "titles": "sep=,\nGusts, by day, 2001\nStation,all,\n\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("\nG", "\n# moved, 2003\nG"),
    "empty rows": CLEAN.replace("\nG", "\n\n,,\n  \nG") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "joined files": CLEAN.replace("\nG", "\nstation,lon,value\nG"),
    "headings": CLEAN.replace("station,lon,value", "# STATION ,Lon (°E),Value"),
    "row of units": CLEAN.replace("value\n", "value\n,degrees_east,m s-1\n"),
}


@pytest.mark.parametrize("way", ["bom", "utf-16 unmarked", "crlf", "cr", "gzip", "xz", "zip"])
def test_text_reads_the_same_however_it_was_saved(write, way):
    path = write(SAVED_AS[way])
    assert read_text(str(path)) == CLEAN.rstrip("\n")
    assert CLEAN.startswith(start := read_text(path, 10)) and 5 <= len(start) <= 10
    with open_text(path) as lines:
        assert list(lines) == CLEAN.splitlines(keepends=True)


def test_a_limit_refuses_a_file_and_a_stream_names_one_that_is_cut_short(write):
    packed = gzip.compress(CLEAN.encode("cp1252") * 100)
    assert read_text(write(packed), max_bytes=100 * len(CLEAN)).count("Görlitz") == 100
    with pytest.raises(CatmodError, match="GB of text"):
        read_text(write(packed), max_bytes=100 * len(CLEAN) - 1)
    with pytest.raises(CatmodError, match="cut short"), open_text(write(packed[:-9])) as lines:
        list(lines)


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(write, content):
    table = read_table(write(content))
    assert table.text("station").tolist() == ["007", "Görlitz"]
    assert table.numbers("longitude", "lon").tolist() == [8.25, -9.5]
    assert table.numbers("value").tolist() == [1234.5, 0.25]


def test_a_code_page_is_assumed_aloud_and_only_where_it_matters(write):
    table = read_table(write(CLEAN.encode("cp1252")))
    assert table.numbers("lon").tolist() == [8.25, -9.5]
    with pytest.warns(CatmodWarning, match="Windows-1252"):
        assert table.text("station")[1] == "Görlitz"


@pytest.mark.parametrize("cell", ["a", '"a\nb"'], ids=["plain", "two-line cell"])
def test_a_fault_names_the_line_of_the_file(write, cell):
    content = f"Title\n\nname,value\n{cell},1\n\nb,oops\n"
    line = content.split("\n").index("b,oops") + 1
    with pytest.raises(CatmodError, match=f"table.csv, line {line}: 'value' is 'oops'"):
        read_table(write(content)).numbers("value")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name,value\n", "no rows"),
        ("name,size\na,1\n", "no column 'value'.*name, size"),
        ("name,value,value\na,1,2\n", "two columns are named"),
        ("name,Value,VALUE\na,1,2\n", "both 'Value' and 'VALUE'"),
        ("name,value\na,1\nb,2,5\nc,3\n", "line 3: 3 cells, but the header has 2"),
        ('name,value\na,1\n"b,2\nc,3\n', "line 3: a quote is never closed"),
        ("name,value\na,\n", "line 2: 'value' is blank"),
        ("name,value\na,inf\n", "not a number"),
        ("name,value\na,1\nTotal,1\n", "line 3: the last row is a 'Total'"),
        ("name;value\na;1,5\nb;2.5\nc;3,5\n", "line 3: 'value' is '2.5'"),
        ("name;value\na;1.234\n", "could be 1234 or a number with three decimals"),
        ('name,value\na,"1,234"\n', "could be 1234"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped(**{"[Content_Types].xml": ""}), "cannot read the workbook"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (b"PAR1 and no more", "cannot read this Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a table"),
    ],
    ids=lambda case: case[:24] if isinstance(case, str) else "bytes",
)
def test_a_bad_table_is_refused_with_the_cause(write, content, message):
    with pytest.raises(CatmodError, match=message):
        read_table(write(content)).numbers("value")


def test_an_ambiguous_number_is_settled_by_evidence_or_by_the_option(write):
    assert read_table(write("name;value;share\na;1.234;0,5\n")).numbers("value") == [1234]
    assert read_table(write("name;value;share\na;1.234;0.5\n")).numbers("value") == [1.234]
    path = write("name;value\na;1,234\n")
    assert read_table(path).numbers("value", within=(-90, 90)) == [1.234]
    assert read_table(path, decimal=".").numbers("value") == [1234]


def test_cells_may_hold_another_separator(write):
    content = "lon,lat,perils\n" + "8,50,WEC;WTC;WSS\n" * 3
    table = read_table(write(content), expect=("lon", "lat"))
    assert table.text("perils").tolist() == ["WEC;WTC;WSS"] * 3


def test_gaps_and_bounds(write):
    table = read_table(write("name,value\na,NA\nb,\nc,#N/A\nd,-3\n"))
    np.testing.assert_array_equal(table.numbers("value", blanks=True), [np.nan] * 3 + [-3])
    with pytest.raises(CatmodError, match="line 5: 'value' is -3, but must be from 0 upward"):
        table.numbers("value", blanks=True, within=(0, np.inf))


def test_a_row_that_ends_early_is_padded_aloud(write):
    with pytest.warns(CatmodWarning, match="1 row.*line 3"):
        table = read_table(write("name,a,b\nx,1,2\ny,3\nz,4,5\n"))
    np.testing.assert_array_equal(table.numbers("b", blanks=True), [2, np.nan, 5])


def test_text_that_unpacks_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(files, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(CatmodError, match="GB of text"):
        read_table(write(gzip.compress(CLEAN.encode() * 100)))


@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", "."), None]),
)
def test_numbers_that_pandas_wrote_come_back_exactly(tmp_path, values, style):
    frame = pd.DataFrame({"name": 'a "b", c', "value": [0.5, *values]})
    path = tmp_path / "table"
    if style:
        frame.to_csv(path, sep=style[0], decimal=style[1], index=False)
    else:
        frame.to_parquet(path)
    table = read_table(path)
    assert table.numbers("value").tolist() == frame.value.tolist()
    assert set(table.text("name")) == {'a "b", c'}


@pytest.mark.filterwarnings("ignore::catmod.CatmodWarning")
@given(st.text('dateslon,;"\t \n\r#.-12', max_size=60) | st.binary(max_size=60))
def test_any_content_is_read_or_refused_without_a_traceback(write, content):
    try:
        table = read_table(write(content))
    except CatmodError as error:
        assert "table.csv" in str(error)
    else:
        assert len(table) > 0


def test_percent_signs_in_cells_are_refused_with_the_fix(tmp_path):
    (tmp_path / "curve.csv").write_text("gust,MDR\n30,0.2%\n")
    with pytest.raises(CatmodError, match=r"line 2.*head the column 'MDR \(%\)'"):
        read_table(tmp_path / "curve.csv").numbers("mdr")
