"""The least that a server could do with the same requests: `python -m benchmarks.speed.baselines APP FD`."""

import socket
import sqlite3
import sys
import tempfile
from pathlib import Path

import orjson
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from starlette.types import Receive, Scope, Send


class Predictions(BaseModel):
    predictions: list[float]


class Observations(Predictions):
    outcomes: list[float]


def bare_fastapi(folder: str) -> FastAPI:
    """Async routes, FastAPI's quickest kind. SQLite is as durable as ours: WAL, synced at each commit."""
    app, database = FastAPI(), sqlite3.connect(Path(folder, "baseline.db"))
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE pairs (prediction, outcome)"
    )

    @app.post("/predict")
    async def echo(body: Predictions) -> Predictions:
        return body

    @app.post("/observations")
    async def insert(body: Observations) -> dict[str, int]:
        with database:
            database.execute("INSERT INTO pairs VALUES (?, ?)", (body.predictions[0], body.outcomes[0]))
        return {"accepted": 1}

    return app


async def raw_asgi(_: Scope, receive: Receive, send: Send) -> None:
    """Parse and echo with orjson, with no routing and no checks."""
    body = orjson.dumps(orjson.loads((await receive())["body"]))
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        chosen = bare_fastapi(scratch) if sys.argv[1] == "fastapi" else raw_asgi
        quiet = {"access_log": False, "log_level": "warning", "proxy_headers": False, "server_header": False}
        uvicorn.Server(uvicorn.Config(chosen, lifespan="off", **quiet)).run(
            [socket.socket(fileno=int(sys.argv[2]))]
        )
