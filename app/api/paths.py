"""The paths that routes share, and the parameter that names a calibrator."""

from typing import Annotated, TypeAlias

from fastapi import Path

from ..names import MAX_NAME_LENGTH, NAME_PATTERN

CALIBRATORS = "/v1/calibrators"
CALIBRATOR = CALIBRATORS + "/{name}"

Name: TypeAlias = Annotated[
    str,
    Path(
        pattern=NAME_PATTERN,
        description=f"The calibrator: 1 to {MAX_NAME_LENGTH} of `A-Z a-z 0-9 . _ -`, "
        "starting with a letter or digit.",
        openapi_examples={"example": {"value": "example"}},
    ),
]
