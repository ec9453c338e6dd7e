"""Record what this release stores and answers: `python -m tests.compatibility.record VERSION`."""

import gzip
import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.harness.remote import Remote, noisy_pairs, ok
from tests.harness.server import ROOT, Server

AT = [-1, 0.5, 3.25, 7, 9.9]
ROWS = {"predictions": AT, "groups": ["é", "007", "tiny", "new", "é"], "scales": [1, 0.5, 2, 1, 40]}
REQUESTS = [
    ("GET", "", None),
    ("GET", "/plain/versions", None),
    ("GET", "/plain/monitor", None),
    ("GET", "/plain/export", None),
    ("POST", "/plain/predict", {"predictions": AT}),
    ("POST", "/plain/predict", {"predictions": AT, "version": 2, "alpha": 0.3, "interval_type": "lower"}),
    ("GET", "/rich/monitor", None),
    ("POST", "/rich/predict", ROWS),
    ("POST", "/empty/predict", {"predictions": AT}),
    # These write, so they come last. They need the stored ids, pending predictions and retired names.
    ("POST", "/plain/outcomes", {"ids": ["waiting", "id-150", "id-151"], "outcomes": [4, 99, 99]}),
    ("POST", "/deleted/calibrate", {"predictions": [], "outcomes": []}),
]


def fill(client):
    """Something in every table and column."""
    x, y = noisy_pairs(300)
    ids = np.char.add("id-", np.arange(300).astype(str))
    plain, rich, empty, deleted = (Remote(client, name) for name in ("plain", "rich", "empty", "deleted"))
    plain.calibrate(x[:150], y[:150], outcome_min=-5)
    plain.observe(x[150:], y[150:] + 3, ids=ids[150:])
    plain.predict([4], ids=["waiting"])
    ok(plain.patch(settings={"point_rule": "midpoint", "window": 200}, pinned_version=1))
    groups, scales = np.array(["tiny"] * 4 + ["é", "007"] * 148), 0.5 + x / 10
    rich.calibrate(x[:200], y[:200], groups[:200], scales[:200], adaptive=True, interval_type="equal_tailed")
    rich.predict(x[200:], groups=groups[200:], scales=scales[200:], ids=ids[200:])
    rich.outcomes(ids[200:290], 2 * y[200:290] - x[200:290])
    empty.calibrate([], [])
    deleted.calibrate([], [])
    client.delete(deleted.path).raise_for_status()


def record(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Server(f"sqlite:///{scratch}/live.db") as server:
        fill(client := server.client())
        with closing(sqlite3.connect(f"{scratch}/live.db")) as live:
            live.execute("VACUUM INTO ?", [f"{scratch}/copy.db"])
        (folder / "sccp.db.gz").write_bytes(gzip.compress(Path(scratch, "copy.db").read_bytes(), mtime=0))
        (folder / "export.json").write_bytes(Remote(client, "rich").get("export").content)
        lines = []
        for method, path, body in REQUESTS:
            reply = ok(client.request(method, f"/v1/calibrators{path}", json=body))
            if path.endswith("/calibrate"):
                del reply["fitted_at"]
            lines.append(json.dumps({"method": method, "path": path, "body": body, "reply": reply}) + "\n")
    (folder / "answers.jsonl").write_text("".join(lines))
    with (
        gzip.GzipFile(folder / "openapi.json.gz", "wb", mtime=0) as target,
        (ROOT / "openapi.json").open("rb") as source,
    ):
        shutil.copyfileobj(source, target)


if __name__ == "__main__":
    record(Path(__file__).with_name(sys.argv[1]))
