import pandas as pd
import pytest

from tests.files.helpers import as_csv, as_xlsx, in_every_format, preview_of, refusal

TABLE = [["shop", "guess", "sold"], ["a", 1.5, 2], ["b", 2.5, None], ["c", 3.5, 4]]
FRAME = pd.DataFrame(TABLE[1:], columns=TABLE[0], dtype=object)
FORMS = [
    *in_every_format(TABLE),
    as_csv([["Sales"], [], *TABLE], delimiter=";"),
    *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split")),
]


@pytest.mark.parametrize("content", FORMS, ids=range(len(FORMS)))
def test_unknown_headers(content):
    seen = preview_of(content)
    assert (seen.header, seen.rows, seen.row_count) == (TABLE[0], [["a", "1.5", "2"], ["b", "2.5", ""]], 3)
    assert seen.headers == {} and "prediction_column" in seen.problems["prediction"]
    chosen = preview_of(content, prediction_column="guess", outcome_column="sold", group_column="zone")
    assert (chosen.headers, list(chosen.problems)) == ({"prediction": "guess", "outcome": "sold"}, ["group"])


def test_an_unnamed_index_does_not_hide_the_header():
    assert preview_of(FRAME.to_csv()).header == ["", *TABLE[0]]


def test_the_roles_follow_the_kind_of_file():
    text = "id,pred,forecast,actual\na,1,2,3\n"
    seen = preview_of(text)
    assert seen.headers == {"outcome": "actual", "id": "id"} and "'forecast'" in seen.problems["prediction"]
    assert preview_of(text, kind="outcomes").problems == {}


def test_rival_sheets_are_listed():
    book = as_xlsx(sheets={"old": [["pred", "y"], [1, 2]], "new": [["pred", "y"], [3, 4]]})
    assert (preview_of(book).sheet, preview_of(book).sheets) == ("old", ["old", "new"])
    assert preview_of(book, sheet="new").rows == [["3", "4"]]


def test_only_what_is_no_table_is_refused():
    assert "encoding" in preview_of(as_csv([["a", "b"], ["Тверь", 1]]).encode("cp1251")).notes[0]
    assert preview_of("a,b\n").rows == []
    refusal("unsupported_file", b"%PDF-1.7", reader=preview_of)
