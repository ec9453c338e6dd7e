"""`sccp predict`: answers for numbers or for the rows of a file, all from one version."""

import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from . import disk, display, results
from .connection import Connection, Reply
from .failures import CommandError, Exit, misuse
from .flags import FILE_OPTIONS, PREDICT_OPTIONS, flag_of, given
from .results import Sheet
from .rows import Batches, check_columns, columns_of, find_version, read_file, report_conflicts

if TYPE_CHECKING:
    from ..files import FileRows

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class _Input:
    """`table` is None for numbers from the command line."""

    columns: dict[str, Any]
    sheet: Sheet
    table: "FileRows | None" = None

    def where(self, index: int) -> str:
        return f"position {index + 1}" if self.table is None else self.table.where(index)


def predict(connection: Connection, arguments: Namespace) -> Exit:
    numbers = _numbers(arguments)
    _check_output(arguments, reads_file=numbers is None)
    version = find_version(connection, arguments.name, arguments.version, served=True)
    source = _load(arguments, numbers, version)
    for_people = not arguments.json and (
        disk.is_terminal(arguments.output) or (arguments.output is None and numbers is not None)
    )
    header = [] if arguments.json or for_people else results.new_header(source.sheet, arguments.prefix)
    options = given(arguments, PREDICT_OPTIONS)
    batches = Batches(connection, f"/{arguments.name}/predict", source.columns, source.where, True, options)
    # The output is opened first, so that no prediction is recorded for a file that cannot be written.
    with disk.output_file(arguments.output) as file:
        about, replies = _ask(batches)
        with display.progress("Writing", len(replies), shown=disk.is_named(arguments.output)) as advance:
            answers = _answers(replies, about, advance)
            if arguments.json:
                results.write_json(file, about, source.columns, answers, source.table)
            elif for_people:
                results.show(about, source.columns, answers)
            else:
                results.write_table(file, arguments.output, source.sheet, header, answers)
    if header:
        display.note(f"{display.counted(len(batches), 'row')}: {results.origin(about)}")
    return report_conflicts(about["conflicting_ids"])


def _numbers(arguments: Namespace) -> list[float] | None:
    """The predictions, or None if the one input is a file."""
    words = [word for word in arguments.inputs if not _NUMBER.fullmatch(word)]
    if len(arguments.inputs) == 1 and words and (words[0] == disk.STANDARD or Path(words[0]).exists()):
        return None
    if words and len(arguments.inputs) == 1:
        detail = f"{words[0]!r} is neither a file nor a number such as -1234.5."
        raise CommandError(Exit.REFUSED, "file_error", detail)
    if words:
        raise misuse(f"{words[0]!r} is not a number such as -1234.5. Give numbers, or one file.")
    for field in given(arguments, [*FILE_OPTIONS, "id_column"]):
        raise misuse(f"{flag_of(field)} is for a file, not for numbers.")
    numbers = [float(word) for word in arguments.inputs]
    if max(map(abs, numbers)) == float("inf"):
        raise misuse("A prediction must be from -1e100 to 1e100.")
    return numbers


def _check_output(arguments: Namespace, *, reads_file: bool) -> None:
    if reads_file and disk.is_same_file(arguments.inputs[0], arguments.output):
        if not arguments.overwrite_input:
            raise misuse("--output is the input file. Choose another, or add --overwrite-input.")
        if arguments.skip_bad_rows:
            raise misuse("With --skip-bad-rows, overwriting the input would lose the skipped rows.")
    results.check_suffix(arguments.output, as_json=arguments.json)


def _load(arguments: Namespace, numbers: list[float] | None, version: Reply) -> _Input:
    if numbers is None:
        table = read_file(arguments.inputs[0], arguments, version, need_outcome=False)
        sheet = Sheet(table.header, table.rows, table.delimiter, table.decimal)
        source = _Input(columns_of(table), sheet, table)
    else:
        source = _Input({"predictions": numbers}, Sheet(["prediction"], [(repr(x),) for x in numbers]))
    for role, value in given(arguments, ["group", "scale"]).items():
        source.columns[f"{role}s"] = [value] * len(source.sheet.rows)
    check_columns(source.columns, version, "--{}", *(["--{}-column"] if numbers is None else []))
    return source


def _ask(batches: Batches) -> tuple[Reply, list[bytes]]:
    """What the replies have in common, and each one unparsed: a stream retires a version within seconds."""
    about: Reply = {}
    replies = []
    try:
        with display.progress("Predicting", len(batches)) as advance:
            for content in batches:
                if not about:
                    first = batches.connection.parse(content, "results")
                    about = {name: first[name] for name in ("name", "version", "alpha", "interval_type")}
                    batches.fields["version"] = about["version"]
                replies.append(content)
                advance(batches.stop - batches.done)
    except CommandError as error:
        if replies and error.code == "unknown_version":
            error.detail = f"Version {about['version']} was retired midway. Pin a version, or split the file."
        if replies and "ids" in batches.columns:
            error.status = Exit.PARTLY_DONE
            error.detail += f" The first {batches.done:,} rows are recorded; running this again is safe."
        raise
    return {**about, "conflicting_ids": []}, replies


def _answers(replies: list[bytes], about: Reply, advance: display.Advance) -> Iterator[Reply]:
    """Each result in turn. Ids in conflict are added to `about` on the way."""
    for content in replies:
        reply = orjson.loads(content)
        about["conflicting_ids"] += reply.get("conflicting_ids", ())
        yield from reply["results"]
        advance(1)
