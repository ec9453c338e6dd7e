"""Predict in Arrow's IPC stream format. `codec` reads and writes it, and importing that loads pyarrow."""

MEDIA_TYPE = "application/vnd.apache.arrow.stream"
