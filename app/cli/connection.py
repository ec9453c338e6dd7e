"""Requests to the server. Whatever goes wrong with one becomes a `CommandError`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import httpx
import orjson

from .. import __version__
from .failures import CommandError, Exit, misuse
from .flags import with_flags
from .parser import DEFAULT_URL

Reply = dict[str, Any]
JSON = {"Content-Type": "application/json"}

_CONNECT_SECONDS = 10
_HOST = re.compile(rb"([\w:-]{1,63}\.)*[\w:-]{1,63}\.?")
_LOOPBACK = re.compile(r"(.*\.)?localhost|127(\.\d+){3}|::1")
_KEY_CURES = {
    "key_required": "The server needs a key. Put it in the environment variable SCCP_KEY.",
    "unknown_key": "The server does not know the key in SCCP_KEY. Ask its operator.",
    "admin_key_required": "This command needs an admin key, and SCCP_KEY holds a client key.",
}


@dataclass(frozen=True)
class Connection:
    """Paths are below /v1/calibrators. `url` is fit to show: it has no password."""

    client: httpx.Client
    url: str

    def json(self, method: str, path: str, field: str, **options: Any) -> Reply:
        """The reply, which must have this field to be the service's."""
        return self.parse(self.content(method, path, **options), field)

    def content(self, method: str, path: str, **options: Any) -> bytes:
        with self.stream(method, path, **options) as response:
            return response.read()

    def parse(self, content: bytes, field: str) -> Reply:
        if field not in (reply := _object(content)):
            raise self.foreign("with something else")
        return reply

    def check(self) -> None:
        """Meet a wrong URL or a missing key before sending data."""
        self.json("GET", "", "calibrators", params={"limit": 1})

    def find_version(self, name: str, number: int | None, *, served: bool) -> Reply:
        """That version; or with no number the served one, or else the newest."""
        history = self.json("GET", f"/{name}/versions", "versions")
        if number is None:
            number = (served and history["pinned_version"]) or history["latest_version"]
        kept: dict[int, Reply] = {version["version"]: version for version in history["versions"]}
        if number not in kept:
            detail = f"'{name}' has no version {number}. It keeps {', '.join(map(str, sorted(kept)))}."
            raise CommandError(Exit.REFUSED, "unknown_version", detail)
        return kept[number]

    @contextmanager
    def stream(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        """A successful response whose body is yet to be read."""
        try:
            with self.client.stream(method, f"/v1/calibrators{path}", **options) as response:
                if not response.is_success:
                    raise self._refusal(response, path)
                yield response
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            cause = re.sub(r"^\[.*?\] ", "", str(error)) or "timed out"
            detail = (
                f"No server answers at {self.url} ({cause}). "
                "Start one with 'sccp serve', or name yours with --url or SCCP_URL."
            )
            raise CommandError(Exit.NO_SERVICE, "no_server", detail) from None
        except httpx.RequestError as error:
            silent = isinstance(error, httpx.TimeoutException)
            what = "did not reply within --timeout" if silent else "broke off before a whole HTTP reply"
            detail = f"The server at {self.url} {what}."
            raise CommandError(Exit.NO_SERVICE, "no_reply", detail, in_doubt=True) from None

    def _refusal(self, response: httpx.Response, path: str) -> CommandError:
        status = response.status_code
        problem = _object(response.read())
        code = problem.get("code")
        detail = problem.get("detail")
        if not (isinstance(code, str) and isinstance(detail, str)) or code == "unknown_route":
            return self._not_a_problem(response)
        if code in _KEY_CURES:
            return CommandError(Exit.KEY, code, _KEY_CURES[code])
        if status == 429 or status >= 500:
            passing = "retry-after" in response.headers
            in_doubt = status >= 500 and not code.startswith("too_many_")  # those are turned away at the door
            return CommandError(Exit.NO_SERVICE, code, detail, in_doubt=in_doubt, passing=passing)
        if code == "unknown_calibrator":
            name = path.split("/")[1]
            detail = f"There is no calibrator named '{name}'. 'sccp list' shows those that there are."
        return CommandError(Exit.REFUSED, code, with_flags(detail))

    def _not_a_problem(self, response: httpx.Response) -> CommandError:
        status = f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}".strip()
        if response.status_code in (413, 429, 502, 503, 504):
            detail = f"A proxy at {self.url} answers {status} in place of the service."
            return CommandError(Exit.NO_SERVICE, "proxy_error", detail, in_doubt=response.is_server_error)
        if response.has_redirect_location:
            return self.foreign(f"with a redirect to {response.headers['location'][:200]}")
        return self.foreign(status)

    def foreign(self, answer: str) -> CommandError:
        detail = (
            f"{self.url} is not an sccp service: it answers {answer}. "
            "Give the address that 'sccp serve' printed with --url or SCCP_URL."
        )
        return CommandError(Exit.NO_SERVICE, "not_this_service", detail, in_doubt=True)


@contextmanager
def connect(address: str | None, timeout: float) -> Iterator[Connection]:
    """An empty --url, as from an unset shell variable, is refused rather than taken for the default."""
    url = _checked(os.environ.get("SCCP_URL") or DEFAULT_URL if address is None else address)
    headers = {"User-Agent": f"sccp/{__version__}"}
    if key := os.environ.get("SCCP_KEY", "").strip():
        if not re.fullmatch(r"[!-~]+", key):
            detail = "SCCP_KEY has a space or a non-ASCII character, which no key has."
            raise CommandError(Exit.KEY, "unknown_key", detail)
        headers["Authorization"] = f"Bearer {key}"
    # With a transport of its own httpx ignores HTTP_PROXY, which could not reach this machine's loopback.
    transport = httpx.HTTPTransport() if _LOOPBACK.fullmatch(url.host) else None
    waits = httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS))
    with httpx.Client(base_url=url, headers=headers, timeout=waits, transport=transport) as client:
        yield Connection(client, str(url.copy_with(userinfo=b"")).rstrip("/"))


def _checked(address: str) -> httpx.URL:
    try:
        url = httpx.URL(address.strip())
        host = _HOST.fullmatch(url.raw_host)
        if url.scheme in ("http", "https") and host and not url.query and 0 <= (url.port or 0) < 65_536:
            return url.copy_with(fragment=None)
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise misuse(f"--url or SCCP_URL must be an address such as {DEFAULT_URL}, with http:// or https://.")


def _object(content: bytes) -> Reply:
    try:
        reply = orjson.loads(content)
    except orjson.JSONDecodeError:
        return {}
    return reply if isinstance(reply, dict) else {}
