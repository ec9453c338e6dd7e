"""Reading a file for its ids alone, such as a list of records to erase."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from . import checks, refusals
from .formats import read_grid
from .needs import Need
from .options import ReadOptions
from .request import Request
from .results import FileValues
from .roles import ID
from .values.labels import ids_of


def read_ids(path: Path, options: ReadOptions, *, max_bytes: int, max_rows: int) -> FileValues:
    """The ids of any table that has a header. They may repeat."""
    grid = read_grid(path, Request(options, {ID: Need.ESSENTIAL}, max_bytes, max_rows))
    if len(grid.places.numbers) == 0:
        raise refusals.unreadable("The file has a header but no rows. It needs at least one.")
    ids = ids_of(grid.columns_of(ID)[0])
    ragged = np.isin(np.arange(len(ids)), list(grid.ragged))
    rules = [checks.Check(ragged, grid.ragged.__getitem__), checks.of_values(grid, ID, ids)]
    good = checks.good_rows(grid, rules, skip=options.skip_bad_rows)
    return FileValues(
        values={ID.field: ids[good].tolist()},
        headers={ID.name: grid.name_of(ID)},
        skipped_rows=int((~good).sum()),
        notes=tuple(grid.notes),
        places=replace(grid.places, numbers=grid.places.numbers[good]),
    )
