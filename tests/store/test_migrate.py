"""Migrations, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect

from app.errors import ConflictError
from app.limits import Limits
from app.service.startup import prepare
from app.store.database import Database
from app.store.schema import metadata


def run(url, statement):
    with closing(Database(url)) as database, database.write() as connection:
        connection.exec_driver_sql(statement)


def tables(url):
    with closing(Database(url)) as database, database.read() as connection:
        return inspect(connection).get_table_names()


def test_migrations_at_once_give_the_declared_schema(database_url):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: prepare(database_url, Limits()), range(4)))
    with closing(Database(database_url)) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_database_is_refused_and_left_untouched(database_url, tmp_path):
    prepare(database_url, Limits())
    run(database_url, "UPDATE alembic_version SET version_num = '9999'")
    run(database_url, "DROP TABLE scores")
    before = tables(database_url), {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ConflictError, match="from a newer release"):
        prepare(database_url, Limits(), demo=True)
    assert (tables(database_url), {path: path.read_bytes() for path in tmp_path.iterdir()}) == before


def test_another_programs_tables_are_left_untouched(database_url):
    run(database_url, "CREATE TABLE versions (name TEXT)")
    with pytest.raises(ConflictError, match="another program's table 'versions'"):
        prepare(database_url, Limits())
    assert tables(database_url) == ["versions"]
