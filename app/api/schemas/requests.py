"""What callers send. Types are strict and unknown fields are refused, so that nothing is misread."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from ...core.columns import COLUMNS
from ...core.distribution import MOST_ALPHAS, MOST_QUANTILES, Wanted
from ...core.interval_types import IntervalType
from ...core.rows import Rows
from ...core.settings import MAX_LABEL_LENGTH, MAX_MAGNITUDE, MIN_SCALE, Alpha, Number, Settings

MAX_VERSION = 2**53 - 1
_NO_NUL = r"^[^\x00]*$"  # PostgreSQL cannot store it

Scale: TypeAlias = Annotated[float, Field(ge=MIN_SCALE, le=MAX_MAGNITUDE, allow_inf_nan=False)]
Label: TypeAlias = Annotated[str, Field(max_length=MAX_LABEL_LENGTH, pattern=_NO_NUL)]
Share: TypeAlias = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False)]
VersionNumber: TypeAlias = Annotated[int, Field(ge=1, le=MAX_VERSION)]

_Numbers: TypeAlias = Annotated[list[Number], Field(fail_fast=True)]
_Scales: TypeAlias = Annotated[list[Scale], Field(fail_fast=True)]
_Labels: TypeAlias = Annotated[list[Label], Field(fail_fast=True)]
_Ids: TypeAlias = Annotated[list[Annotated[Label, Field(min_length=1)]], Field(fail_fast=True)]


class _Request(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", cache_strings="keys")


class _Rows(_Request):
    predictions: _Numbers = Field(description="Your model's predictions, one for each row.")
    groups: _Labels | None = Field(None, description="Each row's group, for a calibrator with groups.")
    scales: _Scales | None = Field(
        None, description="Each row's positive difficulty from your model, for a calibrator with scales."
    )
    band_lowers: _Numbers | None = Field(
        None,
        description="The lower end of each row's band: a low quantile from your model. Method smooth only.",
    )
    band_uppers: _Numbers | None = Field(None, description="The upper end of each row's band.")

    def optional_columns(self) -> dict[str, Any]:
        """The fields of `core.columns` that were sent."""
        sent = self.__dict__
        return {column.name: values for column in COLUMNS if (values := sent.get(column.name)) is not None}

    def rows(self) -> Rows:
        """The predictions with those columns."""
        return Rows(self.predictions, **self.optional_columns())


class PairsRequest(_Rows):
    """Predictions with their outcomes."""

    outcomes: _Numbers = Field(description="What really happened, one for each prediction.")


class CalibrateRequest(PairsRequest):
    """Pairs that the model was not trained on. Empty lists make a calibrator that learns online."""

    settings: Settings | None = Field(None, description="Any setting left out takes its default.")


class PredictRequest(_Rows):
    """Predictions to look up."""

    ids: _Ids | None = Field(
        None, description="An id for each row. Each is stored with its interval, to await its outcome."
    )
    alpha: Alpha | None = Field(None, description="Miscoverage for this request, instead of the setting.")
    interval_type: IntervalType | None = Field(
        None, description="The interval type for this request, instead of the setting."
    )
    version: VersionNumber | None = Field(None, description="A kept version, instead of the served one.")
    quantiles: Annotated[list[Share], Field(max_length=MOST_QUANTILES)] | None = Field(
        None, description="Levels such as 0.1, 0.5 and 0.9. Each result gains `quantiles`, in this order."
    )
    alphas: Annotated[list[Alpha], Field(max_length=MOST_ALPHAS)] | None = Field(
        None, description="More miscoverages. Each result gains `intervals`, in this order."
    )
    thresholds: _Numbers | None = Field(
        None,
        description="One for each prediction. Each result gains `exceedance`. Not with SC-CP.",
    )

    def wanted(self) -> Wanted | None:
        """What is asked for beside the usual answer."""
        if self.quantiles is None and self.alphas is None and self.thresholds is None:
            return None
        return Wanted(self.quantiles, self.alphas, self.thresholds)


class ObservationsRequest(PairsRequest):
    """Pairs to append."""

    ids: _Ids | None = Field(
        None, description="An id for each row. One seen before is not added again, so a retry is safe."
    )


class OutcomesRequest(_Request):
    """The outcomes of predictions that were made with ids."""

    ids: _Ids = Field(description="The ids given to predict, in any order.")
    outcomes: _Numbers = Field(description="What really happened, one for each id.")


class UpdateRequest(_Request):
    """What to change. Whatever is left out stays as it is."""

    settings: Settings | None = Field(
        None, description="Only the settings given here change. A change makes a new version."
    )
    pinned_version: VersionNumber | None = Field(
        None, description="Serve this version until the pin is cleared. An explicit null clears it."
    )


class Export(PairsRequest):
    """A calibrator's settings and pairs, in order of arrival. Every later release imports this format."""

    format: Literal["sccp-export"] = Field(description="Marks the document as an export.")
    format_version: int = Field(ge=1, le=1, description="The version of this format.")
    settings: Settings = Field(description="The calibrator's settings.")
    multiplier: float = Field(
        1.0, ge=0.05, le=20, description="The factor on the width that `adaptive` had reached."
    )
