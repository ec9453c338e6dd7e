"""Where the service is, and how httpx is set up to reach it."""

import re
from typing import Any

import httpx

from .. import __version__

DEFAULT_TIMEOUT_SECONDS = 300.0  # the largest calibrate takes about a minute, and may wait for others
DEFAULT_RETRY_SECONDS = 30.0  # outlasts a restart

_CONNECT_SECONDS = 10.0
# Less than the server's 5 s, so that no write is sent on a connection that the server is just closing.
_KEEP_ALIVE_SECONDS = 2.0
_MOST_CONNECTIONS = 100  # httpx's default
_LOOPBACK = re.compile(r"(.*\.)?localhost|127(\.\d+){3}|::1")
_KEY = re.compile(r"[!-~]+")


def shown_url(url: str) -> str:
    """The address without any password. Raises ValueError if it is none."""
    try:
        parsed = httpx.URL(url)
    except (httpx.InvalidURL, TypeError):
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or parsed.query or parsed.fragment:
        raise ValueError("url must be an address such as http://127.0.0.1:8000, with http:// or https://.")
    return str(parsed.copy_with(userinfo=b"")).rstrip("/")


def http_options(url: str, key: str | None, timeout: float, own: dict[str, Any]) -> dict[str, Any]:
    """The arguments of an httpx client. `own` are the user's, and come before the defaults."""
    headers = httpx.Headers({"User-Agent": f"sccp/{__version__}"})
    headers.update(own.get("headers"))
    if key := (key or "").strip():
        if not _KEY.fullmatch(key):
            raise ValueError("key has a space or a non-ASCII character, which no key has.")
        headers["Authorization"] = f"Bearer {key}"
    defaults = {
        "timeout": httpx.Timeout(timeout, connect=min(timeout, _CONNECT_SECONDS)),
        "limits": httpx.Limits(max_connections=_MOST_CONNECTIONS, keepalive_expiry=_KEEP_ALIVE_SECONDS),
        # HTTP_PROXY names another machine, which cannot reach this one's loopback.
        "trust_env": not _LOOPBACK.fullmatch(httpx.URL(url).host),
    }
    return {**defaults, **own, "base_url": url, "headers": headers}
