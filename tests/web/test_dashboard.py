"""The dashboard from a newcomer's side: keys, the demo, files and predictions."""

import pytest
from playwright.sync_api import expect

from tests.harness.remote import Remote, noisy_pairs
from tests.web.browsing import (
    ADMIN_KEY,
    CLIENT_KEY,
    clipped_on_a_phone,
    confirm,
    csv_file,
    enter_key,
    forgive,
    painted,
    series,
    try_prediction,
    visit,
)

MARKUP = "<img src=x onerror=alert(1)>"


def test_key_file_plot_and_prediction(page, keyed):
    x, y = noisy_pairs(80)
    rows = [f"{a},{b},{MARKUP if i % 2 else '007'}" for i, (a, b) in enumerate(zip(x, y, strict=True))]
    remote = Remote(keyed.client(ADMIN_KEY), "from-a-file")
    page.goto(f"{keyed.url}/#new")
    enter_key(page, ADMIN_KEY)
    expect(page.locator("#title")).to_have_text("New calibrator")
    page.set_input_files("#file", csv_file("\n".join(["y_pred,actual,group", *rows]), "from a file.csv"))
    expect(page.locator("#column-prediction")).to_have_value("y_pred")
    expect(page.locator("#preview td").last).to_have_text("007")
    expect(page.locator("#app img")).to_have_count(0)
    page.get_by_role("button", name="Calibrate").click()

    expect(page.locator("#uploaded")).to_contain_text(
        "80 pairs. Columns: y_pred as prediction, actual as outcome"
    )
    expect(page.locator("#plot-caption")).to_have_text("80 pairs.")
    assert sorted(series(page)["Pairs"]) == sorted(map(list, zip(x, y, strict=True)))
    assert painted(page, 0.5, 0.5)
    assert not painted(page, 0.1, 0.97)

    page.select_option("#plot-group", MARKUP)
    expect(page.locator("#plot-caption")).to_have_text("40 pairs.")
    for field, value in {"prediction": "4.5", "group": MARKUP, "alpha": "0.2"}.items():
        page.fill(f"#try-{field}", value)
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("80% interval")
    point, interval = page.locator("#answer .value").all_inner_texts()
    [result] = remote.results([4.5], groups=[MARKUP], alpha=0.2)
    shown = [*map(float, [point, *interval.split(" to ")])]
    assert shown == pytest.approx([result["point"], *result["interval"].values()], rel=1e-3)

    remote.observe([5.0], [5.0], groups=[MARKUP])
    page.reload()  # The tab keeps the key.
    expect(page.locator("#groups tbody th")).to_have_text([MARKUP])
    expect(page.locator("#app img")).to_have_count(0)
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]


def test_the_demo_fills_every_panel_and_fits_a_phone(page, keyed):
    page.goto(keyed.url)
    enter_key(page, ADMIN_KEY)
    expect(page.locator("#title")).to_have_text("demo-by-health")
    for panel, rows in {"ranges": 10, "groups": 4, "versions": 5, "evaluate": 8}.items():
        expect(page.locator(f"#{panel} tbody tr")).to_have_count(rows)
    assert Remote(keyed.client(ADMIN_KEY), "demo-by-health").monitor()["inputs"]["n_predictions"] == 0
    try_prediction(page)
    for panel, text in {
        "summary": "2,000 outcomes",
        "drift": "2,000 outcomes",
        "answer": "90% interval",
        "stream": "fell outside",
    }.items():
        expect(page.locator(f"#{panel}")).to_contain_text(text)
    expect(page.locator(".empty:visible")).to_have_count(0)
    periods = Remote(keyed.client(ADMIN_KEY), "demo-by-health").monitor()["over_time"]
    drawn = series(page, "timeline-canvas")
    assert drawn["Coverage"] == [period["coverage"] for period in periods]
    assert drawn["Target"] == pytest.approx([0.9] * len(periods))

    assert clipped_on_a_phone(page) == []
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)


def test_a_wrong_key_is_refused_and_a_client_key_shows_what_it_may(page, errors, keyed):
    page.goto(f"{keyed.url}/#/demo")
    enter_key(page, "wrong")
    expect(page.locator("#key-error")).to_contain_text("not one of the server's")
    forgive(errors, "401")
    enter_key(page, CLIENT_KEY)
    for panel in ("calibration", "evaluate", "versions", "upload"):
        expect(page.locator(f"#{panel}").get_by_text("an admin key")).to_be_visible()
    expect(page.locator("#plot")).to_be_visible()
    try_prediction(page)
    expect(page.locator("#answer")).to_contain_text("90% interval")
    assert series(page)["Point"]
    expect(page.locator("main button:visible")).to_have_text(["Predict"])
    page.get_by_role("button", name="Forget client key").click()
    expect(page.locator("#key-form")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_dropped_file_replaces_only_when_confirmed_and_unambiguous(page, errors, server, remote):
    remote.calibrate(*noisy_pairs(30), alpha=0.25, outcome_min=-50)
    visit(page, server, remote.name)
    page.check("#task-calibrate")
    files = page.evaluate_handle("new DataTransfer()")
    ambiguous = "prediction;outcome\n1,234;2,345\n3,456;4,567\n"
    files.evaluate("(drag, text) => drag.items.add(new File([text], 'a.csv'))", ambiguous)
    page.dispatch_event("#drop", "drop", {"dataTransfer": files})
    expect(page.locator("#upload-name")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("replaces its 30 pairs")
    page.keyboard.press("Escape")

    page.click("#upload-send")
    confirm(page, "Replace")
    expect(page.locator("#upload-error")).to_contain_text("decimal")
    forgive(errors, "422")
    assert remote.describe()["version"] == 1

    page.locator("[name=decimal]").select_option("comma")  # The refusal has revealed it.
    page.click("#upload-send")
    confirm(page, "Replace")
    expect(page.locator("#subtitle")).to_contain_text("Version 2 · 2 pairs")
    stored = remote.export()
    assert stored["predictions"] == [1.234, 3.456]
    assert (stored["settings"]["alpha"], stored["settings"]["outcome_min"]) == (0.25, -50)
