"""The three forms of predict's answers: a table for people, CSV and JSON."""

import codecs
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO, cast

from . import disk, display
from .connection import Reply
from .failures import CommandError, Exit, misuse

if TYPE_CHECKING:
    from ..files import FileRows

COLUMNS = ("point", "lower", "upper", "venn_abers_lower", "venn_abers_upper", "flags")
_ROWS_SHOWN = 1000
_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", ".json", ".jsonl", ".ndjson")


@dataclass(frozen=True)
class Sheet:
    """The cells that the results go beside, and the marks that they are written with."""

    header: list[str]
    rows: Sequence[tuple[str, ...]]
    delimiter: str = ","
    decimal: str = "."


def check_suffix(output: str | None, *, as_json: bool) -> None:
    """Refuse a name that promises another format than the one written."""
    suffix = Path(output or "").suffix.lower()
    if suffix in ({*_NOT_CSV, ".csv", ".tsv"} - {".json"} if as_json else _NOT_CSV):
        raise misuse(f"--output cannot be {suffix} here: use .csv or .tsv, or .json together with --json.")


def new_header(sheet: Sheet, prefix: str) -> list[str]:
    header = [prefix + name for name in COLUMNS]
    for name in sheet.header:
        if name.casefold() in map(str.casefold, header):
            detail = f"The file already has a column {name!r}. Set the new ones apart, as by --prefix sccp_."
            raise CommandError(Exit.REFUSED, "column_exists", detail)
    return header


def origin(about: Reply) -> str:
    level = display.level(about["alpha"], about["interval_type"])
    return f"{level} from version {about['version']} of '{about['name']}'."


def show(about: Reply, columns: dict[str, Any], answers: Iterator[Reply]) -> None:
    labels = [name for name in ("ids", "groups") if name in columns]
    rows = [
        [*(columns[name][index] for name in labels), *_readable(float(columns["predictions"][index]), answer)]
        for index, answer in enumerate(islice(answers, _ROWS_SHOWN))
    ]
    more = sum(1 for _ in answers)
    header = [*(name[:-1] for name in labels), "prediction", *COLUMNS[:3], "Venn-Abers", "flags"]
    display.say(origin(about))
    display.print_table(header, rows, left=(*range(len(labels)), len(header) - 1))
    if more:
        display.say(f"... and {more:,} more. --output FILE writes them all.")


def _readable(prediction: float, answer: Reply) -> list[str]:
    *values, flags = _cells(answer)
    digits = display.digits_for(values)
    point, lower, upper, least, most = (
        missing if value is None else display.number(value, digits)
        for value, missing in zip(values, ("", "-inf", "inf", "-inf", "inf"), strict=True)
    )
    return [repr(prediction).removesuffix(".0"), point, lower, upper, f"{least} to {most}", flags]


def _cells(answer: Reply) -> tuple[Any, ...]:
    interval, venn_abers = answer["interval"], answer["venn_abers"]
    ends = interval["lower"], interval["upper"], venn_abers["lower"], venn_abers["upper"]
    return answer["point"], *ends, " ".join(answer["flags"])


def write_table(
    file: BinaryIO, name: str | None, sheet: Sheet, header: list[str], answers: Iterable[Reply]
) -> None:
    """UTF-8. Excel reads that only after a byte-order mark, so a saved file that needs one gets one."""
    from ..files import write_csv

    suffix, delimiter = Path(name or "").suffix.lower(), sheet.delimiter
    if suffix == ".tsv":
        delimiter = "\t"
    elif suffix == ".csv" and delimiter not in ",;":
        delimiter = ";" if sheet.decimal == "," else ","
    cells = chain(sheet.header, header, chain.from_iterable(sheet.rows))
    if disk.is_named(name) and not all(map(str.isascii, cells)):
        file.write(codecs.BOM_UTF8)
    rows = (row + _cells(answer) for row, answer in zip(sheet.rows, answers, strict=True))
    stream = cast(TextIO, codecs.getwriter("utf-8")(file))
    write_csv(stream, [*sheet.header, *header], rows, delimiter=delimiter, decimal=sheet.decimal)


def write_json(
    file: BinaryIO, about: Reply, columns: dict[str, Any], answers: Iterable[Reply], table: "FileRows | None"
) -> None:
    """One reply for all batches, with the columns that were sent, since rows may have been skipped."""
    file.write(b'{"results": [')
    for index, answer in enumerate(answers):
        file.write(b", " * (index > 0) + json.dumps(answer).encode())
    rest = {**about, **columns, "skipped_rows": 0 if table is None else table.skipped_rows}
    file.write(b"], " + json.dumps(rest, default=list).encode()[1:] + b"\n")
