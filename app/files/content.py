"""From a path to bytes that a reader can use: bounded, unpacked and, if text, in UTF-8."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from . import refusals

_CHUNK = 1 << 20  # Bytes at a time, so that a limit is noticed before memory is spent.
_HEAD = 4096  # Enough bytes to tell text from binary data, and UTF-16 from UTF-8.
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark begins this one.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls) or one with a password",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"ARROW1": "in Arrow (Feather) format",
    rb"SQLite format 3": "an SQLite database",
    rb"BZh[1-9]|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "compressed with something other than gzip",
    rb"\x1f\x8b": "gzipped twice",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
    rb"(?i)(\xef\xbb\xbf)?\s{0,99}<(\?xml|!doctype|html|table)": "HTML or XML",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")

_LETTERS = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜßàáâãäåæçèéêëìíîïñòóôõöøùúûüœ"
_WESTERN = re.compile(
    f"(?<=[A-Za-z])(?:ç[ãõ]|[äöü]ß|ää|öö|éé|[{_LETTERS}])(?![{_LETTERS}])"
    f"|(?<![{_LETTERS}])[{_LETTERS}](?=[A-Za-z])"
    "|[\u20ac\u2013\u2014\u2019\u00b0\u00a0](?![^\x00-\x7f])"
)


def load(path: Path, max_bytes: int) -> bytes:
    """The file's content, gunzipped if need be."""
    buffer = io.BytesIO()
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # Zero for a pipe, which is measured as it is read.
            if size > max_bytes:
                raise refusals.too_large(f"The file has {size:,} bytes, past the limit of {max_bytes:,}")
            buffer.writelines(_chunks(file, max_bytes))
    except OSError as error:
        raise refusals.unreadable(f"The file cannot be opened: {error.strerror}. Check its path.") from error
    data = buffer.getvalue()
    return _gunzip(data, max_bytes) if data.startswith(_GZIP) else data


def _chunks(stream: io.BufferedIOBase, max_bytes: int) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        if size > max_bytes:
            raise refusals.expands(max_bytes)
        yield chunk


def _gunzip(data: bytes, max_bytes: int) -> bytes:
    """Measure first and keep nothing, so that a file past the limit takes no memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            size = sum(map(len, _chunks(stream, max_bytes)))
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise refusals.damaged("gzip") from error


def decode(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text in UTF-8 with "\\n" line ends, and whether Windows-1252 was only a guess."""
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, data):
            raise refusals.unsupported(kind)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = _transcode(data, known or "utf-8")
    except UnicodeError as error:
        if known:
            raise refusals.unreadable(
                f"The file is not valid {known} text. Save it again as UTF-8, or set encoding to its "
                "character set."
            ) from error
        text = _transcode(data, "cp1252", "replace")
        guessed = True
    head = text[:_HEAD]
    # An eighth of random bytes are control characters. Text may have a stray few.
    if len(_CONTROL.findall(head)) > 2 + len(head) // 32:
        raise refusals.unsupported("binary data of an unknown kind")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters in UTF-16 leave every other byte zero."""
    even = data[0:_HEAD:2]
    odd = data[1:_HEAD:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _transcode(data: bytes, encoding: str, errors: str = "strict") -> bytes:
    if encoding == "utf-8" and data.isascii():
        return data
    chunks = (data[start : start + _CHUNK] for start in range(0, len(data), _CHUNK))
    pieces = codecs.iterdecode(chunks, encoding, errors)
    if encoding != "utf-8":
        return b"".join(piece.encode() for piece in pieces)
    for _ in pieces:  # Validate without a copy.
        pass
    return data


def looks_western(text: str) -> bool:
    """Whether text decoded as Windows-1252 reads as such: single accents inside Latin words.

    Other code pages come out as runs of accents and as symbols.

    >>> looks_western("São João"), looks_western("Москва".encode("cp1251").decode("cp1252"))
    (True, False)
    """
    return _WESTERN.sub("", text).isascii()
