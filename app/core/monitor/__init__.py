"""What a stream of scored outcomes says: realised coverage, drift, and the adaptive multiplier."""

from app.core.monitor.reports import Drift, MonitorReport, MonitorSummary
from app.core.monitor.rows import SCORED
from app.core.monitor.state import MonitorState

__all__ = ["SCORED", "Drift", "MonitorReport", "MonitorState", "MonitorSummary"]
