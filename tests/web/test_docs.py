"""The API docs in a browser, and both pages behind a proxy that adds a path prefix."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.harness.remote import noisy_pairs
from tests.web.browsing import csv_file

PREFIX = "/tools/sccp"


@pytest.fixture
def proxied(api):
    """The shared server's address behind a proxy, which answers 404 outside the prefix."""

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(PREFIX + "/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            reply = api.request(
                self.command, self.path[len(PREFIX) :], headers=self.headers.items(), content=body
            )
            self.send_response_only(reply.status_code)
            for header in reply.headers.items():
                self.send_header(*header)
            self.send_header("Connection", "close")
            self.end_headers()
            return self.wfile.write(reply.content)

        do_POST = do_GET

    class Listener(ThreadingHTTPServer):
        request_queue_size = 64

    with Listener(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}{PREFIX}/"
        proxy.shutdown()


def try_out(page, operation, name, file=None):
    """The text of the reply to an operation's example, which must be a 200."""
    block = page.locator(f".opblock[id$='-{operation}']")
    block.locator(".opblock-summary-control").click()
    block.locator("button", has_text="Try it out").click()
    block.locator("[data-param-name=name] input").fill(name)
    if file:
        block.locator("input[type=file]").set_input_files(file)
    block.locator("button", has_text="Execute").click()
    reply = block.locator(".live-responses-table tbody")
    expect(reply).to_be_visible()
    assert reply.locator(".response-col_status").inner_text() == "200", reply.inner_text()
    return reply.inner_text()


def test_examples_run_through_try_it_out(proxied, page, remote):
    page.goto(proxied + "docs")
    assert '"version": 1' in try_out(page, "calibrate", remote.name)
    defaults = remote.describe()["settings"] | {"outcome_min": None}
    try_out(page, "calibrate_file", remote.name, csv_file("prediction;outcome\n1,2;1,0\n"))
    assert (remote.describe()["n_observations"], remote.describe()["settings"]) == (1, defaults)


def test_the_dashboard_works_under_a_prefix(proxied, page, remote):
    remote.calibrate(*noisy_pairs(30))
    page.goto(f"{proxied}#/{remote.name}")
    expect(page.locator("#plot-caption")).to_have_text("30 pairs.")
    page.locator("#try-prediction").press("Enter")
    expect(page.locator("#answer")).to_contain_text("90% interval")
