"""Where blocking work runs, so that the event loop only ever looks tables up."""

import asyncio
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, TypeVarTuple

from ..errors import RefusalError, UnavailableError

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")
_LARGE, _SMALL_WITH_SCALES, _LARGE_WITH_SCALES = 200_000, 500, 3000
_IDLE_WORKER_SECONDS = 300
_log = logging.getLogger(__name__)


class Lane:
    """Threads for one kind of work, which so cannot hold up another kind."""

    def __init__(self, name: str, threads: int) -> None:
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix=f"sccp-{name}")

    async def run(self, function: Callable[[*_Args], _T], *args: *_Args) -> _T:
        """Call a blocking function."""
        return await asyncio.get_running_loop().run_in_executor(self._executor, function, *args)

    def close(self) -> None:
        """Finish what has begun, and drop the rest."""
        self._executor.shutdown(cancel_futures=True)


class Worker:
    """A low-priority process, for work that would hold the interpreter. It starts on first use."""

    def __init__(self) -> None:
        self._executor: Executor | None = None

    async def run(self, function: Callable[[*_Args], _T], *args: *_Args) -> _T:
        """Call a module-level function there."""
        try:
            executor = self._started()
            return await asyncio.wrap_future(
                await asyncio.to_thread(lambda: executor.submit(function, *args))
            )
        except (BrokenExecutor, MemoryError, OSError) as error:
            _log.warning("worker_failed", exc_info=True)
            if isinstance(error, BrokenExecutor):
                self._executor = None
            raise UnavailableError(
                "worker_failed",
                "The worker process ran out of memory or disk, or was stopped. Retry, or send fewer pairs.",
            ) from error

    def _started(self) -> Executor:
        from joblib.externals.loky import ProcessPoolExecutor

        if self._executor is None:
            self._executor = ProcessPoolExecutor(
                1,
                timeout=_IDLE_WORKER_SECONDS,
                initializer=_prepare_worker,
                initargs=(os.getpid(),),
                env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
        return self._executor

    def close(self) -> None:
        """Stop the process. No request is waiting for it by now, and a transaction cut short is undone."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


def exit_with_parent(parent: int) -> None:
    """End this process when its parent is gone, which a parent that was killed cannot see to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True, name="sccp-parent-watch").start()


def _prepare_worker(parent: int) -> None:
    # A signal to the whole process group must leave the parent time to finish its requests.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    exit_with_parent(parent)


class Lanes:
    """All the lanes of one server process, and its background tasks."""

    def __init__(self, max_queued_fits: int) -> None:
        self.reads, self.writes, self.polls = Lane("read", 4), Lane("write", 4), Lane("poll", 1)
        self.requested, self.bulk = Lane("requested", 2), Lane("bulk", 2)
        self._fitting = [Lane("fit", threads) for threads in (2, 1, 1, 1)]
        self.uploads, self.evaluations = Worker(), Worker()
        self._places = self._most = max_queued_fits
        self._tasks: set[asyncio.Task[Any]] = set()

    def fitting(self, pairs: int, scaled: bool = False) -> Lane:
        """The lane for a fit of this size: a large calibrator never stands before a small one."""
        if scaled and pairs > _SMALL_WITH_SCALES:
            return self._fitting[2 + (pairs > _LARGE_WITH_SCALES)]
        return self._fitting[pairs > _LARGE]

    @contextmanager
    def admitted(self) -> Iterator[None]:
        """Hold one of the places for heavy requests."""
        if not self._places:
            raise UnavailableError(
                "too_many_fits",
                f"{self._most} fits are already in progress. Retry, or raise SCCP_MAX_QUEUED_FITS.",
            )
        self._places -= 1
        try:
            yield
        finally:
            self._places += 1

    def spawn(self, work: Coroutine[Any, Any, _T]) -> asyncio.Task[_T]:
        """Run a task that ends with the service at the latest. Unexpected failures are logged."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()) and not isinstance(error, RefusalError):
            _log.error("background_task_failed", exc_info=error)

    async def close(self) -> None:
        """Stop the tasks, then the threads and processes."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for lane in (*self._fitting, *vars(self).values()):
            if isinstance(lane, Lane | Worker):
                await asyncio.to_thread(lane.close)
