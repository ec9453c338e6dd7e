"""Chunks that 1.0.0 wrote have no times, and their ids are only in `records`."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select

from .runs import NO_ID, Run
from .schema import records, upgrade_times


def completed(connection: Connection, owner: int, run: Run) -> Run:
    """A pair with an id has the time at which the id came. Another has that of the first version with it."""
    known = select(upgrade_times.c.stop, upgrade_times.c.time).where(upgrade_times.c.calibrator_id == owner)
    stops, times = np.array([*map(tuple, connection.execute(known.order_by(upgrade_times.c.stop)))]).T
    timestamps = times[np.minimum(np.searchsorted(stops, run.positions, side="right"), len(times) - 1)]
    ids = [NO_ID] * len(run.pairs)
    named = select(records.c.position, records.c.id, records.c.created_at).where(
        records.c.calibrator_id == owner, records.c.position.between(run.start, run.stop - 1)
    )
    for position, key, created_at in connection.execute(named):
        ids[position - run.start] = key
        timestamps[position - run.start] = created_at
    return replace(run, pairs=replace(run.pairs, timestamps=timestamps), ids=ids if any(ids) else None)
