"""Measuring a workbook before calamine opens it.

calamine loads a sheet as a full rectangle and copies a shared string into each cell that uses it. A
few kilobytes can thus ask for more memory than there is, which ends the process rather than raising.
"""

import io
import re
import zipfile
from collections import Counter
from functools import cache
from xml.parsers import expat

from .. import refusals
from ..request import Request
from .workbook_formulas import asks_to_calculate, mark_cells

_CELL_BYTES = 32  # What calamine takes for one cell, filled or not.
_PIECE = 1 << 22  # Bytes for the XML parser at a time, since it copies what it is given.
_WORKBOOK = "xl/workbook.xml"
_PARTS = re.compile(r"(?i)xl[/\\].*\.(xml|rels)|_rels[/\\]\.rels|\[content_types\]\.xml")
_HOLDS_CELLS = re.compile(rb"[<:](?:sheetData|sst)[\s>]")


def checked_copy(data: bytes, request: Request) -> bytes:
    """An uncompressed archive of the workbook's parts, so calamine sees only bytes that were measured."""
    copy = io.BytesIO()
    size = _Size(request)
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        members = {member.filename: member for member in source.infolist()}
        request.check_bytes(sum(member.file_size for member in members.values()))
        folded = {name.lower().replace("\\", "/"): member for name, member in members.items()}
        _check_kind(set(folded))
        stale = asks_to_calculate(_unpack(source, folded[_WORKBOOK]))
        for name, member in members.items():
            if _PARTS.fullmatch(name):
                part = _unpack(source, member)
                if _HOLDS_CELLS.search(part):
                    part = mark_cells(part, stale=stale)
                    size.add(part)
                target.writestr(name, part)
    size.check_strings()
    return copy.getvalue()


def _check_kind(folded: set[str]) -> None:
    if "xl/workbook.bin" in folded:
        raise refusals.unsupported("a binary Excel workbook (.xlsb)")
    if "content.xml" in folded:
        raise refusals.unsupported("an OpenDocument file (.ods)")
    if _WORKBOOK not in folded:
        raise refusals.unsupported("a zip archive")


def _unpack(source: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the declared size is ever unpacked, so a false one fails its checksum."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise refusals.damaged("xlsx")
    with source.open(member) as stream:
        return stream.read(member.file_size)


@cache
def _column_numbers() -> dict[str, int]:
    """1 for "A", 27 for "AA", and so on to three letters."""
    letters = [chr(code) for code in range(ord("A"), ord("Z") + 1)]
    pairs = [first + second for first in letters for second in letters]
    names = letters + pairs + [pair + third for pair in pairs for third in letters]
    return {name: number for number, name in enumerate(names, start=1)}


class _Size:
    """Adds up the memory that the sheets and the shared strings will take."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.columns = _column_numbers()
        self.cells = 0
        self.lengths: list[int] = []  # Of each shared string.
        self.uses: Counter[str] = Counter()  # Of each shared string, by its index as written.

    def add(self, part: bytes) -> None:
        self.row = 0
        self.column = 0
        self.height = 0
        self.width = 0
        self.shared = False
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        for start in range(0, len(part), _PIECE):
            self.parser.Parse(part[start : start + _PIECE])
        self.parser.Parse(b"", True)
        self.cells += self.height * self.width

    def check_strings(self) -> None:
        longest = max(self.lengths, default=0)
        total = 0
        for index, count in self.uses.items():
            known = index.isdecimal() and int(index) < len(self.lengths)
            total += count * (self.lengths[int(index)] if known else longest)
        self.request.check_bytes(total)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if ":" in name:
            name = name.rpartition(":")[2]
        if name == "c":
            self._enter_cell(attributes)
        elif name in ("v", "is"):
            if self.row > self.height or self.column > self.width:
                self._grow()
            if self.shared:
                self.index = ""
                self.parser.CharacterDataHandler = self._read_index
                self.parser.EndElementHandler = self._count_use
        elif name == "row":
            self.row = int(attributes.get("r", self.row + 1))
            self.column = 0
        elif name == "si":
            self.lengths.append(0)
            self.parser.CharacterDataHandler = self._measure_string
        elif name == "sst":
            self.request.check_bytes(_CELL_BYTES * int(attributes.get("uniqueCount", 0)))

    def _enter_cell(self, attributes: dict[str, str]) -> None:
        self.shared = attributes.get("t") == "s"
        if reference := attributes.get("r"):
            letters = reference.rstrip("0123456789")
            self.row = int(reference[len(letters) :])
            self.column = self.columns[letters.upper()]
        else:
            self.column += 1

    def _grow(self) -> None:
        self.height = max(self.height, self.row)
        self.width = max(self.width, self.column)
        if (self.cells + self.height * self.width) * _CELL_BYTES > self.request.max_bytes:
            raise refusals.too_large(
                f"A sheet spans at least {self.height:,} rows and {self.width:,} columns, and expands past "
                f"the limit of {self.request.max_bytes:,} bytes",
                "Delete any stray cell far from the table, or save the table as CSV.",
            )

    def _read_index(self, text: str) -> None:
        self.index += text

    def _count_use(self, _name: str) -> None:
        self.uses[self.index] += 1
        self.parser.CharacterDataHandler = None
        self.parser.EndElementHandler = None

    def _measure_string(self, text: str) -> None:
        self.lengths[-1] += len(text.encode())

    def _refuse_entities(self, *_: object) -> None:
        raise refusals.damaged("xlsx")
