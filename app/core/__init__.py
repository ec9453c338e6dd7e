"""Conformal prediction on arrays, with no server. docs/python.md shows its use.

The names below are the public Python API. The modules beneath are internal.
"""

from .calibrator import Calibrator
from .methods import fit, load_table
from .results import Flag, Results
from .settings import Settings
from .table import Table
from .tracking.calibrator import TrackingCalibrator

__all__ = ["Calibrator", "Flag", "Results", "Settings", "Table", "TrackingCalibrator", "fit", "load_table"]
