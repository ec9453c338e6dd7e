"""Run haproxy.cfg and make_secrets.sh before two real replicas: `python -m deploy.check_proxy`.

Needs Linux, haproxy, and dnsmasq, which stands in for Docker's DNS. Everything listens on loopback.
"""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx

from tests.harness.postgres import Postgres
from tests.harness.remote import Remote, noisy_pairs, ok, refused
from tests.harness.server import Server, eventually
from tests.ops.support import away, repeating, send_gibibyte, worker_of

HERE = Path(__file__).parent
ADDRESSES = ("127.0.0.2", "127.0.0.3")


class Replica(Server):
    """Like containers, replicas have one port and an address each."""

    def __init__(self, address, port, database, env):
        super().__init__(database, "--host", address, env=env)
        self.address, self.port = address, port

    @property
    def url(self):
        return f"http://{self.address}:{self.port}"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(*command, **env):
    with subprocess.Popen(command, env=os.environ | env) as process:
        try:
            yield
        finally:
            process.terminate()


def start_proxy(stack, replica_port):
    dns, port = free_port(), free_port()
    alone = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces"
    records = [f"--host-record=sccp,{address}" for address in ADDRESSES]
    stack.enter_context(
        running("dnsmasq", *alone.split(), "--listen-address=127.0.0.1", f"--port={dns}", *records)
    )
    env = {
        "PROXY_DNS": f"127.0.0.1:{dns}",
        "PROXY_BIND": f"127.0.0.1:{port}",
        "PROXY_REPLICAS": f"sccp:{replica_port}",
    }
    stack.enter_context(running("haproxy", "-db", "-f", HERE / "haproxy.cfg", **env))
    return SimpleNamespace(port=port)


def reaches_both(client):
    with suppress(httpx.TransportError, KeyError):
        return len({worker_of(client) for _ in range(6)}) == 2


def check(proxy, client, replicas, postgres):
    eventually(lambda: reaches_both(client), 60)
    remote, answers = Remote(client, "check"), []
    refused(client.get("/metrics", headers={"Authorization": "Bearer wrong"}), 401)
    assert remote.calibrate(*noisy_pairs(500_000))["n_observations"] == 500_000
    for route in ("predict", "calibrate"):
        for chunked in (False, True) * 5:
            reply, _ = send_gibibyte(
                proxy, f"{remote.path}/{route}", chunked, client.headers["authorization"]
            )
            refused(reply, 413, "body_too_large")
    with repeating(*[lambda: answers.append(str(remote.predict([2.5])))] * 4, pause=0.01):
        for replica in replicas:
            assert replica.stop() == 0
            replica.start()
            eventually(lambda: reaches_both(client), 60)
        for replica in replicas:
            Remote(replica.client(client.headers["authorization"].split()[1]), "check").predict([2.5])
        with away(postgres, "fast"):
            eventually(lambda: ok(client.get("/health/ready"))["database"] == "down")
            count = len(answers)
            eventually(lambda: len(answers) > count + 2000, 120)
    assert len(set(answers)) == 1
    print(f"Passed: {len(answers):,} predicts through a restart of each replica and an outage.")


def main():
    with ExitStack() as stack:
        secrets = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        subprocess.run([HERE / "make_secrets.sh", secrets], check=True)
        env = {f"SCCP_{name.upper()}_FILE": str(secrets / name) for name in ("admin_keys", "client_keys")}
        env["SCCP_STOP_DELAY_SECONDS"] = "5"
        postgres, port = stack.enter_context(Postgres()), free_port()
        url = postgres.new_database()
        replicas = [stack.enter_context(Replica(address, port, url, env)) for address in ADDRESSES]
        proxy = start_proxy(stack, port)
        headers = {"Authorization": f"Bearer {(secrets / 'admin_keys').read_text().strip()}"}
        options = {"headers": headers, "timeout": 120, "trust_env": False}
        client = stack.enter_context(httpx.Client(base_url=f"http://127.0.0.1:{proxy.port}", **options))
        check(proxy, client, replicas, postgres)


if __name__ == "__main__":
    main()
