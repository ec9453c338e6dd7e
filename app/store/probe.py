"""Ask PostgreSQL for a sign of life, within a time limit."""

import re
import selectors
import time
from contextlib import closing
from typing import Any

import psycopg
from psycopg.conninfo import timeout_from_conninfo
from psycopg.pq.abc import PGconn

# PgBouncer's words for a server that it cannot reach. Those already in its queue stay there for minutes.
_SERVER_LOST = re.compile(
    "server login has been failing|cannot connect to server|server down|query_wait_timeout"
)


def is_silent(options: dict[str, Any]) -> bool:
    """Does a new connection, or a query on it, go unanswered for `connect_timeout`?

    A connection alone proves nothing, since a pooler accepts it on the server's behalf. A prompt
    refusal is an answer, unless it is a pooler's report that it has lost the server.
    """
    try:
        seconds = timeout_from_conninfo(options)
    except psycopg.Error:
        return False
    began = time.monotonic()
    try:
        with closing(psycopg.connect(**options)) as connection:
            return not _answers_query(connection.pgconn, seconds)
    except psycopg.Error as error:
        if _SERVER_LOST.search(str(error)):
            return True
        # Of several hosts, the error is the last one's. The time tells whether another kept silent.
        return time.monotonic() - began >= seconds


def _answers_query(connection: PGconn, seconds: float) -> bool:
    """psycopg has no time limit on a query, and the server's own needs a server that runs."""
    deadline = time.monotonic() + seconds
    connection.send_query(b"SELECT 1")
    with selectors.DefaultSelector() as selector:
        selector.register(connection.socket, selectors.EVENT_READ)
        while connection.is_busy():
            if not selector.select(deadline - time.monotonic()):
                return False
            connection.consume_input()
    result = connection.get_result()
    return result is None or not _SERVER_LOST.search(result.error_message.decode(errors="replace"))
