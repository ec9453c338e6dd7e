"""Each ambiguous file names its cause, and the option that it names settles it."""

import json

import pytest

from app.files import Columns
from tests.files.helpers import as_csv, as_xlsx, read, refusal, rows_of


def test_two_candidate_columns():
    text = "prediction,forecast,actual\n1,2,3\n"
    detail = refusal("ambiguous_file", text)
    assert "'prediction', 'forecast'" in detail and "prediction_column" in detail
    assert read(text, prediction_column=" FORECAST").predictions.tolist() == [2]


@pytest.mark.parametrize(
    "content", ["prediction,outcome,outcome\n1,2,3\n", '[{"prediction": 1, "outcome": 2, "outcome": 3}]']
)
def test_a_repeated_name_cannot_be_chosen(content):
    assert "Rename" in refusal("ambiguous_file", content, outcome_column="outcome")


def test_an_exact_name_beats_a_similar_one():
    assert read("p,P,y\n1,2,3\n", prediction_column="P").predictions.tolist() == [2]


def test_one_column_is_not_both_prediction_and_outcome():
    assert "same column" in refusal("ambiguous_file", "a,b\n1,2\n", prediction_column="a", outcome_column="a")


def test_missing_columns_list_the_header():
    detail = refusal("missing_column", "Report\nestimate;outcome\n1;2\n")
    assert "'estimate', 'outcome'" in detail and "prediction_column" in detail
    assert "group_column is 'zone'" in refusal("missing_column", "pred,y\n1,2\n", group_column="zone")
    assert "No prediction column" in refusal("missing_column", "1,2\n3,4\n")


def test_only_their_own_names_make_groups_and_scales():
    pairs = read("pred,y,region,category,sigma,std,weight\n1,2,a,b,1,1,1\n")
    assert (pairs.groups, pairs.scales, pairs.columns) == (None, None, Columns("pred", "y", None, None))


def test_groups_and_scales_can_be_ignored_or_given_another_role():
    text = "pred,y,group,scale\n1,2,a,large\n"
    assert "ignore_scale" in refusal("bad_row", text)
    assert read(text, ignore_group=True, ignore_scale=True).columns == Columns("pred", "y", None, None)
    assert read(text, group_column="scale").columns == Columns("pred", "y", "scale", None)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ('pred,y\n"1,234",5\n', 1234, 1.234),
        ("pred;y\n1,234;5\n", 1234, 1.234),
        ("pred;y\n1.234;5\n", 1.234, 1234),
        ("pred\ty\n-1.234\t5\n", -1.234, -1234),
        ('[{"pred": "1,234", "y": 0.5}]', 1234, 1.234),
        (as_xlsx([["pred", "y"], ["1.234", 0.5]]), 1.234, 1234),
    ],
    ids=range(6),
)
def test_a_mark_that_nothing_settles(content, point, comma):
    detail = refusal("ambiguous_file", content, skip_bad_rows=True)
    assert "234' on " in detail and "decimal" in detail
    assert read(content, decimal="point").predictions.tolist() == [point]
    assert read(content, decimal="comma").predictions.tolist() == [comma]


@pytest.mark.parametrize(
    ("other", "expected"),
    [("0,125", 1.234), ("2,5", 1.234), ("1.000.000", 1.234), ("2.5", 1234), ("12,34,567", 1234)],
)
def test_another_cell_settles_the_mark(other, expected):
    assert read(f"pred;y\n1,234;1\n2;{other}\n").predictions[0] == expected


def test_a_point_between_commas_is_a_decimal_point():
    assert read("pred,y\n1.234,5.678\n").predictions.tolist() == [1.234]


def test_mixed_marks_name_both_lines():
    text = "pred;y\n1.5;1\n2,5;2\n"
    detail = refusal("ambiguous_file", text)
    assert "'1.5' on line 2" in detail and "'2,5' on line 3" in detail
    assert "line 2" in refusal("bad_row", text, decimal="comma")


def test_stored_numbers_ignore_the_decimal_option():
    for save in (as_xlsx, json.dumps):
        pairs = read(save([["pred", "y"], [1.234, 1], ["1.234", 1]]), decimal="comma")
        assert pairs.predictions.tolist() == [1.234, 1234]


def test_two_delimiters_that_both_fit():
    text = "forecast, kg;stock, kg\n1,5;2,5\n"
    assert "delimiter" in refusal("ambiguous_file", text, reader=rows_of)
    assert rows_of(text, delimiter=";", prediction_column="forecast, kg").predictions.tolist() == [1.5]


def test_spaces_split_only_on_request():
    text = "pred  y\n1.5   2\n"
    refusal("missing_column", text)
    assert read(text, delimiter="space").outcomes.tolist() == [2]


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Москва", "cp1251"), ("Łódź", "cp1250"), ("北京", "gbk"), ("東京", "shift_jis"), ("Muğla", "cp1254")],
)
def test_a_code_page_matters_only_for_labels(label, encoding):
    content = f"pred,y,group\n1,2,a\n1,2,{label}\n".encode(encoding)
    detail = refusal("ambiguous_file", content)
    assert "line 3" in detail and "encoding" in detail
    assert read(content, encoding=encoding).groups == ["a", label]
    assert read(content, ignore_group=True).notes == ()
    assert "line 3" in refusal("ambiguous_file", content, reader=rows_of, ignore_group=True)


def test_a_guessed_code_page_is_noted():
    pairs = read("pred,y,group\n1,2,Besançon\n".encode("cp1252"))
    assert pairs.groups == ["Besançon"] and "Windows-1252" in pairs.notes[0]


def test_two_encodings_in_one_file():
    content = "pred,y,group\n1,2,Zürich\n".encode() + "1,2,Zürich\n".encode("cp1252")
    assert "encoding" in refusal("ambiguous_file", content)
    assert "not valid utf-8" in refusal("unreadable_file", content, encoding="utf8")


def test_two_sheets():
    sheets = {"old": [["pred", "y"], [1, 2]], "new": [["pred", "y"], [3, 4]]}
    book = as_xlsx(sheets=sheets)
    assert "'old', 'new'" in refusal("ambiguous_file", book)
    assert read(book, sheet="New").predictions.tolist() == [3]
    assert "'old', 'new'" in refusal("unreadable_file", book, sheet="other")
    hidden = as_xlsx(sheets=sheets, edit=lambda book: setattr(book["new"], "sheet_state", "hidden"))
    assert read(hidden).predictions.tolist() == [1]
    assert read(hidden, sheet="new").predictions.tolist() == [3]


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_data_above_the_header(save):
    content = save([[1, 2], ["pred", "y"], [3, 4]])
    assert "set header_row to 2" in refusal("ambiguous_file", content)
    assert read(content, header_row=2).predictions.tolist() == [3]
    assert "header_row is 9" in refusal("missing_column", content, header_row=9)


def test_settings_in_a_file_are_never_ignored():
    body = {"predictions": [1], "outcomes": [2], "groups": None}
    assert "'settings'" in refusal("ambiguous_file", json.dumps({**body, "settings": {"alpha": 0.2}}))
    assert read(json.dumps({**body, "settings": {}})).groups is None
    assert "'alpha'" in read(json.dumps({**body, "alpha": 0.2})).notes[0]
    assert "'settings'" in read('[{"pred": 1, "y": 2, "settings": {"alpha": 0.2}}]').notes[0]


def test_two_lists_of_records():
    records = [{"pred": 1, "y": 2}]
    assert "'train', 'test'" in refusal("ambiguous_file", json.dumps({"train": records, "test": records}))


def test_labels_that_differ_only_in_case_stay_apart_with_a_note():
    pairs = read("pred,y,group\n1,2,eu\n1,2,us\n1,2,EU\n")
    assert pairs.groups == ["eu", "us", "EU"] and "'eu' and 'EU'" in pairs.notes[0]


def test_a_header_in_another_code_page():
    content = "Прогноз;y\n1;2\n".encode("cp1251")
    assert "set encoding" in refusal("missing_column", content, prediction_column="Прогноз")
    assert read(content, prediction_column="Прогноз", encoding="cp1251").predictions.tolist() == [1]
