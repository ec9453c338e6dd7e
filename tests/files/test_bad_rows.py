"""A bad row is refused by its place in the file, or skipped and counted."""

import datetime
import json
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.files.helpers import as_csv, as_parquet, as_xlsx, read, refusal


@pytest.mark.parametrize(
    "cell",
    [
        "",
        " ",
        "NA",
        "nan",
        "-inf",
        "1e101",
        "1e999",
        "#N/A",
        "12%",
        "$5",
        "1_0",
        "0x1",
        "1 2",
        "1,2,3",
        "true",
    ],
)
def test_a_bad_number(cell):
    text = as_csv([["Title"], ["pred", "y"], [1.5, 2], [], [3, cell], [4, 5]])
    detail = refusal("bad_row", text)
    assert "line 5: column 'y'" in detail and "skip_bad_rows" in detail
    pairs = read(text, skip_bad_rows=True)
    assert (pairs.outcomes.tolist(), pairs.skipped_rows, pairs.where(1)) == ([2, 5], 1, "line 6")
    assert "line 5" in pairs.notes[0]


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ('pred,y,note\n1,2,"a\nb"\n3,,c\n', "line 4"),
        ("pred,y\r\n1,2\r\n3\r\n", "line 3: the row has 1 field and"),
        ("pred,y\n1,2\n3,5,4\n", "line 3: the row has 3 fields"),
        ("pred,y,note\n1,2,\n3,5,4,\n", "line 3: the row has 4 fields"),
        ("pred,y,note\n1,2,a\n,,b\n", "line 3"),
        ("pred,y\nkg,kg\n1,2\n", "line 2"),
        (as_xlsx([[], [None, "pred", "y"], [None, 1, 2], [], [None, 3]]), "row 5 of sheet 'data'"),
        (as_xlsx([["pred", "y"], [1, 2], ["#N/A", "#DIV/0!"]]), "row 3 of sheet 'data'"),
        (as_xlsx([["pred", "y"], [1, 2], [datetime.date(2024, 5, 1), 2]]), "'2024-05-01'"),
        (as_xlsx([["pred", "y"], [1, 2], ["=A2", "=B2"]]), "UNCALCULATED FORMULA"),
        (as_xlsx([["pred", "y", "group"], [1, 2, "a"], [3, 4, "=C2"]]), "UNCALCULATED FORMULA"),
        (as_parquet({"pred": [1, None], "y": [2, 3]}), "row 2"),
        ('\n{"pred": 1, "y": 2}\n\n{"pred": NaN, "y": 2}\n', "line 4"),
        ('[{"pred": 1, "y": 2}, {"pred": 3}]', "record 2"),
        ('[{"pred": 1, "y": 2}, 7]', "record 2: it is not a JSON object"),
        ('[["pred", "y"], [1, 2], [3]]', "record 3: it is not a list"),
        ('{"pred": [1, [3]], "y": [2, 4]}', "row 2"),
        ('{"pred": [1, true], "y": [2, 4]}', "row 2"),
        ('{"pred": {"a": 1, "b": 3}, "y": {"a": 2}}', "row 2"),
    ],
    ids=range(19),
)
def test_each_format_names_the_place(content, place):
    assert place in refusal("bad_row", content)
    pairs = read(content, skip_bad_rows=True)
    assert (pairs.predictions.tolist(), pairs.outcomes.tolist(), pairs.skipped_rows) == ([1], [2], 1)


def test_the_first_bad_row_is_named_whatever_its_column():
    detail = refusal("bad_row", "pred,y\n1,2\n1,x\nx,2\n")
    assert "line 3" in detail and "2 of 3" in detail


def test_skipping_every_row_is_refused():
    assert "quotation marks" in refusal("bad_row", "pred,y\n1,5,2,5\n3,5,4,5\n", skip_bad_rows=True)


@pytest.mark.parametrize("scale", ["0", "-1", "1e-101", "1e101", ""])
def test_a_bad_scale(scale):
    assert "line 3: column 'scale'" in refusal("bad_row", f"pred,y,scale\n1,2,1\n1,2,{scale}\n")


@pytest.mark.parametrize("label", ["", "  ", "a\0", "x" * 257])
def test_a_bad_label(label):
    assert "line 3: column 'group'" in refusal("bad_row", f"pred,y,group\n1,2,{'x' * 256}\n1,2,{label}\n")


def test_a_group_that_first_appears_late_is_not_ignored():
    records = [{"pred": 1, "y": 2}] * 3000 + [{"pred": 3, "y": 4, "group": "a"}]
    assert "record 1: column 'group' is empty" in refusal("bad_row", json.dumps(records))
    assert read(json.dumps(records), skip_bad_rows=True).where(0) == "record 3001"


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
def test_a_row_of_totals_is_not_a_pair(save):
    table = [["shop", "pred", "y"], ["a", 1, 2], ["b", 3, 4]]
    assert "totals" in refusal("bad_row", save([*table, ["Total:", 4, 6]]))
    assert read(save([*table, ["Total", 9, 6]])).predictions.tolist() == [1, 3, 9]
    assert read(save([*table, ["c", 4, 6]])).predictions.tolist() == [1, 3, 4]


def test_true_and_false_outcomes_and_numeric_labels_agree_across_formats():
    table = [["pred", "y", "group"], [0.5, True, 7], [0.25, False, 8]]
    columns = {name: cells for name, *cells in zip(*table, strict=True)}
    for content in (as_csv(table), as_xlsx(table), json.dumps(table), as_parquet(columns)):
        pairs = read(content)
        assert (pairs.outcomes.tolist(), pairs.groups) == ([1, 0], ["7", "8"])


def test_parquet_types():
    columns = {"pred": [Decimal("1.100")], "y": pa.array([0.5], pa.float32()), "group": [2**63 - 1]}
    pairs = read(as_parquet(columns), decimal="comma")
    assert (pairs.predictions[0], pairs.outcomes[0], pairs.groups) == (1.1, 0.5, [str(2**63 - 1)])
    for kind in (pa.timestamp("ns"), pa.duration("s")):
        refusal("bad_row", as_parquet({"pred": pa.array([5], kind), "y": [1]}))
    assert "lists" in refusal("unreadable_file", as_parquet({"pred": [[1.0]], "y": [1]}))


def test_messages_stay_short_and_on_one_line():
    names = [f"\U000e0001\n{n}" * 60 for n in range(300)]
    assert "\n" not in refusal("missing_column", as_csv([names, names]), prediction_column=names[0][:-1])
    text = as_csv([["pred", names[0]], [1, names[1]]])
    assert "\n" not in refusal("bad_row", text, outcome_column=names[0])
