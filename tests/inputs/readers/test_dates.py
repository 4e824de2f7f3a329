import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catmod import CatmodError, read_table
from catmod.inputs.readers.dates import read_times


@pytest.fixture
def times(write):
    def times(*cells, header="date", date_format=None):
        rows = "".join(f"A;{cell}\n" for cell in cells)
        return read_times(read_table(write(f"station;{header}\n{rows}")), date_format)

    return times


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:00Z",
        "%Y/%m/%d %H:%M",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%a, %B %d, %Y %H:%M",
    ],
)
@settings(max_examples=10)
@given(st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1)))
def test_spellings_come_back_as_written(times, spelling, moment):
    moments = [moment.replace(second=0, microsecond=0), datetime.datetime(1999, 12, 26)]
    assert times(*(m.strftime(spelling) for m in moments)).tolist() == moments


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("Year;Month;Day", "1999;12;26", "1999-12-26"),
        ("YYYY;MM;DD;HH", "1999;Dec;25;24", "1999-12-26"),
        ("year;month;day;hour;minute", "1999;12;26;6;30", "1999-12-26T06:30"),
        ("date;time", "1999-12-26;0630", "1999-12-26T06:30"),
        ("date;hour", "1999-12-26 06:00;6", "1999-12-26T06:00"),
        ("observed on", "1999-12-26", "1999-12-26"),
    ],
)
def test_times_split_over_columns(times, header, cell, expected):
    assert times(cell, header=header) == np.datetime64(expected)


@pytest.mark.parametrize(
    ("cells", "message", "date_format", "first"),
    [
        (["01/02/2001"], 'day or the month first.*"%d/%m/%Y"', "%d/%m/%Y", "2001-02-01"),
        (["26/12/48"], "two-digit year", "%d/%m/%y", "1948-12-26"),
        (["36520"], 'date_format = "excel"', "excel", "1999-12-26"),
    ],
)
def test_an_ambiguous_date_names_the_option_that_settles_it(
    times, cells, message, date_format, first
):
    with pytest.raises(CatmodError, match=f"line 2: .*{message}"):
        times(*cells)
    assert times(*cells, date_format=date_format)[0] == np.datetime64(first)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("2001-02-29", "is not a date"),
        ("2001-01-01 25:00", "is not a date"),
        ("12/26/1999", "has the month first"),
        ("", "is blank"),
    ],
)
def test_an_impossible_date_is_refused(times, cell, message):
    with pytest.raises(CatmodError, match=f"line 3: .*{message}"):
        times("26/12/1999", cell)


def test_hours_move_to_utc_but_days_keep_their_date(times):
    hourly = times("2001-03-25T01:00+01:00", "2001-03-25T03:00+02:00")
    assert hourly.astype(str).tolist() == ["2001-03-25T00:00:00", "2001-03-25T01:00:00"]
    daily = times("2001-03-25T00:00+01:00", "2001-03-26T00:00+02:00")
    assert daily.astype(str).tolist() == ["2001-03-25T00:00:00", "2001-03-26T00:00:00"]
