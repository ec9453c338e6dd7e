"""PostgreSQL stops, crashes or freezes under load."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import psycopg
import pytest

from app.errors import UnavailableError
from app.store.database import Database
from tests.harness.pgbouncer import PgBouncer
from tests.harness.postgres import PASSWORD, Postgres, free_port
from tests.harness.remote import Remote, fresh_results, noisy_pairs, ok, refused
from tests.harness.server import Server, eventually
from tests.ops.support import AT, at_once, away, frozen, metric, repeating, sql
from tests.ops.writers import Stream

PAIRS = noisy_pairs(300)


@pytest.fixture(scope="module")
def own_postgres():
    with Postgres() as running:
        sql(
            running.url("postgres"), "ALTER SYSTEM SET synchronous_commit = off"
        )  # the service must overrule it
        sql(running.url("postgres"), "SELECT pg_reload_conf()")
        yield running


@pytest.fixture(scope="module")
def replica(own_postgres):
    with Server(own_postgres.new_database()) as running:
        yield running


def database_state(client):
    return ok(client.get("/health/ready"))["database"]


def with_second_host(url, port):
    start, _, name = url.rpartition("/")
    return f"{start},127.0.0.1:{port}/{name}"


@pytest.mark.parametrize("how", ["fast", "immediate", "frozen"])
def test_predicts_go_on_writes_get_503_and_nothing_acknowledged_is_lost(own_postgres, replica, how):
    client = replica.client()
    steady = Remote(client, f"steady-{how}")
    stream = Stream(Remote(replica.client(), f"stream-{how}"))
    steady.calibrate(*PAIRS)
    expected = fresh_results(AT, *PAIRS)
    answered = []

    def predict():
        answered.append(steady.results(AT) == expected)
        stream.remote.predict(AT)

    with repeating(
        predict, stream.observe, stream.predict_then_join, pause=0.05 if how == "frozen" else 0.01
    ):
        eventually(lambda: len(stream.stored) > 10)
        with away(own_postgres, how):
            refused(steady.post("observations", predictions=[1], outcomes=[1]), 503, "database_unavailable")
            refused(steady.post("predict", predictions=[1], ids=["a"]), 503, "database_unavailable")
            refused(steady.post("calibrate", predictions=[1], outcomes=[1]), 503, "database_unavailable")
            refused(client.delete(steady.path), 503, "database_unavailable")
            assert steady.results(AT, alpha=0.2) == fresh_results(AT, *PAIRS, alpha=0.2)
            eventually(lambda: database_state(client) == "down")
            ok(client.get("/health/live"))
            assert metric(client, "sccp_database_up") == 0
            count = len(answered)
            stored = len(stream.stored)
            eventually(lambda: len(answered) > count + 10)
        eventually(lambda: len(stream.stored) > stored + 10)
    assert all(answered)
    eventually(lambda: database_state(client) == "up")
    assert metric(client, "sccp_database_up") == 1
    stream.check()
    assert steady.describe()["version"] == 1
    assert '"database_down"' in replica.output and '"database_up"' in replica.output
    assert '"level":"error"' not in replica.output and PASSWORD not in replica.output


def test_a_table_never_asked_for_is_served_through_an_outage_and_a_stop_is_clean(own_postgres, replica):
    Remote(replica.client(), "unasked").calibrate(*PAIRS)
    with Server(replica.database) as newcomer:
        client = newcomer.client()
        total = ok(client.get("/v1/calibrators"))["total"]
        eventually(lambda: metric(client, "sccp_fit_seconds_count", cause="load") >= total)
        with frozen(own_postgres):
            assert Remote(client, "unasked").results(AT) == fresh_results(AT, *PAIRS)
            assert newcomer.stop() == 0
    eventually(lambda: replica.client().get("/v1/calibrators").status_code == 200)


def test_a_read_only_database_serves_reads_and_refuses_writes(own_postgres, replica):
    remote = Remote(replica.client(), "read-only")
    admin = own_postgres.url("postgres")
    remote.calibrate(*PAIRS)
    name = replica.database.rpartition("/")[2]

    def set_read_only(value):
        sql(admin, f"ALTER DATABASE {name} SET default_transaction_read_only = {value}")
        sql(admin, f"SELECT pg_terminate_backend(pid, 20000) FROM pg_stat_activity WHERE datname = '{name}'")

    set_read_only("on")
    try:
        refused(remote.post("observations", predictions=[1], outcomes=[1]), 503, "storage_read_only")
        assert remote.describe()["n_observations"] == 300
    finally:
        set_read_only("off")
    assert remote.observe([1], [1])["accepted"] == 1


def test_a_replica_that_hangs_with_a_lock_delays_only_writes_to_that_calibrator(replica):
    held = Remote(replica.client(), "held")
    free = Remote(replica.client(), "free")
    held.calibrate(*PAIRS)
    # Long enough for the watchdog to look, and to see that the server is alive.
    waiting = "SELECT 1 FROM pg_locks WHERE NOT granted AND waitstart < clock_timestamp() - interval '3 s'"
    with ThreadPoolExecutor(1) as pool, psycopg.connect(replica.database) as other:
        other.execute("SELECT 1 FROM calibrators WHERE name = 'held' FOR UPDATE")
        write = pool.submit(held.observe, [1], [1])
        eventually(lambda: time.sleep(0.2) or sql(replica.database, waiting))
        assert held.results(AT) == fresh_results(AT, *PAIRS)
        free.calibrate(*PAIRS)
        other.rollback()
        assert write.result()["accepted"] == 1


def test_a_freeze_is_noticed_behind_a_pooler_and_in_the_first_of_two_hosts(own_postgres, start_server):
    def notices(remote):
        refused(remote.post("observations", predictions=[1], outcomes=[1]), 503, "database_unavailable")
        eventually(lambda: database_state(remote.client) == "down")
        assert metric(remote.client, "sccp_database_up") == 0
        assert remote.results(AT) == fresh_results(AT, *PAIRS)

    with PgBouncer(own_postgres) as pooler:
        urls = [
            pooler.url(own_postgres.new_database()),
            with_second_host(own_postgres.new_database(), free_port()),
        ]
        servers = [start_server(f"{url}?connect_timeout=2") for url in urls]
        remotes = [Remote(server.client(timeout=20), "steady") for server in servers]
        for remote in remotes:
            remote.calibrate(*PAIRS)
        with frozen(own_postgres):
            at_once(*(partial(notices, remote) for remote in remotes))
        for remote in remotes:
            eventually(lambda remote=remote: database_state(remote.client) == "up")
            remote.observe([1], [1])
            assert remote.describe()["n_observations"] == 301


def test_the_second_host_takes_over_from_one_that_froze(own_postgres, postgres, monkeypatch):
    def port_in_use():
        with suppress(UnavailableError), database.read() as connection:
            return connection.exec_driver_sql("SELECT inet_server_port()").scalar()

    monkeypatch.setattr("app.store.watchdog._PATIENCE_SECONDS", 0.1)
    url = with_second_host(own_postgres.url("postgres?connect_timeout=2"), postgres.port)
    with closing(Database(url)) as database, ThreadPoolExecutor(1) as pool:
        assert port_in_use() == own_postgres.port
        with frozen(own_postgres):
            assert pool.submit(eventually, port_in_use).result(30) == postgres.port


def test_no_one_waits_in_the_queue_of_a_pooler_whose_server_has_stopped(own_postgres, monkeypatch):
    def read():
        with database.read() as connection:
            return connection.exec_driver_sql("SELECT 1").scalar()

    monkeypatch.setattr("app.store.watchdog._PATIENCE_SECONDS", 0.1)
    with (
        ThreadPoolExecutor(1) as pool,
        PgBouncer(own_postgres) as pooler,
        closing(Database(pooler.url(own_postgres.url("postgres")))) as database,
    ):
        assert read() == 1
        with away(own_postgres, "immediate"), pytest.raises(UnavailableError, match="not answering"):
            pool.submit(read).result(15)
