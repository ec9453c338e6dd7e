"""Self-Calibrating Conformal Prediction on arrays, with no server. docs/python.md shows its use.

The names below are the public Python API. The modules beneath are internal.
"""

from app.core.calibrator import Calibrator, fit
from app.core.cells import Flag
from app.core.exchange import load_table
from app.core.settings import Settings
from app.core.table import Results, Table

__all__ = ["Calibrator", "Flag", "Results", "Settings", "Table", "fit", "load_table"]
