import json
from statistics import fmean

import numpy as np
import pytest
from scipy.stats import binomtest

from app.core.monitor import MonitorReport
from app.core.monitor.tally import by_prediction, wilson
from tests.core.monitor.streams import empty, gaussian, scored


def mixed_rows(n):
    random = np.random.default_rng(0)
    rows = gaussian(
        random, n, level=0.2, group=random.choice([0, 1, 3], n), alpha=random.choice([0.1, 0.2], n)
    )
    rows["unbounded"] = random.random(n) < 0.1
    rows["upper"][rows["unbounded"]] = np.inf
    rows["lower"][random.random(n) < 0.1] = -np.inf
    rows["time"] = 1.7e9 + random.integers(1000, size=n)
    return rows


def assert_figures(figures, rows):
    widths = [row["upper"] - row["lower"] for row in rows]
    assert figures.n_scored == len(rows)
    assert figures.coverage == fmean(row["lower"] <= row["outcome"] <= row["upper"] for row in rows)
    assert figures.coverage_lower <= figures.coverage <= figures.coverage_upper
    assert figures.target_coverage == pytest.approx(fmean(1 - row["alpha"] for row in rows))
    assert figures.mean_width == pytest.approx(fmean(width for width in widths if width < np.inf))
    assert figures.share_unbounded == fmean(row["unbounded"] for row in rows)
    assert figures.bias == pytest.approx(fmean(row["point"] - row["outcome"] for row in rows))


def test_every_breakdown_equals_a_count_by_hand():
    rows, labels = mixed_rows(1510), ["us", "eu", "unused", "asia"]
    report = empty().fold(rows).report(rows, labels)
    assert_figures(report, rows)

    assert [figures.group for figures in report.by_group] == ["asia", "eu", "us"]
    for figures in report.by_group:
        assert_figures(figures, rows[rows["group"] == labels.index(figures.group)])

    assert [figures.n_scored for figures in report.by_prediction] == [151] * 10
    for figures in report.by_prediction:
        inside = (figures.prediction_min <= rows["prediction"]) & (
            rows["prediction"] <= figures.prediction_max
        )
        assert_figures(figures, rows[inside])

    parts = np.split(rows, np.cumsum([figures.n_scored for figures in report.over_time])[:-1])
    for figures, part in zip(report.over_time, parts, strict=True):
        assert_figures(figures, part)
        assert (figures.start.timestamp(), figures.end.timestamp()) == (
            part["time"].min(),
            part["time"].max(),
        )


@pytest.mark.parametrize(("hits", "n"), [(0, 1), (1, 1), (0, 30), (27, 30), (30, 30), (9 * 10**8, 10**9)])
def test_wilson_equals_scipy(hits, n):
    assert wilson(hits, n) == pytest.approx(tuple(binomtest(hits, n).proportion_ci(method="wilson")))


def test_an_outcome_on_an_end_is_covered():
    rows = scored(0, [0, 1, np.nextafter(1, 2), -5e-324], lower=0, upper=1)
    assert empty().fold(rows).summary().coverage == 0.5


def test_no_data_gives_nulls():
    report = empty().report(scored([], []), [])
    assert report.n_scored == 0
    assert {report.coverage, report.coverage_lower, report.mean_width, report.bias, report.drift.since} == {
        None
    }
    assert report.over_time == report.by_prediction == report.by_group == []


def test_one_sided_intervals_have_no_width_and_are_not_unbounded():
    rows = scored(0, [0, 1], lower=-np.inf)
    report = empty().fold(rows).report(rows, [])
    assert (report.mean_width, report.share_unbounded, report.by_group) == (None, 0, [])


def test_equal_predictions_share_a_range():
    ranges = by_prediction(scored(np.repeat([0, 1, 2], [900, 60, 40]), np.zeros(1000)))
    assert [(r.prediction_min, r.prediction_max, r.n_scored) for r in ranges] == [(0, 0, 900), (1, 2, 100)]


@pytest.mark.parametrize("seed", range(10))
def test_extreme_magnitudes_give_a_finite_report(seed):
    random = np.random.default_rng(seed)
    values = random.choice([-1e100, -1, 0, 5e-324, 1e-300, 1, 1e100], 3)
    predictions, outcomes = random.choice(values, 600), random.choice([*values, 1e100], 600)
    rows = scored(
        predictions, outcomes, scale=random.choice([5e-324, 1, 1e100], 600), lower=-1e100, upper=1e100
    )
    state = empty().fold(rows)
    report = type(state).from_bytes(state.to_bytes()).report(rows, [])
    assert json.loads(report.model_dump_json())["mean_width"] == pytest.approx(2e100)
    assert (report.drift.n_tested, report.drift.alarm) == (500, False)


def test_every_field_of_the_schema_is_described():
    schema = MonitorReport.model_json_schema()
    for model in [schema, *schema["$defs"].values()]:
        assert all(field.get("description") for field in model["properties"].values())
