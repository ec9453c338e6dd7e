"""POST C/predict/file gives predict's answers beside the file's own cells."""

import csv
import io

import numpy as np
import pytest

from tests.harness.remote import Remote, noisy_pairs, ok, refused

NEW = ["point", "lower", "upper", "venn_abers_lower", "venn_abers_upper", "flags"]


def send(remote, text, **options):
    return remote.client.post(f"{remote.path}/predict/file", files={"file": text.encode()}, data=options)


def rows_of(response, delimiter=","):
    assert response.status_code == 200, response.text
    return list(csv.reader(io.StringIO(response.content.decode("utf-8-sig")), delimiter=delimiter))


def cells_of(result):
    numbers = [result["point"], *result["interval"].values(), *result["venn_abers"].values()]
    return [*("" if number is None else repr(number) for number in numbers), " ".join(result["flags"])]


def test_the_answers_are_those_of_predict_and_text_stays_text(remote):
    remote.calibrate(*noisy_pairs(200), groups=["007", "Zürich"] * 100)
    text = "=note,guess,shop,scale\n=1+1,2.50,007,large\n@x,-30,Zürich,\n"
    asked = {"alpha": 0.2, "interval_type": "upper"}
    response = send(remote, text, prediction_column="guess", group_column="shop", **asked)
    first, second = map(cells_of, remote.results([2.5, -30], groups=["007", "Zürich"], **asked))
    assert rows_of(response) == [
        ["'=note", "guess", "shop", "scale", *NEW],
        ["'=1+1", "2.50", "007", "large", *first],
        ["'@x", "-30", "Zürich", "", *second],
    ]
    assert (first[1], second[-1]) == ("", "extrapolated")
    assert response.content.startswith(b"\xef\xbb\xbf")
    assert response.headers["content-disposition"] == f'attachment; filename="{remote.name}-intervals.csv"'
    assert (response.headers["x-version"], response.headers["x-rows"]) == ("1", "2")


def test_the_file_keeps_its_marks_and_skipped_rows_are_counted(remote):
    remote.calibrate(*noisy_pairs(50))
    response = send(remote, "prediction;point\n2,5;a\nsoon;b\n", skip_bad_rows="true", prefix="sccp_")
    answer = [cell.replace(".", ",") for cell in cells_of(remote.results([2.5])[0])]
    header = ["prediction", "point", *(f"sccp_{name}" for name in NEW)]
    assert rows_of(response, ";") == [header, ["2,5", "a", *answer]]
    assert response.content.startswith(b"prediction")
    assert response.headers["x-skipped-rows"] == "1"


def test_ids_are_recorded_only_when_named(remote):
    remote.calibrate(*noisy_pairs(50))
    rows_of(send(remote, "id,prediction\na,1\nb,2\n"))
    assert remote.describe()["n_pending"] == 0
    rows_of(send(remote, "id,prediction\na,1\nb,2\n", id_column="id"))
    again = send(remote, "id,prediction\na,1\nb,3\n", id_column="id")
    assert again.headers["x-conflicting-ids"] == "1"
    assert remote.outcomes(["a", "b"], [1.0, 2.0])["accepted"] == 2


def test_an_outcome_belongs_to_the_time_in_the_file(remote):
    remote.calibrate(*noisy_pairs(50))
    rows_of(send(remote, "id,prediction,at\na,1,2024-03-01T10:00\n", id_column="id", timestamp_column="at"))
    remote.outcomes(["a"], [1.0])
    assert [day["date"] for day in remote.monitor()["by_day"]] == ["2024-03-01"]


def test_a_band_is_read_where_the_calibrator_has_one(remote):
    x, y = noisy_pairs(200)
    band = {"band_lowers": x - 1 - x / 10, "band_uppers": x + 1 + x / 10}
    ok(remote.post("calibrate", predictions=x, outcomes=y, **band, settings={"method": "smooth"}))
    [result] = remote.results([5.0], band_lowers=[1.0], band_uppers=[7.0])
    assert rows_of(send(remote, "prediction,band_lower,band_upper\n5,1,7\n"))[1][3:] == cells_of(result)
    assert "band_lower_column" in refused(send(remote, "prediction\n5\n"), 422, "band_lowers_required")


@pytest.mark.parametrize(
    ("text", "options", "code", "cure"),
    [
        ("id,prediction\na,1\n", {}, "scales_required", "scale_column"),
        ("id,prediction,scale,Lower\na,1,1,0\n", {}, "column_exists", "prefix"),
        ("id,prediction,scale\na,1,1\nb,soon,1\n", {}, None, "line 3"),
        ("id,prediction,scale\na,1,1\n", {"alpha": "90"}, "invalid_request", "use 0.1"),
        ("id,prediction,scale\na,1,1\n", {"alhpa": "0.1"}, "unknown_field", "alpha"),
        ("id,prediction,scale,t\na,1,1,2999-01-01\n", {"timestamp_column": "t"}, None, "line 2"),
        ("id,prediction,scale,g\na,1,1,x\n", {"group_column": "g"}, "groups_unexpected", "no groups"),
    ],
)
def test_a_refusal_names_the_cure_and_records_nothing(remote, text, options, code, cure):
    remote.calibrate(*noisy_pairs(30), scales=np.ones(30))
    assert cure in refused(send(remote, text, id_column="id", **options), 422, code).replace("Line", "line")
    assert remote.describe()["n_pending"] == 0


def test_more_rows_than_a_request_may_have_point_to_the_command(remote):
    remote.calibrate(*noisy_pairs(30))
    assert "sccp predict" in refused(
        send(remote, "prediction\n" + "1\n" * 100_001), 413, "too_many_predictions"
    )


def test_an_unknown_calibrator(api):
    refused(send(Remote(api, "never-made"), "prediction\n1\n"), 404)
