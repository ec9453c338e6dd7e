"""Reading people's tables: CSV, TSV, xlsx, Parquet, JSON and JSON Lines, as they are really saved.

A file travels one way: `content` unpacks and decodes it, one reader for each format makes a `Grid` of
cells, and `parsing` turns the cells into numbers and labels by rules that all formats share. `roles`
describes the columns. Importing this package loads neither numpy nor a reader.
"""

from .options import ReadOptions
from .previewing import Preview, preview
from .reading import read_observations, read_outcomes, read_pairs, read_rows
from .results import Columns, FileOutcomes, FilePairs, FileRows
from .writing import write_csv

__all__ = [
    "Columns",
    "FileOutcomes",
    "FilePairs",
    "FileRows",
    "Preview",
    "ReadOptions",
    "preview",
    "read_observations",
    "read_outcomes",
    "read_pairs",
    "read_rows",
    "write_csv",
]
