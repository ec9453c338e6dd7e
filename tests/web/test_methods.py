"""The dashboard for `smooth` and `tracking`, and the comparison of methods."""

import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.harness.remote import Remote, noisy_pairs, ok
from tests.web.browsing import (
    ADMIN_KEY,
    clipped_on_a_phone,
    enter_key,
    refresh,
    series,
    try_prediction,
    visit,
)

_JUDGE = """async (cases) => {
    const {judgement} = await import("./static/panels/comparison.js");
    const metrics = (score, value) =>
        ({interval_score: {value: score}, interval_score_difference: {value, standard_error: 0.1}});
    return cases.map(([score, gap]) => judgement(metrics(score, gap), metrics(10, 0)).textContent);
}"""


def test_smooth_with_a_band_and_its_comparison(page, server, remote):
    x, y = noisy_pairs(300)
    band = {"band_lowers": x - 1 - x / 10, "band_uppers": x + 1 + x / 10}
    ok(remote.post("calibrate", predictions=x, outcomes=y, **band, settings={"method": "smooth"}))
    remote.predict([5, 50, 60, 70], band_lowers=[0] * 4, band_uppers=[99] * 4)
    visit(page, server, remote.name)
    expect(page.locator("#inputs .value").first).to_have_text("75.0%")
    rows = ok(remote.get("curve", limit=2000))["rows"]
    assert series(page)["Interval upper"] == [[row["prediction"], row["interval"]["upper"]] for row in rows]

    for field, value in {"prediction": "5", "band-lower": "1", "band-upper": "7"}.items():
        page.fill(f"#try-{field}", value)
    [result] = remote.results([5], band_lowers=[1], band_uppers=[7])
    expected = [result["point"], *result["interval"].values()]
    assert [*map(float, try_prediction(page))] == pytest.approx(expected, rel=1e-3)

    evaluation = ok(remote.post("evaluate"))
    expect(page.locator("#recommendation p").last).to_have_text(evaluation["recommendation"]["detail"])
    names = page.locator("#evaluate tbody th").all_inner_texts()
    assert (*names[:2], names[-1]) == ("smooth", "isotonic (SC-CP)", "Your model alone")
    shown = [float(text.split()[0]) for text in page.locator("td[data-label=RMSE]").all_inner_texts()]
    own = [entry["overall"]["rmse"]["value"] for entry in evaluation["comparison"]]
    raw = evaluation["raw_model"]["rmse"]["value"]
    assert [*shown[:2], shown[-1]] == pytest.approx([*own, raw], rel=5e-3)
    assert clipped_on_a_phone(page) == []

    verdicts = page.evaluate(_JUDGE, [[11, 1], [9, -1], [9, 1], [11, -1], [10.1, 0.1]])
    assert verdicts == ["Worse", "Better", "Not comparable", "Not comparable", "Similar"]


def test_one_of_thousands_of_groups_is_found_and_a_typo_is_named(page, server, remote):
    x, y = noisy_pairs(12_000)
    y[40] = 1e6
    groups = [f"sku-{i}" for i in range(6000)] + [f"sku-{i % 150}" for i in range(6000)]
    remote.calibrate(x, y, groups=groups)
    visit(page, server, remote.name)
    expect(page.locator("#warnings .notice", has_text="extreme_outcomes")).to_contain_text("may be mistakes")
    assert page.locator("#plot-group option").count() == 102
    page.fill("#plot-group-search", "sku-99")
    expect(page.locator("#plot-caption")).to_have_text("41 pairs.")
    page.fill("#try-group", "-14")
    offered = page.locator("#try-groups option").evaluate_all("options => options.map(({value}) => value)")
    assert "sku-149" in offered
    assert all("-14" in label for label in offered)


def test_the_drifting_demo_shows_what_was_served_by_outcome_and_by_day(page, keyed):
    remote = Remote(keyed.client(ADMIN_KEY), "demo-synthetic-drift")
    page.goto(f"{keyed.url}/#/{remote.name}")
    enter_key(page, ADMIN_KEY)
    expect(page.locator("#stream-figure")).to_be_visible()
    expect(page.locator("#plot")).to_be_visible()
    expect(page.locator(".verdict h2")).to_have_text("Holding")
    expect(page.locator("#drift .badge")).to_have_text("Data has changed")

    drawn = {label: np.array(points)[:, 1] for label, points in series(page, "stream-canvas").items()}
    scores = ok(remote.get("scores", limit=len(drawn["Outcomes"])))
    assert len(scores["outcomes"]) > 200
    assert drawn["Outcomes"].tolist() == scores["outcomes"]
    assert drawn["Interval lower"][::2].tolist() == scores["lowers"]
    assert drawn["Interval upper"][::2].tolist() == scores["uppers"]

    assert [y for _, y in series(page)["Pairs"]] == scores["outcomes"][-100:]

    monitor = remote.monitor()
    assert len(monitor["by_day"]) == 20
    for unit, field in {"day": "by_day", "arrival": "over_time"}.items():
        page.select_option("#timeline-unit", unit)
        assert series(page, "timeline-canvas")["Coverage"] == [row["coverage"] for row in monitor[field]]

    try_prediction(page)
    expect(page.locator("#recommendation")).to_contain_text("Keep tracking")
    expect(page.locator("#evaluate")).to_contain_text("Rolling split conformal")
    assert "Venn-Abers" not in page.inner_text("main")
    assert clipped_on_a_phone(page) == []

    page.fill("#evaluate-batch", "48")
    page.click("#evaluate-run")
    expect(page.locator("#evaluate")).to_contain_text("in batches of 48")


def drifting_pairs(count):
    """Pairs whose errors rise with time, stored in the reverse of that order."""
    x, y = noisy_pairs(count)
    ages = np.arange(count)
    return x, y - 30 * ages / count, 1.7e9 - 3600.0 * ages


def test_tracking_is_drawn_with_its_latest_pairs_right_after_a_calibrate(page, server, remote):
    x, y, times = drifting_pairs(1200)
    ok(remote.post("calibrate", predictions=x, outcomes=y, timestamps=times, settings={"method": "tracking"}))
    visit(page, server, remote.name)
    expect(page.locator("#plot-caption")).to_contain_text("The last 100 pairs")
    assert [outcome for _, outcome in series(page)["Pairs"]] == pytest.approx(y[99::-1])


@pytest.mark.parametrize("is_timed", [True, False])
def test_methods_are_compared_in_time_order_if_the_timestamps_show_drift(page, server, remote, is_timed):
    x, y, times = drifting_pairs(200)
    columns = {"predictions": x, "outcomes": y, "timestamps": times if is_timed else None}
    ok(remote.post("calibrate", **columns, settings={"method": "smooth"}))
    visit(page, server, remote.name)
    expect(page.locator("#warnings")).to_contain_text("Errors come in runs")
    advice = "Switch to tracking" if is_timed else "on random splits"
    expect(page.locator("#recommendation")).to_contain_text(advice)


def test_an_old_comparison_says_so_and_an_alarm_asks_for_time_order(page, server, remote):
    x, y = noisy_pairs(300)
    remote.calibrate(x, y)
    visit(page, server, remote.name)
    expect(page.locator("#recommendation")).to_contain_text("on random splits")
    expect(page.locator("#evaluate")).not_to_contain_text("Evaluate again")
    remote.observe(x, y + 100)
    refresh(page)
    expect(page.locator("#evaluate")).to_contain_text("from version 1. Evaluate again")
    page.reload()
    expect(page.locator("#evaluate-order")).to_be_checked()


def test_unrelated_rows_under_an_upper_bound_are_drawn_by_their_errors(page, server, remote):
    rng = np.random.default_rng(0)
    x = rng.uniform(100, 1000, 1300)
    y = x + rng.normal(size=1300)
    remote.calibrate(x[:1100], y[:1100], method="tracking", interval_type="upper", outcome_min=0)
    remote.observe(x[1100:], y[1100:])
    visit(page, server, remote.name)
    expect(page.locator("#stream-figure")).to_be_visible()
    expect(page.locator("#stream-relative")).to_be_checked()
    assert -10 < page.evaluate("Chart.getChart('stream-canvas').scales.y.min") < 0


def test_every_documented_warning_has_a_title():
    root = Path(__file__).parents[2]
    table = (root / "docs/api.md").read_text().split("| Warning | Meaning |")[1].split("\n\n")[0]
    codes = re.findall(r"^\| `(\w+)`", table, re.MULTILINE)
    titled = re.findall(
        r'^  (\w+): "', (root / "app/web/static/panels/warnings.js").read_text(), re.MULTILINE
    )
    assert sorted(titled) == sorted(codes)
