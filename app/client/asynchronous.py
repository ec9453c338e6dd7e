"""The client for an asyncio event loop."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from . import files, manage, online, predict, records, tables
from .address import DEFAULT_RETRY_SECONDS, DEFAULT_TIMEOUT_SECONDS, http_options, shown_url
from .blocking import FOLLOW_SECONDS, Client
from .calls import Call, Plan, described_like
from .errors import ServiceError, as_refusals
from .fresh_table import FreshTable
from .retries import Attempts, is_success

_P = ParamSpec("_P")
_T = TypeVar("_T")

_ASYNC_ONLY = ("transport", "mounts", "event_hooks")


def _method(
    plan: Callable[_P, Plan[_T]],
) -> Callable[Concatenate["AsyncClient", _P], Coroutine[Any, Any, _T]]:
    async def method(self: "AsyncClient", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        with as_refusals():
            return await self._run(plan(*args, **kwargs))

    return described_like(plan, method)


class AsyncClient:
    """`Client` with methods to await. Tasks of one event loop may share it."""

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
        self._http = httpx.AsyncClient(**http_options(url, key, timeout, httpx_options))
        shared = {name: value for name, value in httpx_options.items() if name not in _ASYNC_ONLY}
        self._new_client = partial(Client, url, key, timeout=timeout, retry_seconds=retry_seconds, **shared)
        self._follower: Client | None = None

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

    async def follow(
        self, name: str, *, every: float = FOLLOW_SECONDS, max_age: float | None = None, **choice: Any
    ) -> FreshTable:
        """As `Client.follow`. A thread keeps the table fresh, and its `predict` needs no `await`."""
        self._follower = self._follower or self._new_client()
        return await asyncio.to_thread(self._follower.follow, name, every=every, max_age=max_age, **choice)

    async def _run(self, plan: Plan[_T]) -> _T:
        try:
            call = next(plan)
            while True:
                try:
                    response = await self._send(call)
                except ServiceError as error:
                    call = plan.throw(error)
                else:
                    call = plan.send(response)
        except StopIteration as end:
            result: _T = end.value
            return result

    async def _send(self, call: Call) -> httpx.Response:
        attempts = Attempts(call, self.url, self._retry_seconds)
        while True:
            try:
                response = await self._http.send(call.request(self._http))
            except httpx.RequestError as error:
                await asyncio.sleep(attempts.pause_after(error))
                continue
            if is_success(response):
                return response
            await asyncio.sleep(attempts.pause_after(response))

    async def aclose(self) -> None:
        """Close the connections, and stop following tables."""
        if self._follower:
            self._follower.close()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __repr__(self) -> str:
        return f"AsyncClient({self.url!r})"
