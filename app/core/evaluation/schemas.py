"""What an evaluation takes and gives. These models are part of the HTTP contract."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from ..interval_types import IntervalType

MethodName = Literal["sccp", "marginal", "mondrian_5", "mondrian_10", "mondrian_matched", "cqr"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class EvaluationOptions(_Frozen):
    """How to split the pairs. The same options on the same pairs give the same evaluation."""

    model_config = ConfigDict(strict=True)

    n_splits: int = Field(
        default=10,
        ge=2,
        le=50,
        description="Random splits to average over. Fewer are run where there are very many pairs or groups.",
    )
    seed: int = Field(default=0, ge=0, le=2**31 - 1, description="Seeds the sample and the splits.")
    test_share: float = Field(
        default=0.3,
        ge=0.1,
        le=0.5,
        description="The share of the pairs that each split scores. The others calibrate.",
    )
    max_pairs: int = Field(
        default=20_000,
        ge=100,
        le=200_000,
        description="Use a random sample of this many pairs where there are more. Widely spread scales or "
        "very small bins can cut the sample further.",
    )


class Estimate(_Frozen):
    """A mean over the splits."""

    value: float | None = Field(description="The mean; null if no split had a row to measure it on.")
    standard_error: float | None = Field(
        description="Its standard error, allowing for the overlap of the splits; null if fewer than two "
        "splits had a row to measure it on."
    )


class Metrics(_Frozen):
    """How one method did on the test rows."""

    coverage: Estimate = Field(description="The share of outcomes inside their interval.")
    worst_decile_coverage: Estimate = Field(
        description="The coverage in the tenth of the predictions where it is lowest."
    )
    mean_width: Estimate = Field(
        description="Upper end minus lower end, over bounded intervals. For a one-sided interval: how far "
        "its bound lies beyond the model's own prediction."
    )
    interval_score: Estimate = Field(
        description="Width plus a penalty for each miss, over bounded intervals. Lower is better."
    )
    interval_score_difference: Estimate = Field(
        description="This method's interval score minus SC-CP's, over rows that both bound. Above zero by "
        "two standard errors, SC-CP is better; below by two, this method is."
    )
    calibration_error: Estimate = Field(description="The mean of point minus outcome. Zero is best.")
    decile_calibration_error: Estimate = Field(
        description="The size of the calibration error within a tenth of the predictions, averaged over the "
        "tenths, so that errors of opposite sign do not cancel. Noise keeps it above zero."
    )
    share_unbounded: Estimate = Field(
        description="The share of intervals that lack a bound that was asked for. They count in coverage, "
        "but not in width or interval score."
    )


class GroupMetrics(_Frozen):
    """How one method did in one group."""

    group: str = Field(description="The group's label.")
    n_pairs: int = Field(description="The group's pairs among those used.")
    metrics: Metrics = Field(description="Over the group's test rows, with the group's own deciles.")


class MethodEvaluation(_Frozen):
    """How one method did, overall and by group."""

    method: MethodName = Field(
        description="`sccp`: this service. `marginal`: split conformal. `mondrian_5`, `mondrian_10`: split "
        "conformal in that many bins of the prediction. `mondrian_matched`: in as many bins as SC-CP has "
        "segments. `cqr`: conformalized quantile regression on the prediction."
    )
    overall: Metrics = Field(description="Over all test rows.")
    groups: list[GroupMetrics] = Field(description="Sorted by label; empty without groups.")


class Evaluation(_Frozen):
    """SC-CP and its baselines, calibrated and scored on the same splits under the same settings."""

    alpha: float = Field(description="The miscoverage that every method was asked for.")
    interval_type: IntervalType = Field(description="The interval type that every method was asked for.")
    n_observations: int = Field(description="The pairs that were available.")
    n_pairs: int = Field(description="The pairs that were used: at most `max_pairs`.")
    n_calibration: int = Field(description="The pairs that calibrate in each split.")
    n_test: int = Field(description="The pairs that are scored in each split.")
    n_splits: int = Field(description="The splits that were run.")
    mean_segment_count: float = Field(
        description="SC-CP's segments over all calibration pairs, averaged over the splits."
    )
    notes: list[str] = Field(description="What to bear in mind when reading these figures.")
    methods: list[MethodEvaluation] = Field(description="SC-CP first, then the baselines.")
