"""Run the methods over seeded splits, within a fixed amount of work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..budget import Budget
from ..columns import as_numbers, check_lengths
from ..pairs import Pairs, check_bounds
from ..rows import checked_numbers
from ..settings import Settings
from .bands import rows_by_key
from .methods import run_methods, segment_count
from .metrics import Figures, Strata, score_rows, score_split, summarise
from .plan import Plan, make_plan
from .schemas import (
    Evaluation,
    EvaluationOptions,
    GroupMetrics,
    MethodEvaluation,
    MethodName,
)


@dataclass(frozen=True)
class _Split:
    """One split's figures for each method: overall, then by group if there are groups."""

    figures: dict[MethodName, list[Figures]]
    segment_count: int


def evaluate(
    predictions: ArrayLike,
    outcomes: ArrayLike,
    groups: Sequence[str] | None,
    scales: ArrayLike | None,
    settings: Settings,
    options: EvaluationOptions,
    n_jobs: int = 1,
) -> Evaluation:
    """Compare SC-CP with its baselines on the pairs in the window. `n_jobs` does not change the result."""
    from joblib import Parallel, delayed

    rng = np.random.default_rng(options.seed)
    sample, n_observations = _sample(predictions, outcomes, groups, scales, settings, options.max_pairs, rng)
    plan = make_plan(sample, n_observations, settings, options)
    pairs, n_calibration = sample[: plan.n_pairs], plan.n_pairs - plan.n_test
    strata = [Strata.of(pairs.predictions)]
    if pairs.groups is not None:
        strata.append(Strata.of(pairs.predictions, pairs.groups))
    splits: list[_Split] = Parallel(n_jobs=n_jobs, backend="threading")(
        delayed(_run_split)(pairs, strata, plan, settings, child) for child in rng.spawn(plan.n_splits)
    )
    sizes = {pairs.labels[code]: len(rows) for code, rows in rows_by_key(pairs.groups).items()}
    methods = [_report(name, splits, sizes, plan.n_test / n_calibration) for name in splits[0].figures]
    evaluation = Evaluation(
        alpha=settings.alpha,
        interval_type=settings.interval_type,
        n_observations=n_observations,
        n_pairs=plan.n_pairs,
        n_calibration=n_calibration,
        n_test=plan.n_test,
        n_splits=plan.n_splits,
        mean_segment_count=float(np.mean([split.segment_count for split in splits])),
        notes=[],
        methods=methods,
    )
    return evaluation.model_copy(update={"notes": list(_notes(evaluation, settings, options))})


def _sample(
    predictions: ArrayLike,
    outcomes: ArrayLike,
    groups: Sequence[str] | None,
    scales: ArrayLike | None,
    settings: Settings,
    size: int,
    rng: np.random.Generator,
) -> tuple[Pairs, int]:
    """Up to `size` of the pairs in the window, in random order, and how many the window holds."""
    x, y, s = (
        as_numbers("predictions", predictions),
        as_numbers("outcomes", outcomes),
        checked_numbers({"scales": scales}).get("scales"),
    )
    check_lengths(predictions=x, outcomes=y, groups=groups, scales=s)
    check_bounds(y, settings)
    available = min(len(x), settings.window or len(x))
    rows = len(x) - available + rng.choice(available, min(size, available), replace=False)
    labels = None if groups is None else [groups[row] for row in rows.tolist()]
    return Pairs.of(x[rows], y[rows], labels, None if s is None else s[rows]), available


def _run_split(
    pairs: Pairs, strata: list[Strata], plan: Plan, settings: Settings, rng: np.random.Generator
) -> _Split:
    test_rows, calibration_rows = np.split(rng.permutation(len(pairs)), [plan.n_test])
    test, views = pairs[test_rows], [view.take(test_rows) for view in strata]
    calibration = pairs[calibration_rows]
    bands = run_methods(calibration, test, settings, Budget(plan.work))
    rows = {name: score_rows(answers, test, settings) for name, answers in bands.items()}
    figures = {name: [score_split(rows[name], rows["sccp"], view) for view in views] for name in rows}
    return _Split(figures, segment_count(calibration, settings))


def _report(
    name: MethodName, splits: list[_Split], sizes: dict[str, int], overlap: float
) -> MethodEvaluation:
    views = zip(*(split.figures[name] for split in splits), strict=True)
    overall, *by_group = (metrics for view in views for metrics in summarise(view, overlap))
    groups = [
        GroupMetrics(group=label, n_pairs=size, metrics=metrics)
        for (label, size), metrics in zip(sizes.items(), by_group, strict=True)
    ]
    return MethodEvaluation(
        method=name, overall=overall, groups=sorted(groups, key=lambda entry: entry.group)
    )


def _notes(evaluation: Evaluation, settings: Settings, options: EvaluationOptions) -> Iterator[str]:
    if evaluation.n_pairs < evaluation.n_observations:
        yield (
            f"These figures come from a sample of {evaluation.n_pairs} of the {evaluation.n_observations} "
            "pairs. With all of them, SC-CP's steps are finer and fewer groups are small."
        )
    if evaluation.n_pairs < min(evaluation.n_observations, options.max_pairs):
        yield "The sample was cut below max_pairs because its tables are costly. Fewer splits allow more."
    if evaluation.n_splits < options.n_splits:
        yield f"With so many pairs or groups, {evaluation.n_splits} splits were run, not {options.n_splits}."
    if names := [method.method for method in evaluation.methods if method.overall.share_unbounded.value]:
        yield (
            f"Some intervals of {', '.join(names)} are unbounded. Width and interval score leave those out, "
            "which flatters these methods: see share_unbounded."
        )
    if settings.adaptive:
        yield "Random splits ignore the order of the pairs, so adaptive steering is not evaluated."
