import pytest

from app import Client
from tests.harness.server import Server

SMALL_LIMITS = {"SCCP_MAX_PREDICTIONS": "150", "SCCP_MAX_BODY_BYTES": "20000"}


@pytest.fixture(scope="session")
def client(server):
    with Client(server.url, verify=False) as connected:
        yield connected


@pytest.fixture
def name(remote):
    return remote.name


@pytest.fixture(scope="session")
def small_server(tmp_path_factory):
    """An operator has lowered its limits."""
    database = f"sqlite:///{tmp_path_factory.mktemp('small')}/sccp.db"
    with Server(database, env=SMALL_LIMITS, command=None) as running:
        yield running
