"""Starting helper processes, and making sure that none outlives its purpose."""

import ctypes
import os
import signal
import sys
from collections.abc import Mapping

PR_SET_PDEATHSIG = 1
PR_SET_CHILD_SUBREAPER = 36


def module_command(module: str, *arguments: object) -> list[str]:
    # -P: a user's own cluster.py or random.py in the working directory must not be imported.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def search_path() -> dict[str, str]:
    """The variable that lets a new Python process import whatever this one can."""
    return {"PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path)}


def set_environment(changes: Mapping[str, str | None]) -> dict[str, str | None]:
    """Set variables, or with None remove them; returns the changes that would undo this."""
    before = {name: os.environ.get(name) for name in changes}
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return before


def die_with_parent() -> None:
    _prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def adopt_orphans() -> None:
    """Keep every descendant findable, even one whose own parent has ended."""
    _prctl(PR_SET_CHILD_SUBREAPER, 1)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)
