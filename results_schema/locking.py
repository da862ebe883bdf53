"""One driver at a time, and no lock that outlives a killed one.

A local directory uses the system's file lock, which ends with its process. A URI, or a file
system without locks, uses a lease that its holder keeps renewing.
"""

import contextlib
import errno
import os
import socket
import sys
import threading
import time
import uuid
from typing import Any

import psutil

from results_schema import layout
from results_schema.errors import StoreError
from results_schema.folder import Folder

if sys.platform != "win32":
    import fcntl

RENEWAL_SECONDS = 3.0
_MISSED_RENEWALS = 5
_CLOCK_SKEW_SECONDS = 60.0
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_held: set[int] = set()


def acquire(folder: Folder) -> "FileLock | Lease":
    if folder.directory is not None and sys.platform != "win32":
        try:
            return FileLock(folder)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
    return Lease(folder)


def is_held(folder: Folder) -> bool:
    if folder.directory is not None and sys.platform != "win32":
        with contextlib.suppress(OSError), open(folder.directory / layout.LOCK, "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
    holder = layout.read_json(folder, layout.LEASE)
    alive = _is_alive(holder)
    return _age(holder) < 2 * _MISSED_RENEWALS * RENEWAL_SECONDS if alive is None else alive


def _in_use(folder: Folder, holder: str) -> StoreError:
    return StoreError(
        f"{folder.name}: is in use by another running sweep{f' ({holder})' if holder else ''}. "
        "Wait for it, stop it, or choose another directory"
    )


class FileLock:
    def __init__(self, folder: Folder) -> None:
        assert folder.directory is not None
        path = folder.directory / layout.LOCK
        path.parent.mkdir(exist_ok=True)
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if not self._wait():
                raise _in_use(folder, os.pread(self._descriptor, 200, 0).decode(errors="replace"))
        except BaseException:
            os.close(self._descriptor)
            raise
        _held.add(self._descriptor)
        with contextlib.suppress(OSError):  # only for the message above
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())

    def _wait(self) -> bool:
        """`is_held` takes the lock for an instant, and a killed driver needs one to end."""
        for _ in range(25):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            time.sleep(0.02)
        return False

    def check(self) -> None:
        """A file lock cannot be lost."""

    def release(self) -> None:
        if self._descriptor in _held:
            _held.remove(self._descriptor)
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, 0)
            os.close(self._descriptor)


def _drop_inherited_locks() -> None:
    """A child that an objective forks would otherwise hold the lock after the driver's death."""
    while _held:
        os.close(_held.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited_locks)


class Lease:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._token = folder, uuid.uuid4().hex
        self._started = _start_of(os.getpid())
        self._usurper: dict[str, Any] | None = None
        self._released = threading.Event()
        self._wait_until_free()
        self._write()
        time.sleep(0.2)  # of two drivers that start together, the later write wins
        self._renew()
        self.check()
        self._thread = threading.Thread(target=self._keep_renewing, daemon=True)
        self._thread.start()

    def _wait_until_free(self) -> None:
        holder = layout.read_json(self._folder, layout.LEASE)
        alive = _is_alive(holder)
        patience = _MISSED_RENEWALS * RENEWAL_SECONDS
        if alive is None and _age(holder) < patience + _CLOCK_SKEW_SECONDS:
            # Another machine's clock proves little; a lease that stops changing does.
            deadline, seen = time.monotonic() + patience, holder
            while seen == holder and time.monotonic() < deadline:
                time.sleep(RENEWAL_SECONDS / 6)
                seen = layout.read_json(self._folder, layout.LEASE)
            alive = bool(seen) and seen != holder
        if alive:
            raise _in_use(self._folder, _describe(holder))

    def _write(self) -> None:
        holder = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        # Renewals are all of one length, so that a download during one is never cut short.
        holder |= {"started": self._started, "token": self._token, "time_ns": time.time_ns()}
        layout.write_json(self._folder, layout.LEASE, holder)

    def _renew(self) -> None:
        holder = layout.read_json(self._folder, layout.LEASE)
        if holder.get("token", self._token) == self._token:
            self._write()
        else:
            self._usurper = holder

    def _keep_renewing(self) -> None:
        while self._usurper is None and not self._released.wait(RENEWAL_SECONDS):
            with contextlib.suppress(OSError):  # an outage that lasts also stops the results
                self._renew()

    def check(self) -> None:
        """Raise if another driver took over while this one was suspended or cut off."""
        if self._usurper is not None:
            raise _in_use(self._folder, _describe(self._usurper))

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        with contextlib.suppress(OSError):
            if layout.read_json(self._folder, layout.LEASE).get("token") == self._token:
                self._folder.remove(layout.LEASE)


def _describe(holder: dict[str, Any]) -> str:
    return f"process {holder.get('pid')} on {holder.get('host')}"


def _age(holder: dict[str, Any]) -> float:
    return time.time() - holder.get("time_ns", 0) / 1e9


def _machine() -> str:
    """Equal for two processes only if each can see the other by its id."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"


def _start_of(pid: int) -> float | None:
    """Seconds from boot to the start of a living process."""
    with contextlib.suppress(psutil.Error):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    return None


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """None if the holder is on another machine."""
    if not holder:
        return False
    if holder.get("machine") != _machine():
        return None
    started = _start_of(holder["pid"])
    return started is not None and abs(started - holder["started"]) < 2
