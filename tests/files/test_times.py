"""A timestamp column, in each format's own way and in people's."""

import calendar
import json
import math
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest

from tests.files.helpers import as_csv, as_parquet, as_xlsx, observations_of, refusal

MOMENTS = [datetime(2024, 1, 31, 21, 5), datetime(2023, 2, 1, 0, 30), datetime(2023, 12, 3, 12, 0)]
SECONDS = [calendar.timegm(moment.timetuple()) for moment in MOMENTS]
MIDNIGHTS = [seconds - seconds % 86400 for seconds in SECONDS]


def table_of(cells):
    return [["pred", "y", "timestamp"], *([1.5, 2, cell] for cell in cells)]


def times_of(cells, save=as_csv, **options):
    return observations_of(save(table_of(cells)), **options).timestamps.tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S.000000000", "%Y-%m-%d %H:%M:%S UTC"),
        *("%Y%m%dT%H%M%S", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y, %H:%M:%S"),
        *("%d-%b-%Y %H:%M", "%B %d, %Y %I:%M%p", " %Y-%m-%d %H:%M:%S+00 ", "%d/%m/%Y %H:%M +0000"),
    ],
)
def test_written_times(form):
    assert times_of([moment.strftime(form) for moment in MOMENTS]) == SECONDS


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%d %b %Y"])
def test_written_dates(form):
    assert times_of([moment.strftime(form) for moment in MOMENTS]) == MIDNIGHTS


@pytest.mark.parametrize("save", [as_csv, as_xlsx, json.dumps])
@pytest.mark.parametrize("unit", [1, 1.0, 10**3, 10**6, 10**9])
def test_epoch_times_in_any_unit(save, unit):
    assert times_of([seconds * unit for seconds in SECONDS], save) == pytest.approx(SECONDS, abs=1e-6, rel=0)


def test_forms_can_be_mixed_and_cells_empty():
    times = times_of(["2024-01-31T22:05:00+01:00", "2023-02-01 00:30", SECONDS[2], "", "NA", " "])
    assert times[:3] == SECONDS and all(map(math.isnan, times[3:]))
    assert all(map(math.isnan, times_of([None, None], as_xlsx)))


def test_each_formats_own_type():
    assert times_of(MOMENTS, as_xlsx) == SECONDS
    assert times_of([moment.date() for moment in MOMENTS], as_xlsx) == MIDNIGHTS
    frame = pd.DataFrame({"pred": 1.5, "y": 2, "timestamp": MOMENTS})
    zoned = frame.assign(timestamp=frame["timestamp"].dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata"))
    legacy = as_parquet(frame, use_deprecated_int96_timestamps=True)
    for content in (frame.to_parquet(), zoned.to_parquet(), zoned.to_csv(), legacy):
        assert observations_of(content).timestamps.tolist() == SECONDS
    days = as_parquet({"pred": [1, 1], "y": [2, 2], "timestamp": pa.array([date(2024, 1, 31), None])})
    assert observations_of(days).timestamps.tolist() == pytest.approx([MIDNIGHTS[0], math.nan], 0, 0, True)


@pytest.mark.parametrize(
    "cell",
    [45322, 2024, 7, 202401310930, 20240131093000, 20241399, -5, "soon", "09:30", "31/02/2024", "9999-12-31"],
)
def test_what_is_no_time_is_a_bad_row(cell):
    for save in (as_csv, as_xlsx):
        content = save(table_of(["2024-01-31", cell]))
        assert " 3" in refusal("bad_row", content, reader=observations_of)
        assert observations_of(content, skip_bad_rows=True).timestamps.tolist() == MIDNIGHTS[:1]


def test_a_day_and_month_that_could_be_swapped():
    cells = ["03/03/2023", "01/02/2023"]
    detail = refusal("ambiguous_file", as_csv(table_of(cells)), reader=observations_of, skip_bad_rows=True)
    assert "'01/02/2023' on line 3" in detail and "date_order" in detail
    assert times_of(cells, date_order="DMY")[1] == MIDNIGHTS[1]
    assert times_of(cells, date_order="mdy")[1] == calendar.timegm((2023, 1, 2, 0, 0, 0))
    assert times_of(cells[:1]) == [calendar.timegm((2023, 3, 3, 0, 0, 0))]
    assert times_of(["2023-02-01", "2023/02/01"], date_order="dmy") == [MIDNIGHTS[1]] * 2


def test_a_short_year_could_be_first():
    assert "'ymd'" in refusal("ambiguous_file", as_csv(table_of(["24/01/31"])), reader=observations_of)
    assert (
        times_of(["24/01/31"], date_order="ymd") == times_of(["31/01/24"], date_order="dmy") == MIDNIGHTS[:1]
    )


def test_two_orders_in_one_file():
    content = as_csv(table_of(["31/01/2024", "01/30/2024"]))
    detail = refusal("ambiguous_file", content, reader=observations_of)
    assert "line 2" in detail and "line 3" in detail
    assert "line 3" in refusal("bad_row", content, reader=observations_of, date_order="dmy")
