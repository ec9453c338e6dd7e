"""The latest predictions that a calibrator was asked for, with or without ids."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from ..core.monitor.inputs import ASKED, RECENT_PREDICTIONS
from . import packed
from .schema import inputs

_SMALL_CHUNK = 256  # rows; a last chunk under this is written again with the new ones, so that chunks are few


def append(connection: Connection, owner: int, rows: NDArray[np.void]) -> None:
    """Add `ASKED` rows to a locked calibrator's, and drop those that are no longer recent."""
    own = inputs.c.calibrator_id == owner
    last = connection.execute(select(inputs).where(own).order_by(inputs.c.start.desc()).limit(1)).first()
    start = 0 if last is None else last.stop
    stop = start + len(rows)
    content = rows.tobytes()
    if last is not None and last.stop - last.start < _SMALL_CHUNK:
        packed.remove(connection, inputs, owner, last.start, last.stop)
        start = last.start
        content = last.packed + content
    connection.execute(
        inputs.insert(), {"calibrator_id": owner, "start": start, "stop": stop, "packed": content}
    )
    packed.keep_only(connection, inputs, owner, [(stop - RECENT_PREDICTIONS, stop)])


def recent(connection: Connection, owner: int) -> NDArray[np.void]:
    """The recent `ASKED` rows."""
    query = select(inputs.c.packed).where(inputs.c.calibrator_id == owner).order_by(inputs.c.start)
    return np.frombuffer(b"".join(connection.scalars(query)), dtype=ASKED)[-RECENT_PREDICTIONS:]


def clear(connection: Connection, owner: int) -> None:
    """Forget them all."""
    connection.execute(inputs.delete().where(inputs.c.calibrator_id == owner))
