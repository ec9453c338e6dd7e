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

# Text that reaches past the screen or past an ancestor that hides it. A phone hides a table's head whole.
_CLIPPED = """() => {
    const walker = document.createTreeWalker(document.getElementById("app"), NodeFilter.SHOW_TEXT);
    const clipped = [];
    while (walker.nextNode()) {
        const text = walker.currentNode;
        const owner = text.parentElement;
        if (!/\\d/.test(text.data) || !owner.checkVisibility() || owner.closest("thead, select")) continue;
        const range = new Range();
        range.selectNode(text);
        const box = range.getBoundingClientRect();
        let cut = box.right > innerWidth;
        for (let frame = owner; frame !== document.body; frame = frame.parentElement) {
            const {right, bottom} = frame.getBoundingClientRect();
            const hides = getComputedStyle(frame).overflow !== "visible";
            cut ||= hides && (box.right > right + 1 || box.bottom > bottom + 1);
        }
        if (cut) clipped.push(text.data);
    }
    return clipped;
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


def clipped_on_a_phone(page):
    """The numbers that are cut off at 390 px."""
    size = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 844})
    clipped = page.evaluate(_CLIPPED)
    page.set_viewport_size(size)
    return clipped


def try_prediction(page):
    """Press Predict, and return the point and both ends as shown."""
    page.click("#predict-form button")
    expect(page.locator("#answer")).to_contain_text("% interval")
    point, interval = page.locator("#answer .value").all_inner_texts()
    return [point, *interval.split(" to ")]


def csv_file(text, name="pairs.csv"):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def forgive(errors, cause):
    """Remove the console errors that a test has provoked, of which there must be one."""
    assert any(cause in error for error in errors), errors
    errors[:] = [error for error in errors if cause not in error]
