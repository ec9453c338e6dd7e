"""What the tests and the benchmark of operations share."""

import http.client
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import psutil
import psycopg
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.server import ROOT, SCCP, clean_environment, eventually

ADMIN, CLIENT, OTHER_CLIENT = "admin-key-31337", "client-key-27182", "client-key-16180"
KEYS = {"SCCP_ADMIN_KEYS": ADMIN, "SCCP_CLIENT_KEYS": f"{CLIENT},{OTHER_CLIENT}"}
JSON = {"Content-Type": "application/json"}
AT = [-1.0, 0.3, 2.5, 5.0, 7.7, 11.0]


@contextmanager
def repeating(*steps, pause=0.002):
    """Call each step over and over, in a thread of its own, until the block ends. Failures are raised."""
    done = threading.Event()

    def repeat(step):
        while not done.wait(pause):
            step()

    with ThreadPoolExecutor(len(steps)) as pool:
        running = [pool.submit(repeat, step) for step in steps]
        try:
            yield
        finally:
            done.set()
            for future in running:
                future.result()


def at_once(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call(), calls))


class OneConnection(httpx.HTTPTransport):
    """Threads take turns on it."""

    def __init__(self):
        super().__init__(verify=False, limits=httpx.Limits(max_connections=1, keepalive_expiry=None))
        self._turn = threading.Lock()

    def handle_request(self, request):
        with self._turn:
            response = super().handle_request(request)
            response.read()
            return response


def client_of_each_worker(server, workers=2):
    """A kept-alive connection stays with its worker, which the start of a request id tells apart."""
    found = {}

    def try_another():
        client = server.client(transport=OneConnection())
        if found.setdefault(worker_of(client), client) is not client:
            client.close()
        return len(found) == workers

    eventually(try_another, 120)
    return list(found.values())


def worker_of(client):
    return client.get("/health/live").headers["x-request-id"].partition("-")[0]


def samples(client):
    response = client.get("/metrics")
    assert response.status_code == 200, response.text
    return [sample for family in text_string_to_metric_families(response.text) for sample in family.samples]


def metric(client, name, **labels):
    """The sum of the series that have these labels."""
    return sum(s.value for s in samples(client) if s.name == name and labels.items() <= s.labels.items())


def refusal_to_start(*flags, env=None, command=SCCP):
    """The one line with which `sccp serve` gives up."""
    result = subprocess.run(
        [*command, "serve", *flags],
        env=clean_environment(**(env or {})),
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    assert result.stderr.startswith("sccp: ") and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


class Unfinished:
    """A POST whose head is sent, and whose body is up to the caller."""

    def __init__(self, server, path, headers):
        self.socket = socket.create_connection(("127.0.0.1", server.port), timeout=120)
        lines = [f"{name}: {value}" for name, value in {"Host": "localhost", **JSON, **headers}.items()]
        self.socket.sendall("\r\n".join([f"POST {path} HTTP/1.1", *lines, "", ""]).encode())

    def send(self, pieces):
        """Send until the server hangs up, and return the number of bytes sent."""
        sent = 0
        with suppress(ConnectionError):
            for piece in pieces:
                self.socket.sendall(piece)
                sent += len(piece)
        return sent

    def reply(self):
        with http.client.HTTPResponse(self.socket) as response:
            response.begin()
            return httpx.Response(response.status, headers=response.getheaders(), content=response.read())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def send_gibibyte(server, path, chunked, authorization="none"):
    """The reply to a body of 1 GiB, and how much of it the server let through."""
    block = b"1.5," * (1 << 18)
    headers = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": 1 << 30}
    with Unfinished(server, path, {"Authorization": authorization, **headers}) as request:
        sent = request.send([b"100000\r\n%b\r\n" % block if chunked else block] * 1024)
        return request.reply(), sent


def capped(gibibytes):
    """The command for a server whose address space is limited. BLAS would reserve more for each core."""
    script = f'ulimit -v {gibibytes << 20} && OPENBLAS_NUM_THREADS=2 exec "$@"'
    return ("sh", "-c", script, "sh", *SCCP)


def family(server):
    """The server's process and all beneath it."""
    parent = psutil.Process(server.process.pid)
    return [parent, *parent.children(recursive=True)]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def frozen(postgres):
    """Suspend every process of this PostgreSQL. Its connections stay open, and nothing answers on them."""
    first_line = "SELECT split_part(pg_read_file('postmaster.pid'), E'\\n', 1)::int"
    parent = psutil.Process(sql(postgres.url("postgres"), first_line)[0][0])
    parent.suspend()
    children = parent.children()
    try:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.suspend()
        yield
    finally:
        for process in [*children, parent]:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@contextmanager
def away(postgres, how):
    """`how` is `frozen`, or a mode of stopping."""
    if how == "frozen":
        with frozen(postgres):
            yield
        return
    postgres.stop(how)
    try:
        yield
    finally:
        postgres.start()
