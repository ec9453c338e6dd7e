"""Inputs that break other conformal tools, each with its right answer."""

import numpy as np
import pytest

from tests.harness.remote import noisy_pairs, refused

JSON = {"Content-Type": "application/json"}


def counted(remote, n, **settings):
    remote.calibrate([0] * n, list(range(1, n + 1)), **settings)
    return remote.results([0])[0]


def ends(bounds):
    return bounds["lower"], bounds["upper"]


def test_eight_pairs_are_too_few_for_a_bound(remote):
    result = counted(remote, 8)
    assert (ends(result["interval"]), result["flags"], result["point"]) == ((None, None), ["unbounded"], 4.5)
    assert "too_few_pairs" in [warning["code"] for warning in remote.describe()["warnings"]]


def test_nine_pairs_are_enough(remote):
    result = counted(remote, 9)
    assert (ends(result["interval"]), result["flags"], result["point"]) == ((0, 10), [], 5)
    assert ends(result["venn_abers"]) == pytest.approx((4.6, 5.4), abs=1e-9)


@pytest.mark.parametrize(("n", "alpha", "interval"), [(19, 0.1, (1, 19)), (74, 0.32, (12, 63))])
def test_the_rank_is_exact(remote, n, alpha, interval):
    assert ends(counted(remote, n, alpha=alpha)["interval"]) == interval
    counted(remote, n)
    assert ends(remote.results([0], alpha=alpha)[0]["interval"]) == interval


@pytest.mark.parametrize(("n", "interval"), [(15, (None, None)), (18, (None, None)), (19, (1, 19))])
def test_each_tail_needs_nineteen_pairs(remote, n, interval):
    result = counted(remote, n, interval_type="equal_tailed")
    assert (ends(result["interval"]), result["flags"]) == (interval, [] if n == 19 else ["unbounded"])


def test_the_open_end_of_a_one_sided_interval_is_not_flagged(remote):
    result = counted(remote, 19, interval_type="upper")
    assert (ends(result["interval"]), result["flags"]) == ((None, 18), [])
    result = counted(remote, 19, interval_type="lower", outcome_max=50)
    assert (ends(result["interval"]), result["flags"]) == ((2, 50), [])


@pytest.mark.parametrize("alpha", [0, 1, -5, 90])
def test_alpha_outside_its_range(remote, alpha):
    bad = remote.post("calibrate", predictions=[], outcomes=[], settings={"alpha": alpha})
    counted(remote, 9)
    others = remote.post("predict", predictions=[0], alpha=alpha), remote.get("table", alpha=alpha)
    for response in (bad, *others, remote.patch(settings={"alpha": alpha})):
        detail = refused(response, 422, "invalid_request")
        assert "alpha must be strictly between 0 and 1" in detail
        assert "use 0.1" in detail


def test_alpha_of_nine_tenths_is_legal_but_warned_of(remote):
    warnings = remote.calibrate(*noisy_pairs(50), alpha=0.9)["warnings"]
    assert "10% coverage" in {warning["code"]: warning["detail"] for warning in warnings}["low_coverage"]


def test_response_times_have_no_lower_end_below_zero(remote):
    rng = np.random.default_rng(0)
    x = rng.exponential(0.05, 500)
    y, at = x * rng.lognormal(size=500), np.linspace(-0.1, 0.5, 200)
    assert [warning["code"] for warning in remote.calibrate(x, y)["warnings"]] == ["no_outcome_min"]
    assert min(result["interval"]["lower"] for result in remote.results(at)) < 0
    assert remote.calibrate(x, y, outcome_min=0)["warnings"] == []
    assert min(result["interval"]["lower"] for result in remote.results(at)) == 0


@pytest.mark.parametrize(("levels", "constant"), [(1000, True), (1, False), (3, False), (1, True)])
def test_degenerate_data_give_finite_ordered_answers(remote, levels, constant):
    rng = np.random.default_rng(0)
    x = rng.integers(0, levels, 300).astype(float)
    remote.calibrate(x, np.full(300, 0.3) if constant else rng.normal(x))
    for result in remote.results([-1, 0, 0.5, 1, 2, 5000]):
        (low, high), (least, most) = ends(result["interval"]), ends(result["venn_abers"])
        assert -10 < low <= result["point"] <= high < 10
        assert least <= result["point"] <= most


def test_beyond_the_calibration_predictions(remote):
    x, y = noisy_pairs(300)
    remote.calibrate(x, y)
    far_below, below, least, above, far_above = remote.results([-1e100, -1, x.min(), 11, 1e100])
    assert far_below == below == {**least, "flags": ["extrapolated"]}
    assert least["flags"] == []
    assert above == far_above
    assert above["flags"] == ["extrapolated"]


def test_a_group_never_seen_gets_the_pooled_answer(remote):
    x, y = noisy_pairs(300)
    remote.calibrate(x, y)
    pooled = {**remote.results([4])[0], "flags": ["pooled"]}
    groups = ["tiny"] * 3 + ["big"] * 297
    remote.calibrate(x, y, groups)
    new, tiny, big = remote.results([4] * 3, groups=["new", "tiny", "big"])
    assert new == tiny == pooled
    assert big["flags"] == []
    remote.calibrate(x, y, groups, small_groups="unbounded")
    for result in remote.results([4] * 2, groups=["new", "tiny"]):
        assert ends(result["interval"]) == (None, None)
        assert "unbounded" in result["flags"]


@pytest.mark.parametrize(
    "bad", ["NaN", "Infinity", "-Infinity", "1e999", '"NaN"', '"1"', "null", "true", "1e101"]
)
def test_what_is_not_a_number_is_refused_by_its_index(remote, bad):
    body = f'{{"predictions": [1, 2, 3], "outcomes": [1, 2, {bad}]}}'
    assert "outcomes[2]" in refused(
        remote.client.post(f"{remote.path}/calibrate", content=body, headers=JSON), 422
    )
    refused(remote.get(), 404, "unknown_calibrator")
    before = remote.calibrate([1], [1])
    for route, body in {
        "predict": f'{{"predictions": [1, 2, {bad}], "ids": ["a", "b", "c"]}}',
        "observations": f'{{"predictions": [1, 2, 3], "outcomes": [1, 2, {bad}]}}',
        "outcomes": f'{{"ids": ["a", "b", "c"], "outcomes": [1, 2, {bad}]}}',
    }.items():
        assert "[2]" in refused(remote.client.post(f"{remote.path}/{route}", content=body, headers=JSON), 422)
    assert remote.describe() == before
    assert remote.export()["outcomes"] == [1]


def test_ten_thousand_bad_items_get_one_short_refusal(remote):
    detail = refused(remote.post("calibrate", predictions=["secret"] * 10_000, outcomes=[[1]] * 10_000), 422)
    assert detail.startswith("predictions[0] ")
    assert "secret" not in detail
    refused(remote.post("calibrate", **{f"field{i}" * 50: i for i in range(10_000)}), 422, "unknown_field")


def test_lists_of_different_lengths(remote):
    detail = refused(remote.post("calibrate", predictions=[1] * 7, outcomes=[1] * 5), 422, "length_mismatch")
    assert "predictions has 7 items but outcomes has 5" in detail


@pytest.mark.parametrize("headers", [{}, {"Content-Type": "application/x-www-form-urlencoded"}])
@pytest.mark.parametrize("route", ["calibrate", "predict"])
def test_a_missing_content_type_is_named(remote, route, headers):
    response = remote.client.post(f"{remote.path}/{route}", content='{"predictions": []}', headers=headers)
    assert "Content-Type: application/json" in refused(response, 415, "unsupported_media_type")


def test_weights_are_never_ignored(remote):
    response = remote.post("calibrate", predictions=[1], outcomes=[1], weights=[2])
    assert "'weights'" in refused(response, 422, "unknown_field")
