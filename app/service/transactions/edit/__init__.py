"""Change pairs that are already stored: corrections and erasures.

Each is one transaction that rewrites the chunks, revises every kept version under its own number, and raises
`edits`. Whatever a process had fitted before then matches no version, and is loaded again. The transaction
also leaves the calibrator behind its pairs, so a new version follows even if this process dies.
"""

from .correct import Corrected, correct
from .erase import Erased, Erasure, erase

__all__ = ["Corrected", "Erased", "Erasure", "correct", "erase"]
