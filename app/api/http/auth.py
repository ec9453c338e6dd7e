"""Who may make a request. Only its headers are read."""

import hmac
import ipaddress
from collections.abc import Callable
from enum import IntEnum
from typing import Any, TypeVar

from fastapi.routing import APIRoute

from ...config import Config, is_loopback, without_default_port
from ...errors import ForbiddenError, UnauthenticatedError

_Handler = TypeVar("_Handler", bound=Callable[..., Any])
_ACCESS_ATTRIBUTE = "sccp_access"


class Access(IntEnum):
    """What a route needs, or a key gives. Each level opens those below it."""

    OPEN = 0
    CLIENT = 1
    ADMIN = 2


def allow(access: Access) -> Callable[[_Handler], _Handler]:
    """Open a handler to client keys (`Access.CLIENT`), or to callers with no key (`Access.OPEN`)."""

    def mark(handler: _Handler) -> _Handler:
        setattr(handler, _ACCESS_ATTRIBUTE, access)
        return handler

    return mark


def access_of(route: APIRoute) -> Access:
    """What a route needs: an admin key, unless `allow` says otherwise."""
    return getattr(route.endpoint, _ACCESS_ATTRIBUTE, Access.ADMIN)


class AccessCheck:
    """Checks keys or, with none set, keeps other sites' pages out."""

    def __init__(self, config: Config) -> None:
        keys = [(key, Access.CLIENT) for key in config.client_keys]
        # These come last, so that a key in both lists is an admin's.
        keys += [(key, Access.ADMIN) for key in config.admin_keys]
        self._keys = [
            (key.get_secret_value().encode(), access, number)
            for number, (key, access) in enumerate(keys, start=1)
        ]
        self._hosts = {_host_name(host) for host in config.allowed_hosts}
        self._checks_host = bool(self._hosts) or (not keys and is_loopback(config.host))
        self._origins = {origin.encode() for origin in config.cors_origins}

    def admit(self, needed: Access, path: str, headers: dict[bytes, bytes]) -> int:
        """The number of the caller's key, or 0 where none is needed."""
        if self._checks_host and not path.startswith("/health/"):  # probes come by IP address
            self._check_host(_host_name(headers.get(b"host", b"").decode("latin-1")), path)
        if needed is Access.OPEN:
            return 0
        if not self._keys:
            self._check_origin(headers)
            return 0
        scheme, _, sent = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise UnauthenticatedError(
                "key_required", "Send a key in the header 'Authorization: Bearer KEY'."
            )
        # Every key is compared, each in a time that depends on the length of the second argument alone.
        sent = sent.strip()
        given = Access.OPEN
        caller = 0
        for known, access, number in self._keys:
            if hmac.compare_digest(known, sent):
                given = access
                caller = number
        if not caller:
            raise UnauthenticatedError(
                "unknown_key", "This key is not one of the server's. Ask its operator."
            )
        if given < needed:
            raise ForbiddenError("admin_key_required", "This route needs an admin key; this is a client key.")
        return caller

    def _check_host(self, host: str, path: str) -> None:
        """Another site can point its own name at this machine, which makes its pages same-origin."""
        # Prometheus finds replicas by address, and no other site's page can have this server's address.
        is_scrape = path == "/metrics" and bool(self._hosts) and _is_address(host)
        if host not in self._hosts and not is_loopback(host) and not is_scrape:
            raise ForbiddenError(
                "host_not_allowed",
                "The Host header does not name this server. Use localhost, or add it to SCCP_ALLOWED_HOSTS.",
            )

    def _check_origin(self, headers: dict[bytes, bytes]) -> None:
        origin = headers.get(b"origin")
        if origin is None:
            allowed = headers.get(b"sec-fetch-site", b"none") in (b"none", b"same-origin")
        else:
            allowed = origin in self._origins or _is_own_origin(origin, headers.get(b"host", b""))
        if not allowed:
            raise ForbiddenError(
                "origin_not_allowed",
                "A page from another origin may not use this server. Add the origin to SCCP_CORS_ORIGINS.",
            )


def _is_own_origin(origin: bytes, host: bytes) -> bool:
    """A proxy may write the default port in Host, which a browser leaves out of Origin."""
    scheme, _, name = origin.decode("latin-1").partition("://")
    own = f"{scheme}://{host.decode('latin-1')}"
    return bool(name) and f"{scheme}://{name}" in (own, without_default_port(own))


def _host_name(text: str) -> str:
    """The name or address in a Host header or in SCCP_ALLOWED_HOSTS, without the port."""
    host = text.lower()
    if host.startswith("["):
        return host[1:].partition("]")[0]
    is_bare_ipv6 = host.count(":") > 1
    return host if is_bare_ipv6 else host.partition(":")[0]


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
