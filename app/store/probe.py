"""Ask PostgreSQL for a sign of life, within a time limit."""

import selectors
import time
from contextlib import closing
from typing import Any

import psycopg
from psycopg.conninfo import timeout_from_conninfo
from psycopg.pq.abc import PGconn


def is_silent(options: dict[str, Any]) -> bool:
    """Does a new connection, or a query on it, go unanswered for `connect_timeout`?

    A connection alone proves nothing, since a pooler accepts it on the server's behalf. A prompt
    refusal is an answer: whoever gets one does not hang.
    """
    try:
        seconds = timeout_from_conninfo(options)
    except psycopg.Error:
        return False
    began = time.monotonic()
    try:
        with closing(psycopg.connect(**options)) as connection:
            return not _answers_query(connection.pgconn, seconds)
    except psycopg.Error:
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
    return True
