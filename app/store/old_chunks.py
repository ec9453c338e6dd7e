"""Chunks that 1.0.0 wrote have no times, and their ids are only in `records`."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select

from ..core.numerics.arrays import Floats, Ints
from .runs import NO_ID, Run
from .schema import calibrators, records, upgrade_times


def completed(connection: Connection, owner: int, run: Run) -> Run:
    """A pair with an id has the time at which the id came. Another has that of the first version with it."""
    timestamps = _times_of_versions(connection, owner, run.positions)
    ids = [NO_ID] * len(run.pairs)
    named = select(records.c.position, records.c.id, records.c.created_at).where(
        records.c.calibrator_id == owner, records.c.position.between(run.start, run.stop - 1)
    )
    for position, key, created_at in connection.execute(named):
        ids[position - run.start] = key
        timestamps[position - run.start] = created_at
    return replace(run, pairs=replace(run.pairs, timestamps=timestamps), ids=ids if any(ids) else None)


def _times_of_versions(connection: Connection, owner: int, positions: Ints) -> Floats:
    """Pairs that no version held at the upgrade get the time of the last version, or of a later calibrate.

    A replica that still runs 1.0.0 goes on writing such pairs, and may make whole calibrators of them.
    """
    query = select(upgrade_times.c.stop, upgrade_times.c.time).where(upgrade_times.c.calibrator_id == owner)
    known = connection.execute(query.order_by(upgrade_times.c.stop)).all()
    calibrated_at = connection.execute(select(calibrators.c.calibrated_at).where(calibrators.c.id == owner))
    times = [version.time for version in known]
    times.append(max([calibrated_at.scalar_one(), *times]))
    places = np.searchsorted([version.stop for version in known], positions, side="right")
    timestamps: Floats = np.array(times)[places]
    return timestamps
