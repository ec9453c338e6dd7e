"""Split a stored multipart body into its file and its text fields."""

from pathlib import Path
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from ...errors import InvalidInputError, quoted

FILE_FIELD = "file"
FIELD_BYTES = 1 << 16
"""The most that a form may hold beside its file."""

_MOST_PARTS = 64


def split_form(content_type: bytes, body: Path, target: Path) -> dict[str, str]:
    """Write the part named `file` to `target`, and return the others."""
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if not boundary:
        raise _broken("its Content-Type has no boundary. Let your HTTP client set that header")
    with body.open("rb") as source, target.open("wb") as file:
        parts = _Parts(file)
        try:
            parser = parts.parser(boundary)
            while chunk := source.read(1 << 20):
                parser.write(chunk)
        except FormParserError:
            raise _broken("its parts do not follow the boundary in its Content-Type") from None
    if not parts.ended:
        raise _broken("it ends before its closing boundary. Send it again")
    if parts.fields.pop(FILE_FIELD, None) is None:
        raise InvalidInputError(
            "invalid_request",
            "file is required: send it in a form field of that name (curl -F file=@pairs.csv).",
        )
    try:
        return {name: value.decode() for name, value in parts.fields.items()}
    except UnicodeDecodeError:
        raise _broken("a field beside `file` is not UTF-8 text") from None


class _Parts:
    """The parser's callbacks. The file is known by its field's name, since not every client names it."""

    def __init__(self, file: BinaryIO) -> None:
        self.fields: dict[str, bytes] = {}
        self.ended = False
        self._file = file
        self._name = ""
        self._room = FIELD_BYTES
        self._header = [b"", b""]
        self._headers: dict[bytes, bytes] = {}

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._extend_header(0, data[start:end]),
                "on_header_value": lambda data, start, end: self._extend_header(1, data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin,
                "on_part_data": lambda data, start, end: self._take(data[start:end]),
                "on_end": lambda: setattr(self, "ended", True),
            },
        )

    def _extend_header(self, half: int, data: bytes) -> None:
        self._header[half] += data

    def _end_header(self) -> None:
        self._headers[self._header[0].lower()] = self._header[1]
        self._header = [b"", b""]

    def _begin(self) -> None:
        options = parse_options_header(self._headers.pop(b"content-disposition", b""))[1]
        self._name = options.get(b"name", b"").decode(errors="replace")
        if self._name in self.fields:
            raise _broken(f"it has the field {quoted(self._name)} twice. Send one")
        if len(self.fields) >= _MOST_PARTS:
            raise _broken("it has more fields than there are options")
        self.fields[self._name] = b""

    def _take(self, data: bytes) -> None:
        if self._name == FILE_FIELD:
            self._file.write(data)
            return
        self._room -= len(data)
        if self._room < 0:
            raise _broken(f"the field {quoted(self._name)} is too long. The table goes in the field `file`")
        self.fields[self._name] += data


def _broken(cause: str) -> InvalidInputError:
    return InvalidInputError("invalid_form", f"The form cannot be read: {cause}.")
