"""Time what the tests of operations only wait for: `python -m benchmarks.operations [PART ...]`."""

import itertools
import re
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from tests.harness.postgres import Postgres
from tests.harness.remote import Remote, noisy_pairs, refused
from tests.harness.server import Server, eventually
from tests.ops import support
from tests.ops.support import ADMIN, CLIENT, JSON, KEYS, OTHER_CLIENT, repeating

ROUNDS = 20


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def show(what, times):
    print(
        f"{what:58} median {1e3 * np.median(times):7.1f} ms, worst {1e3 * max(times):7.1f} ms, n={len(times)}"
    )


def follow(kind, clients):
    one, other = (Remote(client, "followed") for client in clients)
    rng = np.random.default_rng(0)

    def until_served(version):
        return seconds(
            lambda: eventually(
                lambda: other.post("predict", predictions=[1]).json().get("version") == version
            )
        )

    def calibrate(pairs):
        time.sleep(rng.uniform(0, 0.2))  # or every round would meet the poll at the same phase
        return until_served(one.calibrate(*pairs)["version"])

    def append():
        time.sleep(rng.uniform(0, 0.2))
        version = one.predict([1])["version"]
        one.observe([1.0], [1.0], wait=False)
        return until_served(version + 1)

    def delete():
        calibrate(([], []))
        time.sleep(rng.uniform(0, 0.2))
        one.client.delete(one.path)
        return until_served(None)

    calibrate(([], []))
    for n in (1000, 100_000):
        show(
            f"{kind}: calibrate of {n:,} served by the other",
            [calibrate(noisy_pairs(n, s)) for s in range(ROUNDS)],
        )
    show(f"{kind}: append to 100,000 served by the other", [append() for _ in range(ROUNDS)])
    show(f"{kind}: delete seen by the other", [delete() for _ in range(ROUNDS)])


def replicas(sqlite_url):
    with Postgres() as postgres, Server(url := postgres.new_database()) as one, Server(url) as other:
        follow("PostgreSQL", [one.client(), other.client()])
    with Server(sqlite_url, "--workers", "2") as server:
        follow("SQLite", support.client_of_each_worker(server))


def floods(sqlite_url):
    with Server(sqlite_url, command=support.capped(2)) as server:
        remote = Remote(server.client(), "target")
        remote.calibrate(*noisy_pairs(1000))

        def large(path, chunked):
            refused(support.send_gibibyte(server, path, chunked)[0], 413)

        def nested(path):
            refused(remote.client.post(path, content=b"[" * 100_000, headers=JSON), 422)

        for route in ("predict", "calibrate"):
            path = f"{remote.path}/{route}"
            for what, send in (
                ("1 GiB, declared", partial(large, path, False)),
                ("1 GiB, chunked", partial(large, path, True)),
                ("100,000 brackets", partial(nested, path)),
            ):
                show(f"{route}: refusal of {what}", [seconds(send) for _ in range(5)])
                remote.predict([1])
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        print("Peak memory:", int(re.search(r"VmHWM:\s*(\d+)", status)[1]) >> 10, "MiB")


def outages(_):
    with Postgres() as postgres, Server(postgres.new_database()) as server:
        remote, times = Remote(server.client(), "steady"), []
        remote.calibrate(*noisy_pairs(1000))
        write = partial(remote.post, "observations", predictions=[1], outcomes=[1])
        for how in ("fast", "immediate", "frozen"):
            with repeating(lambda: times.append(seconds(lambda: remote.predict([1])))):
                with support.away(postgres, how):
                    first, later = (seconds(lambda: refused(write(), 503)) for _ in range(2))
                    time.sleep(2)
                back = seconds(lambda: eventually(lambda: write().status_code == 200))
            print(f"{how}: first 503 in {first:.3f} s, next in {later:.3f} s, writes back in {back:.3f} s")
            show(f"{how}: predict meanwhile", times)
            times.clear()


def greed(sqlite_url):
    with Server(sqlite_url, env=KEYS) as server:
        admin, greedy, modest = (
            Remote(server.client(key), "shared") for key in (ADMIN, CLIENT, OTHER_CLIENT)
        )
        admin.calibrate(*noisy_pairs(100_000))
        alphas, statuses = (0.2 + n / 1e7 for n in itertools.count()), Counter()
        own = (0.05 + n / 1e4 for n in itertools.count())

        def flood():
            statuses[greedy.post("predict", predictions=[1], alpha=next(alphas)).status_code] += 1

        def measure(when):
            show(f"{when}: plain predict", [seconds(lambda: modest.predict([1])) for _ in range(500)])
            show(
                f"{when}: a new alpha",
                [seconds(lambda: modest.predict([1], alpha=next(own))) for _ in range(10)],
            )

        measure("quiet")
        with repeating(*[flood] * 8, pause=0.02):
            measure("another key spends its allowance")
            eventually(lambda: statuses[429], 300)
            measure("that key is held to its share")
        print("The greedy key's replies:", dict(statuses))


PARTS = {part.__name__: part for part in (replicas, floods, outages, greed)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](f"sqlite:///{folder}/sccp.db")
