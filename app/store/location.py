"""Where a database is: its URL, read and shown."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, unquote

from sqlalchemy import URL, exc, make_url

from ..errors import InvalidInputError

_POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg")
_AROUND_HOSTS = re.compile(
    r"(?P<before>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<after>.*)", re.S
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]@]+)\]|(?P<name>[^:@]*))(?::(?P<port>[0-9]*))?")
_HOST_WITH_PORT = re.compile(r"[\w.-]*:[0-9]*")


def parse_url(text: str) -> URL:
    """The URL of a SQLite file or a PostgreSQL database. The message never repeats `text`."""
    try:
        if text.partition("://")[0] in _POSTGRES_SCHEMES:
            return _postgres_url(text)
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise _bad_url() from None
    if url.drivername != "sqlite" or not url.database or url.database == ":memory:":
        raise _bad_url()
    return URL.create("sqlite", database=str(Path(url.database).expanduser().absolute()))


def shown(url: URL) -> str:
    """The location, without a password or any option that might hold one.

    >>> shown(parse_url("postgres://me:secret@a:1,[::1]:2,%2Frun/db?sslpassword=secret"))
    'postgresql://me@a:1,[::1]:2,%2Frun/db'
    """
    if url.drivername == "sqlite":
        return f"sqlite:///{url.database}"
    hosts = str(url.query.get("host", "")).split(",")
    ports = str(url.query.get("port", "")).split(",")
    if len(ports) != len(hosts):
        ports = ports[:1] * len(hosts)
    places = ",".join(_shown_host(host, port) for host, port in zip(hosts, ports, strict=True))
    user = f"{quote(url.username, safe='')}@" if url.username else ""
    name = f"/{quote(url.database)}" if url.database else ""
    return f"postgresql://{user}{places}{name}"


def _bad_url() -> InvalidInputError:
    return InvalidInputError(
        "bad_setting",
        "The database must be sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME, with special "
        "characters percent-encoded. Set --database or SCCP_DATABASE.",
    )


def _postgres_url(text: str) -> URL:
    """SQLAlchemy reads neither a list of hosts nor a socket's folder, so they become libpq's options."""
    parts = _AROUND_HOSTS.fullmatch(text)
    if parts is None:
        raise ValueError("not a URL")
    url = make_url(parts["before"] + parts["after"])
    options = _host_options(parts["hosts"].split(","))
    for name, values in url.normalized_query.items():
        if name == "host" and any(_HOST_WITH_PORT.fullmatch(value) for value in values):
            options |= _host_options(values)  # SQLAlchemy's spelling: ?host=a:1&host=b:2
        elif name in ("host", "port"):
            options[name] = ",".join(values)
        else:
            options[name] = values[-1]
    return url.set(drivername="postgresql+psycopg", query=options)


def _host_options(places: Sequence[str]) -> dict[str, str]:
    """`host` and `port` as lists with commas, for those of the two that are given."""
    hosts = []
    ports = []
    for place in places:
        if (found := _HOST.fullmatch(place)) is None:
            raise ValueError("not a host")
        hosts.append(unquote(found["ipv6"] or found["name"]))
        ports.append(found["port"] or "")
    options = {"host": hosts, "port": ports}
    return {name: ",".join(values) for name, values in options.items() if any(values)}


def _shown_host(host: str, port: str) -> str:
    name = f"[{host}]" if ":" in host else quote(host, safe="")
    return f"{name}:{port}" if port else name
