"""The files that commands read and write."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

STANDARD = "-"


@contextmanager
def input_file(name: str) -> Iterator[Path]:
    """A regular file with this content. Readers seek, so standard input or a pipe is copied to one."""
    with nullcontext(sys.stdin.buffer) if name == STANDARD else Path(name).open("rb") as source:
        if name != STANDARD and Path(name).is_file():
            yield Path(name)
            return
        with tempfile.TemporaryDirectory(prefix="sccp-") as folder:
            with (path := Path(folder, "input")).open("wb") as copy:
                shutil.copyfileobj(source, copy)
            yield path


def is_same_file(source: str, target: str | None) -> bool:
    """Whether writing to `target` would replace the input, under any of its names."""
    if target is None or target == STANDARD or not Path(target).is_file():
        return False
    read = os.fstat(sys.stdin.fileno()) if source == STANDARD else Path(source).stat()
    return os.path.samestat(read, Path(target).stat())


def is_named(target: str | None) -> bool:
    return target not in (None, STANDARD)


def is_terminal(target: str | None) -> bool:
    return not is_named(target) and sys.stdout.isatty()


@contextmanager
def output_file(name: str | None) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears under its name only once it is whole."""
    if name is None or name == STANDARD:
        yield sys.stdout.buffer
    elif Path(name).exists() and not Path(name).is_file():
        with Path(name).open("wb") as device:  # such as /dev/null, which must not be replaced
            yield device
    else:
        with _replacing(Path(os.path.realpath(name)), name) as file:
            yield file


@contextmanager
def _replacing(path: Path, name: str) -> Iterator[BinaryIO]:
    draft = path.with_name(f".sccp-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                path.open("ab").close()  # a rename would get round a file's being read-only
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        if draft.exists():
            draft.unlink()
