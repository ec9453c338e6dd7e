"""Blocking functions that change or read the database. Never call one on the event loop."""
