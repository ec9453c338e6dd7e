"""Warnings that another method would suit these pairs better.

They cost more than a small fit, so a calibrate gives them and a refit does not.
"""

from .advice import FitWarning
from .pairs import Pairs
from .settings import Settings


def about_method(pairs: Pairs, settings: Settings) -> list[FitWarning]:
    """The warnings for the pairs that a calibrate fits."""
    return []
