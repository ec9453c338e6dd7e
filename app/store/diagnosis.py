"""Why a database could not be used at the start, in one line with no password.

A failure to connect has no SQLSTATE, so it is known by its text. libpq's text is never repeated, since it
may quote any part of the URL.
"""

import re

from sqlalchemy import URL, exc

from .failures import code_of

# The first that matches wins. With several hosts, or with and without TLS, a text has several failures.
_CURES = {
    r"root certificate file .* does not exist|could not get home directory to locate root": (
        "There is no root certificate to verify the server with; add sslrootcert=FILE or "
        "sslrootcert=system to --database."
    ),
    r"could not read root certificate": "The root certificate cannot be read; check the file in sslrootcert.",
    r"does not match host name": (
        "The server's certificate is for another host name; use that name in --database."
    ),
    r"certificate verify failed": (
        "The server's certificate has expired, or is not signed by the root certificate; check sslrootcert."
    ),
    r"private key file|(open|read) certificate file": (
        "The client certificate or its key cannot be used; check sslcert, sslkey and that the key is private."
    ),
    r"server does not support SSL": "The server offers no TLS; turn it on there, or lower sslmode.",
    r"too many (clients|connections)|connection slots are reserved|no more connections allowed": (
        "The server has too many connections; close some, raise its limit or use a pooler."
    ),
    r"(password|SASL) authentication failed|no password supplied": (
        "The server refused the user or password; check them in --database."
    ),
    r"no pg_hba\.conf entry|pg_hba\.conf rejects|SSL required": (
        "The server does not let this user in from this address, or only with TLS; check its pg_hba.conf."
    ),
    r'(database|role) ".*" does not exist|no such (database|user)': (
        "The database or user does not exist; create it, or check its name in --database."
    ),
    r"unsupported startup parameter": (
        "The pooler takes no `options` in the URL; set them with ALTER ROLE ... SET instead."
    ),
    r"connection option": "The URL has an option that PostgreSQL does not know; check --database.",
    r"invalid \S+ value|bad value for|invalid port number|could not match \d+|weak sslmode": (
        "An option or port in the URL has a value that PostgreSQL does not take; check --database."
    ),
    r"server is in hot standby mode|session is read-only": (
        "Only a standby answers; check that the primary is running and is among the hosts."
    ),
    r"failed to resolve host|could not translate host name|Name or service not known": (
        "The host name is not known; check it in --database."
    ),
    r"timeout expired|closed the connection unexpectedly|unexpected eof": (
        "The server does not answer, or hung up; check that it is running and can be reached."
    ),
}
_OTHERWISE = "Check that the server is running, and the name, user and password in --database."
_SERVER_SAYS = re.compile(r"(?:FATAL|ERROR): +(.+)")


def diagnose(error: exc.DBAPIError, url: URL) -> str:
    """The cause and, where it is known, the cure."""
    text = str(error.orig)
    if code_of(error):
        return _in_its_own_words(text, url)
    for sign, cure in _CURES.items():
        if re.search(sign, text):
            return cure
    if said := _SERVER_SAYS.search(text):
        return _in_its_own_words(said[1], url)
    return _OTHERWISE


def _in_its_own_words(text: str, url: URL) -> str:
    for password in (url.password, *url.normalized_query.get("password", ())):
        if password:
            text = text.replace(password, "***")
    first_line = text.partition("\n")[0]
    return f"The database says: {first_line.rstrip('.')}."
