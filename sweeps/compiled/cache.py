"""A cache of compiled kernels that is safe to share.

Numba's own cache misses edits to a callee in another file, and its index can be corrupted by
concurrent first writes. Here an entry's name is a digest of all the source it depends on, and it
appears by one atomic rename, so there is no index and nothing to go stale.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from sweeps.identity.fingerprint import Fingerprint

_OWN_PACKAGES = ("sweeps", "alignment")
_listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever a kernel has to be compiled rather than loaded."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _directory() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "evosweep"
    return platformdirs.user_cache_path("evosweep") / "kernels"


def _home(value: object) -> str | None:
    if isinstance(value, types.ModuleType):
        return value.__name__
    return getattr(value, "__module__", None) if callable(value) else None


@functools.cache
def _source(module_name: str) -> bytes:
    """As it was when first asked for: a later edit is not what this process runs."""
    with contextlib.suppress(OSError, KeyError, AttributeError, TypeError):
        return Path(sys.modules[module_name].__file__ or "").read_bytes()
    return b""


def note_source(function: Callable[..., Any]) -> None:
    _source(function.__module__)


@functools.cache
def _source_digest(module_name: str) -> bytes:
    """Digest a module, the project modules whose code it uses, and their global constants."""
    packages = {"sweeps", module_name.partition(".")[0]}
    parts: dict[str, bytes] = {}
    pending = [module_name]
    while pending:
        name = pending.pop()
        if name in parts:
            continue
        module = sys.modules.get(name, sys)
        parts[name] = _source(name)
        for key, value in sorted(vars(module).items()):
            home = _home(value) or ""
            # What a package holds depends on what else has been imported.
            if home.partition(".")[0] in packages and not hasattr(
                sys.modules.get(home), "__path__"
            ):
                pending.append(home)
            elif key.isupper() and isinstance(value, int | float):
                parts[name] += f"{key}={value!r}".encode()
    return hashlib.sha256(b"".join(parts[name] for name in sorted(parts))).digest()


class KernelCache(caching.NullCache):
    """Stands in for a dispatcher's cache. A damaged or unwritable cache only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._is_ours = function.__module__.partition(".")[0] in _OWN_PACKAGES
        note_source(function)  # now, while the file is what was imported

    @functools.cached_property
    def _print(self) -> str:
        """Numba freezes what a function refers to. Ours is all in the source, but a plug-in's may
        come from a closure, a data file or a notebook's cell."""
        function = self._function
        if self._is_ours and not function.__closure__:
            return ""
        if not self._is_ours:
            return Fingerprint(function, home=function.__module__).digest
        return Fingerprint([cell.cell_contents for cell in function.__closure__ or ()]).digest

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        setting = (
            function.__qualname__,
            function.__code__.co_firstlineno,
            self._print,
            str(signature),
            codegen.magic_tuple(),
            numba.__version__,
            numba.config.BOUNDSCHECK,
            sys.version,
        )
        digest = hashlib.sha256(_source_digest(function.__module__) + repr(setting).encode())
        return _directory() / f"{function.__name__}-{digest.hexdigest()[:32]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._is_ours:  # which needs nothing of the half second that registering all types takes
            rtsys.initialize(target_context)
        else:
            target_context.refresh()
        with contextlib.suppress(OSError):
            entry = self._path(sig, target_context.codegen()).read_bytes()
            if hashlib.sha256(entry[32:]).digest() == entry[:32]:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(entry[32:]))
        for listener in _listeners:
            listener()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps(cres._reduce())
        with contextlib.suppress(OSError):
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                draft = Path(folder, "entry")
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
