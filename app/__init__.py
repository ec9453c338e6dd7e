"""Exact Self-Calibrating Conformal Prediction, as a service and as a library (`app.core`)."""

__version__ = "1.0.0"
