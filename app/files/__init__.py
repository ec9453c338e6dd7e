"""Reading people's tables: CSV, TSV, xlsx, Parquet, JSON and JSON Lines, as they are really saved.

A file travels one way: `content` unpacks and decodes it, one reader for each format makes a `Grid` of
cells, and `parsing` turns the cells into numbers and labels by rules that all formats share. Importing
this package loads neither numpy nor a reader.
"""

from app.files.options import ReadOptions
from app.files.reading import read_pairs, read_rows
from app.files.results import Columns, FilePairs, FileRows
from app.files.writing import write_csv

__all__ = ["Columns", "FilePairs", "FileRows", "ReadOptions", "read_pairs", "read_rows", "write_csv"]
