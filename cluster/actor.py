"""The class that Ray runs as an actor."""

import importlib.metadata
import os
import sys

from cluster.execution import Executor, Request
from cluster.guard import Guard
from cluster.machine import thread_caps
from cluster.printed import Printed
from cluster.processes import set_environment


def installed_version() -> str | None:
    try:
        return importlib.metadata.version("evosweep")
    except importlib.metadata.PackageNotFoundError:  # shipped as a Ray job's working directory
        return None


class SweepWorker:
    """Runs batches itself, or in a guarded child when they may hang or crash."""

    def __init__(self, threads: int, environment: dict[str, str | None]) -> None:
        set_environment({**environment, **thread_caps(threads)})
        if "numba" in sys.modules:  # it refuses a thread count that changes after its import
            os.environ["NUMBA_NUM_THREADS"] = str(sys.modules["numba"].config.NUMBA_NUM_THREADS)
        self._threads = threads
        self._executor = Executor(threads)
        self._guard: Guard | None = None
        self._shared: dict[int, bytes] = {}
        self._printed = Printed()

    def version(self) -> str | None:
        return installed_version()

    def run(self, request: Request, shared: bytes | None) -> tuple[bytes, str]:
        """The pickled reply, and what was printed. Each shared object is sent only once."""
        self._shared = {k: v for k, v in self._shared.items() if k in request.live_keys}
        if shared is not None:
            self._shared[request.shared_key] = shared
        shared = self._shared[request.shared_key]
        if not request.guarded:
            return self._executor.serve(request, shared), self._printed.take()
        if self._guard is None or not self._guard.alive:
            self._guard = Guard(self._threads)
        return self._guard.serve(request, shared)
