import tracemalloc

import numpy as np
import pytest

from catmod import CatmodError, CatmodWarning, read_table
from catmod.inputs.readers.tables import sheet_of
from tests.inputs.readers.spreadsheets import ods, xlsx

pytestmark = pytest.mark.filterwarnings("error::catmod.CatmodWarning")
ROWS = [["lon", "lat", "value"], [8, 50, 100]]


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "=B2*2"])
def test_an_error_or_an_uncalculated_formula_is_refused_with_its_cell(tmp_path, cell):
    path = xlsx(tmp_path / "a.xlsx", book=[[], *([None, *row] for row in [*ROWS, [9, 51, cell]])])
    with pytest.raises(CatmodError, match=r"line 4: 'value' is .*cell D4 of 'book'") as caught:
        read_table(path).numbers("value", blanks=True)
    assert cell in str(caught.value)


def test_a_formula_gives_its_value_unless_that_is_only_a_placeholder(tmp_path):
    rows = [*ROWS, [9, 51, ("=C2*2", 200)], [9, 52, ("=A1", "")], [9, 53, ("=C2-C2", 0)]]
    found = read_table(xlsx(tmp_path / "a.xlsx", book=rows)).numbers("value", blanks=True)
    np.testing.assert_array_equal(found, [100, 200, np.nan, 0])
    path = xlsx(tmp_path / "a.xlsx", '<calcPr fullCalcOnLoad="1"/>', book=rows)
    with pytest.raises(CatmodError, match=r"cell C5.*save it"):
        read_table(path).numbers("value", blanks=True)


def test_an_open_document_keeps_its_errors_too(tmp_path):
    assert read_table(ods(tmp_path / "a.ods", ROWS)).numbers("value").tolist() == [100]
    with pytest.raises(CatmodError, match=r"'#DIV/0!'.*cell C3"):
        read_table(ods(tmp_path / "a.ods", [*ROWS, [9, 51, "#DIV/0!"]])).numbers(
            "value", blanks=True
        )


@pytest.mark.parametrize("far", ["Z1048576", "XFD1048576", "XFD900"])
def test_a_far_cell_costs_nothing(tmp_path, far):
    path = xlsx(tmp_path / "a.xlsx", book=ROWS, notes=[["Synthetic"], {far: "x"}])
    tracemalloc.start()
    table = read_table(path)
    with pytest.warns(CatmodWarning, match=f"cell {far} of the sheet 'book'"):
        beside = read_table(xlsx(path, book=[*ROWS, {far: 1}]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert table.numbers("value").tolist() == beside.numbers("value").tolist() == [100]
    assert list(sheet_of(table).others) == ["notes"]


def test_an_unknown_unit_in_a_row_of_units_is_kept(write):
    table = read_table(write("gust (m/s),ratio,id\nm/s,ppt,-\n20,0,1\n30,0.5,1\n"))
    assert table.columns == ("gust (m/s)", "ratio (ppt)", "id")
