"""Steps and checks that the browser tests share."""

from playwright.sync_api import expect

ADMIN_KEY, CLIENT_KEY = "admin-key-1", "client-key-1"

_SERIES = """(id) => Object.fromEntries(Chart.getChart(id).data.datasets.map(
    ({label, data}) => [label, data.map((point) => point?.y === undefined ? point : [point.x, point.y])]))"""
_PAINTED = """([x, y]) => {
    const {ctx, scales, currentDevicePixelRatio: ratio} = Chart.getChart("plot-canvas");
    const [left, top] = [scales.x.getPixelForDecimal(x), scales.y.getPixelForDecimal(y)];
    const {data} = ctx.getImageData(left * ratio - 4, top * ratio - 4, 8, 8);
    return data.filter((value, i) => i % 4 === 3 && value).length > 48;
}"""


def visit(page, server, name):
    """Open a calibrator's page, and wait for its plot."""
    page.goto(f"{server.url}/#/{name}")
    expect(page.locator("#title")).to_have_text(name)
    expect(page.locator("#plot")).to_be_visible()


def enter_key(page, key):
    expect(page.locator("#key")).to_be_focused()
    page.keyboard.type(key)
    page.keyboard.press("Enter")


def refresh(page):
    """Come back to the tab, which is quicker than waiting for its timer."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def confirm(page, action):
    page.get_by_role("dialog").get_by_role("button", name=action, exact=True).click()


def series(page, canvas="plot-canvas"):
    """What a chart holds, by label."""
    return page.evaluate(_SERIES, canvas)


def painted(page, x, y):
    """Is the calibration plot filled here? Shares of each axis; the patch is wider than a line or a dot."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(_PAINTED, [x, y])


def csv_file(text, name="pairs.csv"):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def forgive(errors, cause):
    """Remove the console errors that a test has provoked, of which there must be one."""
    assert any(cause in error for error in errors), errors
    errors[:] = [error for error in errors if cause not in error]
