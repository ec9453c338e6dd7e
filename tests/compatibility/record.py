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
BANDED = {"predictions": AT, "band_lowers": [x - 1 for x in AT], "band_uppers": [x + 2 for x in AT]}
EXPORTS = {"rich": "export.json", "smooth": "export-smooth.json", "tracking": "export-tracking.json"}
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
    ("GET", "/smooth/pairs?limit=20", None),
    ("GET", "/tracking/monitor", None),
    ("POST", "/smooth/predict", BANDED | {"quantiles": [0.1, 0.9]}),
    ("POST", "/tracking/predict", ROWS),
    # These write, so they come last. They need the stored ids, pending predictions and retired names.
    ("POST", "/plain/outcomes", {"ids": ["waiting", "id-150", "id-151"], "outcomes": [4, 99, 99]}),
    ("POST", "/smooth/corrections", {"ids": ["id-20", "id-3"], "outcomes": [4, 4]}),
    ("POST", "/tracking/outcomes?wait=true", {"ids": ["id-298", "id-299"], "outcomes": [4, 9]}),
    ("POST", "/tracking/predict", ROWS),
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
    fill_later_methods(client, x, y, ids, groups, scales)
    empty.calibrate([], [])
    deleted.calibrate([], [])
    client.delete(deleted.path).raise_for_status()


def fill_later_methods(client, x, y, ids, groups, scales):
    """States, bands, ids and times, with a correction and an erasure among them."""
    smooth, tracking = Remote(client, "smooth"), Remote(client, "tracking")
    records = {"ids": ids, "timestamps": 1_704_067_200 + 7200 * np.arange(300)}
    bands = {"band_lowers": x - 1, "band_uppers": x + 2}
    settings = {"method": "smooth", "window_days": 20, "coverage_tolerance": 0.2}
    ok(smooth.post("calibrate", predictions=x, outcomes=y, **records, **bands, settings=settings))
    ok(smooth.post("corrections?wait=true", ids=["id-200"], outcomes=[3]))
    ok(smooth.post("erase", ids=["id-3", "id-250"]))
    tracking.calibrate(x[:200], y[:200], groups[:200], scales[:200], method="tracking")
    late = {name: values[200:] for name, values in records.items()}
    tracking.predict(x[200:], groups=groups[200:], scales=scales[200:], **late)
    tracking.outcomes(ids[200:290], y[200:290] + 1)
    for name in ("plain", "rich", "tracking"):
        Remote(client, name).monitor()  # which stores the inputs


def record(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Server(f"sqlite:///{scratch}/live.db") as server:
        fill(client := server.client())
        with closing(sqlite3.connect(f"{scratch}/live.db")) as live:
            live.execute("VACUUM INTO ?", [f"{scratch}/copy.db"])
        (folder / "sccp.db.gz").write_bytes(gzip.compress(Path(scratch, "copy.db").read_bytes(), mtime=0))
        for name, file in EXPORTS.items():
            (folder / file).write_bytes(Remote(client, name).get("export").content)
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
