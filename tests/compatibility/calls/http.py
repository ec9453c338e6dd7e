"""The requests to record: every route, and the refusals that a request alone can bring about."""

import base64
import gzip
import io
import json

import pandas as pd

from tests.compatibility.calls.data import AT, BANDS, PAIRS, RECORDS, RICH_PAIRS, RICH_ROWS, SETTINGS, as_text

JSON = {"Content-Type": "application/json"}


def call(method, path, **more):
    return {"method": method, "path": path if path.startswith("/") else f"/v1/calibrators/{path}", **more}


def get(path, **more):
    return call("GET", path, **more)


def post(path, **body):
    return call("POST", path, json=body)


def upload(content, route="file/calibrate/file", **fields):
    content = content.encode() if isinstance(content, str) else content
    return call("POST", route, file=base64.b64encode(content).decode(), data=fields)


def fits():
    for settings in SETTINGS:
        yield post("plain/calibrate", **PAIRS, settings=settings)
        yield post("plain/predict", predictions=AT)
    yield post("plain/calibrate", **PAIRS)
    yield call("POST", "plain/predict", json={"predictions": AT}, key="client")
    yield post("plain/predict", predictions=AT, alpha=0.3, interval_type="upper", version=2)
    yield post("plain/predict", predictions=AT, alpha=0.001)
    for small_groups in ("unbounded", "pooled"):
        yield post("rich/calibrate", **RICH_PAIRS, settings={"small_groups": small_groups})
        yield post("rich/predict", **RICH_ROWS)
    yield post("empty/calibrate", predictions=[], outcomes=[], settings={"outcome_min": 0})
    yield post("empty/predict", predictions=AT)
    yield post("copy/import", format="sccp-export", format_version=1, settings={"alpha": 0.2}, **PAIRS)


def reads():
    yield from map(get, ["plain", "plain/versions", "rich/export", "plain/export?version=9", "plain/table"])
    yield get("plain/table", headers={"If-None-Match": "{etag}"})
    yield get("plain/table?alpha=0.2&interval_type=lower&version=8")
    yield get("rich/table?scale_min=1&scale_max=1")
    yield from map(get, ["plain/curve?limit=10", "rich/curve?group=007&scale=1&limit=10"])
    yield from map(get, ["plain/sample?limit=10", "rich/sample?group=tiny"])
    yield from map(get, ["/v1/calibrators?limit=2", "/v1/calibrators?after=empty"])
    yield post("plain/evaluate", n_splits=2, seed=3, test_share=0.25, max_pairs=1000)
    for path in ("/", "/docs", "/openapi.json", "/health/live", "/health/ready"):
        yield get(path, key=None)


def files():
    few = pd.DataFrame(RICH_PAIRS)[:12]
    workbook = io.BytesIO()
    few.to_excel(workbook, sheet_name="pairs", index=False)
    for request in (
        upload(few.to_csv(), alpha="0.2", outcome_min="-20", adaptive="true"),
        upload(few.to_csv(sep=";", decimal=",", index=False).encode("cp1252"), encoding="cp1252"),
        upload(gzip.compress(few.to_csv(sep="\t").encode("utf-16"), mtime=0), ignore_scale="true"),
        upload(workbook.getvalue(), sheet="pairs"),
        upload(few.to_parquet(), ignore_group="true"),
        upload(few.to_json(orient="records", lines=True)),
        upload(few.to_json(orient="split")),
        upload(json.dumps(few.to_dict("list"))),
        upload("Title\nY Pred|actual\n1,234|true\nx|true\n2|false\n", decimal="comma", skip_bad_rows="true"),
        upload(
            "note\na b c d\n1 2 x 3\n",
            delimiter="space",
            header_row="2",
            prediction_column="a",
            outcome_column="b",
            group_column="c",
            scale_column="d",
        ),
    ):
        yield request
        yield get("file/export")
    yield upload(as_text(PAIRS))
    yield post("file/predict", predictions=AT)
    yield upload("a,b\n1,2\n")
    yield upload("prediction,outcome\n1,2\nx,3\n")
    yield upload("prediction;outcome\n1,234;2\n")
    yield upload(few.to_parquet()[:-20])
    yield upload(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    yield upload(gzip.compress(b"prediction,outcome\n" + b"1,2\n" * 60_000, mtime=0))


def stream():
    yield post("live/calibrate", **PAIRS, settings={"adaptive": True})
    yield post("live/predict", predictions=AT, ids=["a", "b", "007", "é", "e"])
    yield post("live/predict", predictions=[-1, 4], ids=["a", "b"])
    yield post("live/outcomes?wait=true", ids=["a", "007", "unknown"], outcomes=[1, 20, 3])
    yield post("live/outcomes", ids=["a", "007"], outcomes=[1, 2])
    yield post("live/observations?wait=true", predictions=[12, 4.4445], outcomes=[9, -6], ids=["e", "f"])
    yield post("live/observations", predictions=[12, 4.4445], outcomes=[9, 0], ids=["e", "f"])
    yield post("live/predict", predictions=AT)
    yield from map(get, ["live", "live/monitor", "live/export"])
    yield call("POST", "live/monitor/reset")
    yield call("PATCH", "live", json={"settings": {"alpha": 0.2, "adaptive": False}, "pinned_version": 1})
    yield post("live/predict", predictions=AT)
    yield call("PATCH", "live", json={"pinned_version": None})
    yield get("live/versions")
    yield post("rich/predict", **RICH_ROWS, ids=list("abcde"))
    yield post("rich/outcomes?wait=true", ids=list("abcde"), outcomes=[0, 1, 2, 3, 40])
    yield get("rich/monitor")
    yield get("/metrics", key="client")


def methods():
    distribution = {"quantiles": [0.1, 0.5, 0.9], "alphas": [0.5, 0.2]}
    yield post("file/predict", predictions=AT, **distribution)
    for method in ("smooth", "tracking"):
        yield post("file/calibrate", **RICH_PAIRS, **RECORDS, settings={"method": method})
        yield post("file/predict", **RICH_ROWS, **distribution, thresholds=AT)
        yield post("file/predict", **RICH_ROWS, ids=list("abcde"), timestamps=["2024-02-01"] * 5)
        yield post("file/outcomes?wait=true", ids=list("abcde"), outcomes=[0, 1, 2, 3, 40])
        yield post("file/predict", **RICH_ROWS, alpha=0.3, interval_type="upper")
        yield from map(get, ["file/table", "file/export", "file/export?format_version=1", "file/scores"])
    yield post("file/calibrate", **PAIRS, **BANDS, settings={"method": "smooth"})
    yield post("file/predict", predictions=[3], band_lowers=[1], band_uppers=[9])
    yield post("file/evaluate", time_order=True)
    yield post("file/calibrate", **PAIRS, settings={"method": "tracking", "grid_size": 7})


def records():
    yield post("file/calibrate", **PAIRS, **RECORDS, settings={"window_days": 8, "coverage_tolerance": 0.2})
    yield post("file/corrections?wait=true", ids=[119, "none"], outcomes=[2, 3])
    yield post("file/erase", ids=[118, "none"])
    yield post("file/erase", before="2024-01-02")
    waiting = "id,prediction,timestamp\na,3.2505,2024-01-11\n"
    yield upload(waiting, "file/predict/file", id_column="id", timestamp_column="timestamp")
    yield upload("id,outcome\na,4\n", "file/outcomes/file?wait=true")
    yield upload("id,outcome\na,5\n", "file/corrections/file?wait=true")
    observed = "id,prediction,outcome,timestamp\nb,4.4445,1,13/01/2024\n"
    yield upload(observed, "file/observations/file?wait=true")
    yield upload(observed, "/v1/files/preview")
    yield from map(get, ["file/pairs?since=2024-01-10&limit=20", "file/monitor", "file/export"])
    yield post("file/predict", predictions=AT)
    yield post("file/calibrate", predictions=[1, 2], outcomes=[1, 2], ids=[1, 1])
    yield post("file/predict", predictions=[1], timestamps=["2249-01-01"])


def refusals():
    one = {"predictions": [1], "outcomes": [1]}
    yield from (get("plain/export", key=key) for key in (None, "wrong", "client"))
    yield from map(get, ["/nothing", "nobody", "plain/table?version=999", "plain/predict", "-bad"])
    yield from map(get, ["plain/table?colour=red", "plain/table?alpha=2"])
    yield call("PATCH", "plain", json={"settings": {"outcome_min": 5}})
    yield post("empty/evaluate")
    yield call("POST", "plain/predict", content="{", headers=JSON)
    yield call("POST", "plain/predict", content=" " * 20_001, headers=JSON)
    yield call("POST", "plain/predict", content="1", headers={"Content-Type": "text/plain"})
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    yield call("POST", "file/calibrate/file", content="not a form", headers=form)
    yield from (post("plain/predict", predictions=bad) for bad in (["1.5"], [None], [True], [1] * 201))
    yield post("plain/predict", predictions=[1], colour="red")
    yield post("plain/predict", predictions=[1], groups=["a"])
    yield post("plain/predict", predictions=[1], scales=[1])
    yield post("plain/predict", predictions=[1] * 21, ids=list(map(str, range(21))))
    yield post("rich/predict", predictions=[1], scales=[1])
    yield post("rich/predict", predictions=[1], groups=["a"])
    yield post("empty/observations", predictions=[1], outcomes=[-1])
    yield post("bad/calibrate", predictions=[1, 2], outcomes=[1])
    yield post("bad/calibrate", **one, settings={"alpha": 1})
    yield post("bad/calibrate", predictions=[1] * 501, outcomes=[1] * 501)
    yield post("bad/calibrate", predictions=[1] * 6, outcomes=[1] * 6, groups=list("abcdef"))
    yield post("bad/import", **one, format="sccp-export", format_version=999, settings={})
    yield post("seventh/calibrate", **one)
    yield call("DELETE", "copy")
    yield call("DELETE", "copy")
    yield post("copy/calibrate", **one)


def calls():
    return [*fits(), *reads(), *files(), *stream(), *methods(), *records(), *refusals()]
