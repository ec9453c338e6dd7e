"""Start `sccp` as a fork of a process that has done its imports, which are most of a start."""

import multiprocessing
import os
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["app.cli.serve", "app.service.startup", "app.api.factory", "app.api.http.connection"]
)


def _run(arguments, output, env, cwd):
    from app.cli.main import main

    os.setsid()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    multiprocessing.process._parent_process = None  # or it would take itself for one of several workers
    sys.exit(main(arguments))


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, output, env, cwd):
        self._process = _CONTEXT.Process(target=_run, args=(arguments, output, env, cwd))
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("sccp", timeout)
        return self.poll()
