"""The client for code that may wait."""

import os
import time
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Self, TypeVar
from weakref import WeakSet, finalize

import httpx

from . import files, manage, online, predict, records, tables
from .address import DEFAULT_RETRY_SECONDS, DEFAULT_TIMEOUT_SECONDS, http_options, shown_url
from .calls import Call, Plan, described_like
from .errors import ServiceError, as_refusals
from .fresh_table import FreshTable
from .retries import Attempts, is_success

_P = ParamSpec("_P")
_T = TypeVar("_T")

FOLLOW_SECONDS = 5.0


def _method(plan: Callable[_P, Plan[_T]]) -> Callable[Concatenate["Client", _P], _T]:
    def method(self: "Client", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        with as_refusals():
            return self._run(plan(*args, **kwargs), self._retry_seconds)

    return described_like(plan, method)


class Client:
    """The service at `url`, with a method for each route. Threads may share a client.

    A failure raises `ServiceError`. What is safe to repeat is first tried again for `retry_seconds`.
    `timeout` is the wait for one reply, and `httpx_options` such as `verify` go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT_SECONDS,
        retry_seconds: float = DEFAULT_RETRY_SECONDS,
        **httpx_options: Any,
    ) -> None:
        self.url = shown_url(url)
        self._retry_seconds = retry_seconds
        self._options = http_options(url, key, timeout, httpx_options)
        self._followed: WeakSet[FreshTable] = WeakSet()
        self._connect()

    def _connect(self) -> None:
        self._http = httpx.Client(**self._options)
        self._process = os.getpid()
        finalize(self, self._http.close).atexit = False  # a notebook never calls `close`

    calibrate = _method(manage.calibrate)
    predict = _method(predict.predict)

    observe = _method(online.observe)
    add_outcomes = _method(online.add_outcomes)
    monitor = _method(online.monitor)
    reset_drift = _method(online.reset_drift)

    pairs = _method(records.pairs)
    correct = _method(records.correct)
    erase = _method(records.erase)

    preview_file = _method(files.preview_file)
    calibrate_file = _method(files.calibrate_file)
    predict_file = _method(files.predict_file)
    observe_file = _method(files.observe_file)
    add_outcomes_file = _method(files.add_outcomes_file)
    correct_file = _method(files.correct_file)

    table = _method(tables.table)
    curve = _method(tables.curve)
    sample = _method(tables.sample)
    scores = _method(tables.scores)

    describe = _method(manage.describe)
    list_calibrators = _method(manage.list_calibrators)
    versions = _method(manage.versions)
    update = _method(manage.update)
    pin = _method(manage.pin)
    evaluate = _method(manage.evaluate)
    delete = _method(manage.delete)
    export_calibrator = _method(manage.export_calibrator)
    import_calibrator = _method(manage.import_calibrator)

    liveness = _method(manage.liveness)
    readiness = _method(manage.readiness)
    metrics = _method(manage.metrics)

    def follow(
        self, name: str, *, every: float = FOLLOW_SECONDS, max_age: float | None = None, **choice: Any
    ) -> FreshTable:
        """Download the table, and ask for a newer one every so many seconds. `choice` is as for `table`.

        It answers while the service is away: for ever, or until it is `max_age` seconds old.
        """

        def download(held: tables.Downloaded | None) -> tables.Downloaded:
            retry_seconds = 0 if held else self._retry_seconds  # the next refresh is the retry
            with as_refusals():
                return self._run(tables.download(name, choice, held), retry_seconds)

        fresh = FreshTable(name, download, every, max_age)
        self._followed.add(fresh)
        return fresh

    def _run(self, plan: Plan[_T], retry_seconds: float) -> _T:
        try:
            call = next(plan)
            while True:
                try:
                    response = self._send(call, retry_seconds)
                except ServiceError as error:
                    call = plan.throw(error)
                else:
                    call = plan.send(response)
        except StopIteration as end:
            result: _T = end.value
            return result

    def _send(self, call: Call, retry_seconds: float) -> httpx.Response:
        if self._process != os.getpid():  # two processes on one connection would read each other's replies
            self._connect()
        attempts = Attempts(call, self.url, retry_seconds)
        while True:
            try:
                response = self._http.send(call.request(self._http))
            except httpx.RequestError as error:
                time.sleep(attempts.pause_after(error))
                continue
            if is_success(response):
                return response
            time.sleep(attempts.pause_after(response))

    def close(self) -> None:
        """Close the connections, and stop following tables."""
        for fresh in list(self._followed):
            fresh.close()
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"
