"""Which columns each kind of file has."""

from enum import Enum, auto
from typing import Literal, TypeAlias

from .options import ReadOptions
from .roles import BAND, ID, OUTCOME, PREDICTION, SINGLE_INPUTS, TIMESTAMP, Role

FileKind: TypeAlias = Literal["pairs", "observations", "predictions", "outcomes"]


class Need(Enum):
    """When a column is read. One that an option names is read under each of these, and must be sound."""

    ESSENTIAL = auto()
    """The file is refused without it."""
    IF_PRESENT = auto()
    """A usual header is enough."""
    IF_SOUND = auto()
    """A usual header is enough, but a column with any fault is left unread, with a note."""
    IF_NAMED = auto()
    """Only an option brings it in."""


_INPUTS = {PREDICTION: Need.ESSENTIAL, **dict.fromkeys(SINGLE_INPUTS, Need.IF_PRESENT)}
_NEEDS: dict[FileKind, dict[Role, Need]] = {
    "pairs": {**_INPUTS, OUTCOME: Need.ESSENTIAL, ID: Need.IF_SOUND, TIMESTAMP: Need.IF_SOUND},
    "observations": {**_INPUTS, OUTCOME: Need.ESSENTIAL, ID: Need.IF_PRESENT, TIMESTAMP: Need.IF_PRESENT},
    # An id makes the service record a prediction, which nobody should get unasked.
    "predictions": {**_INPUTS, ID: Need.IF_NAMED, TIMESTAMP: Need.IF_NAMED},
    "outcomes": {ID: Need.ESSENTIAL, OUTCOME: Need.ESSENTIAL},
}


def of(kind: FileKind, options: ReadOptions, *, bands: bool) -> dict[Role, Need]:
    """A band that an option names is read even if it is not wanted, so that the caller can refuse it."""
    needs = dict(_NEEDS[kind])
    if PREDICTION in needs and (bands or any(map(options.named, BAND))):
        needs |= dict.fromkeys(BAND, Need.IF_PRESENT)
    return needs
