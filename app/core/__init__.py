"""Self-Calibrating Conformal Prediction on arrays, with no server. docs/python.md shows its use.

The names below are the public Python API. The modules beneath are internal.
"""

from .calibrator import Calibrator, fit
from .exchange import load_table
from .isotonic.cells import Flag
from .settings import Settings
from .table import Results, Table

__all__ = ["Calibrator", "Flag", "Results", "Settings", "Table", "fit", "load_table"]
