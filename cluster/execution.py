"""Running one batch, the same way in an actor, in a guarded process and in the driver."""

import contextlib
import gc
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from cluster.options import ClusterError, Unfit
from cluster.post import Post, connected

Work = Callable[[Any, Iterator[Any]], Any]

# A batch that was misjudged ends this much after it should, so that its items are saved soon.
OVERTIME_SECONDS = 0.7


@dataclass(frozen=True)
class Request:
    """A batch on its way to a worker. Its parts stay pickled until they reach their process."""

    work: bytes
    items: bytes
    shared_key: int
    live_keys: tuple[int, ...]  # any other shared object may be dropped
    guarded: bool
    timeout: float | None
    seconds: float  # that a full batch should take


@dataclass(frozen=True)
class Finished:
    result: Any
    seconds: list[float]  # of each item that was run: the batch's first so many


@dataclass(frozen=True)
class Raised:
    pickled: bytes | None
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        trace = "".join(traceback.format_exception(error))
        try:
            return cls(cloudpickle.dumps(error), trace)
        except Exception:
            return cls(None, trace)

    def rebuild(self) -> BaseException:
        try:
            error = pickle.loads(self.pickled or b"")
        except Exception:  # its class is missing here, or cannot be rebuilt from its arguments
            return ClusterError(f"a worker raised an exception:\n{self.trace}")
        error.add_note(f"On the worker:\n{self.trace}")
        return error


@dataclass(frozen=True)
class Died:
    index: int | None  # of the item in progress; None if the process had not reached the first
    timed_out: bool
    cause: str
    maybe_from_outside: bool = False


Reply = Finished | Raised | Died


class Prepared:
    """A shared object made ready for work."""

    def __init__(self, shared: Any, threads: int) -> None:
        if callable(getattr(shared, "prepare", None)):
            shared.prepare()
        self.shared = shared
        self._threads = threads
        # Covers libraries loaded before the thread variables were set. The same count in every
        # mode also keeps the order of their sums, and so results, the same.
        self._libraries = ThreadpoolController()

    def run(
        self,
        work: Work,
        items: Sequence[Any],
        allowed: float,
        on_item: Callable[[int], None] | None = None,
    ) -> Finished:
        starts: list[float] = []
        cut_short = False

        def feed() -> Iterator[Any]:
            nonlocal cut_short
            for index, item in enumerate(items):
                now = time.perf_counter()
                if starts and now - starts[0] > allowed + OVERTIME_SECONDS:
                    cut_short = True
                    return
                starts.append(now)
                if on_item is not None:
                    on_item(index)
                yield item

        with self._libraries.limit(limits=self._threads):
            result = work(self.shared, feed())
        ends = [*starts[1:], time.perf_counter()]
        seconds = [end - start for start, end in zip(starts, ends, strict=False)]
        ignored = 0 if cut_short else len(items) - len(starts)
        return Finished(result, seconds + [0.0] * ignored)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """What a worker first loads is there for good, so the garbage collector need not look at it."""
    if gc.get_freeze_count() or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class Executor:
    """Serves requests, unpickling and preparing each shared object once."""

    def __init__(self, threads: int, post: Post) -> None:
        self._threads, self._post = threads, post
        self._prepared: dict[int, Prepared] = {}

    def serve(
        self, request: Request, shared: bytes, on_item: Callable[[int], None] | None = None
    ) -> bytes:
        """The pickled reply."""
        self._prepared = {k: v for k, v in self._prepared.items() if k in request.live_keys}
        try:
            try:
                if request.shared_key not in self._prepared:
                    with _importing():
                        prepared = Prepared(pickle.loads(shared), self._threads)
                    self._prepared[request.shared_key] = prepared
                work, items = pickle.loads(request.work), pickle.loads(request.items)
            except ImportError as error:
                raise Unfit(f"it cannot load the work ({error})") from None
            with connected(self._post, request.seconds):
                prepared = self._prepared[request.shared_key]
                return cloudpickle.dumps(prepared.run(work, items, request.seconds, on_item))
        except Exception as error:
            return pickle.dumps(Raised.of(error))
