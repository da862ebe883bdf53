"""Work for the pool's tests, in a module that workers can import quickly."""

import ctypes
import os
import signal
import subprocess
import time
from pathlib import Path


def call_each(shared, items):
    """Items are numbers, returned as they are, or (function, *arguments), called."""
    return [item[0](*item[1:]) if isinstance(item, tuple) else item for item in items]


def describe_shared(shared, items):
    return [(os.getpid(), id(shared), shared.preparations, item) for item in items]


class Preparing:
    def __init__(self, seconds=0.0):
        self.seconds = seconds
        self.preparations = 0

    def prepare(self):
        time.sleep(self.seconds)
        self.preparations += 1


class CrashingOnLoad:
    def prepare(self):
        os._exit(7)


class TwoPartError(Exception):
    """Unpickling calls it with one argument, which fails."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def raise_two_part_error():
    raise TwoPartError("salt", "pepper")


def segfault():
    ctypes.string_at(0)


def hang_holding_the_gil():
    ctypes.PyDLL(None).sleep(600)


def hang_in_a_program(pid_file):
    program = subprocess.Popen(["sleep", "600"])
    Path(pid_file).write_text(str(program.pid))
    program.wait()


def kill_own_process():
    os.kill(os.getpid(), signal.SIGKILL)


def kill_actor_at_first(tally, times):
    """Kill the actor, whether this runs in it or in its guarded child, on the first visits."""
    import psutil

    with open(tally, "a") as visits:
        visits.write("x")
    if len(Path(tally).read_text()) <= times:
        here = psutil.Process()
        (here.parent() if "cluster.guard" in here.cmdline() else here).kill()
        time.sleep(600)
    return "survived"


def nap(seconds):
    time.sleep(seconds)
    return os.getpid()


def environment():
    return dict(os.environ)


def blas_threads():
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return {library["num_threads"] for library in threadpool_info()}


def actor_id():
    import ray

    return ray.get_runtime_context().get_actor_id()
