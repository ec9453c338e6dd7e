"""PgBouncer in transaction mode, where no session belongs to one client."""

from contextlib import closing
from functools import partial

import pytest

from app.store.database import Database
from tests.harness.pgbouncer import PgBouncer
from tests.harness.remote import Remote, fresh_results, noisy_pairs
from tests.ops.support import AT, at_once, sql

SETTINGS = (
    "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout'),"
    " current_setting('extra_float_digits'), current_setting('synchronous_commit')"
)


@pytest.fixture(scope="module")
def pooler(postgres):
    """It wipes a session after each transaction, so what leans on one fails every time."""
    with PgBouncer(postgres, default_pool_size=3, server_reset_query_always=1) as running:
        yield running


def database_with(postgres, *defaults):
    url = postgres.new_database()
    for default in defaults:
        sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET {default}")
    return url


def test_streams_at_once_are_stored_exactly(postgres, pooler, start_server):
    def stream(name):
        remote = Remote(server.client(), name)
        remote.calibrate(x[:50], y[:50])
        for row in range(50, 60):
            remote.predict([x[row]], ids=[str(row)])
            remote.outcomes([str(row)], [y[row]], wait=row == 59)
        assert remote.export()["predictions"] == x.tolist()
        assert remote.results(AT) == fresh_results(AT, x, y)

    x, y = noisy_pairs(60)
    server = start_server(pooler.url(database_with(postgres, "extra_float_digits = 0")))
    at_once(*(partial(stream, name) for name in "abcd"))
    assert '"level":"error"' not in server.output


@pytest.mark.parametrize(("default", "in_force"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_every_transaction_has_its_settings(postgres, pooler, default, in_force):
    url = database_with(postgres, "extra_float_digits = 0", f"synchronous_commit = {default}")
    with closing(Database(pooler.url(url))) as database:
        for _ in range(8):
            with database.write() as connection:
                assert connection.exec_driver_sql(SETTINGS).one() == ("30s", "2min", "3", in_force)
            with database.read() as connection:
                assert connection.exec_driver_sql(SETTINGS).one()[:3] == ("30s", "2min", "3")
                assert connection.exec_driver_sql("SELECT 0.1::float8 + 0.2").scalar() == 0.1 + 0.2
                assert connection.exec_driver_sql("SHOW transaction_isolation").scalar() == "repeatable read"


def test_nothing_is_left_in_a_session_for_the_next_program(postgres):
    with PgBouncer(postgres, default_pool_size=1) as pooler:
        url = pooler.url(database_with(postgres, "synchronous_commit = off"))
        before = sql(url, SETTINGS)
        with closing(Database(f"{url}?prepare_threshold=1")) as database:
            for _ in range(8):
                with database.write() as connection:
                    connection.exec_driver_sql("SELECT 1")
        assert sql(url, SETTINGS) == before
        assert sql(url, "SELECT name FROM pg_prepared_statements") == []


@pytest.mark.parametrize(
    ("option", "prepared"),
    [
        ("", True),
        ("prepare_threshold=1", True),
        ("prepare_threshold=0", False),
        ("prepare_threshold=None", False),
    ],
)
def test_a_direct_connection_prepares_statements_unless_told_not_to(postgres, option, prepared):
    with closing(Database(postgres.url(f"postgres?{option}"))) as database:
        for _ in range(8):
            with database.read() as connection:
                count = connection.exec_driver_sql("SELECT count(*) FROM pg_prepared_statements").scalar()
    assert (count > 0) == prepared


def test_a_pooler_whose_sessions_are_all_at_work_is_not_taken_for_frozen(postgres, monkeypatch):
    monkeypatch.setattr("app.store.watchdog._PATIENCE_SECONDS", 0.1)
    with PgBouncer(postgres, default_pool_size=1) as pooler:
        url = pooler.url(postgres.new_database())
        with closing(Database(f"{url}?connect_timeout=2")) as database, database.write() as connection:
            connection.exec_driver_sql("CREATE TABLE done (step INTEGER)")
            for _ in range(28):  # until the first probe has given up
                connection.exec_driver_sql("INSERT INTO done SELECT 1 FROM pg_sleep(0.1)")
        assert sql(url, "SELECT count(*) FROM done") == [(28,)]
