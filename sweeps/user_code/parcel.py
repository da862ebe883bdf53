"""A user's function or class, packed so that a worker needs none of the user's files."""

import contextlib
import functools
import hashlib
import importlib
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from sweeps.errors import InputError
from sweeps.global_randomness import pickled_by_reference
from sweeps.user_code.fingerprint import Fingerprint
from sweeps.user_code.sources import Importer, Source, gather, is_own, read_source

_arrived: dict[str, "UserCode"] = {}
_before_own_changes: dict[str, str] = {}


class UserCode:
    """The object goes by value, with whatever data its module read on the driver.

    The source of the user's modules goes too, for imports inside functions, and to import the
    object afresh if it cannot be pickled.
    """

    def __init__(
        self,
        name: str,
        target: Any,
        importer: Importer,
        root: Path,
        origin: tuple[str, str] | None = None,
    ) -> None:
        """`origin` is the module and attribute that `target` was imported from, if it was."""
        self.name = name
        self.installed_source = ""  # of a module that the workers have too
        self._target, self._importer, self._root, self._origin = target, importer, root, origin
        self._payload: bytes | None = None
        self._homes: set[str] = set()

    @functools.cached_property
    def digest(self) -> str:
        """Changes when the code, or a value that it uses, does."""
        present = self._present_digest()
        return _before_own_changes.get(present, present)

    def forgive_own_changes(self) -> None:
        """Run in process, a function may fill a cache or a log of its own; it is the same one."""
        if self._origin is None:
            _before_own_changes[self._present_digest()] = self.digest

    def _present_digest(self) -> str:
        sources = self._importer.sources
        walk = Fingerprint(str(self._root), {source.path for source in sources.values()})
        with self._importer.active():
            digest = hashlib.sha256(walk.of(self._target))
        self._homes = walk.homes | set(walk.modules)
        for name, module in walk.modules.items():
            sources.setdefault(name, read_source(Path(module.__file__ or "")))
        gather(sources, walk.late_imports, self._root)
        texts = sorted((name, source.text) for name, source in sources.items())
        digest.update(ascii((self._origin, texts, self.installed_source)).encode())
        return digest.hexdigest()

    @contextlib.contextmanager
    def active(self) -> Iterator[Any]:
        """Yield the object, with the user's modules importable."""
        if self._target is None:
            self._target = self._unpack()
        with self._importer.active() if self._origin or self._payload else contextlib.nullcontext():
            yield self._target

    @contextlib.contextmanager
    def compiling(self) -> Iterator[Any]:
        """Yield the object for Numba to compile."""
        with self.active() as target, self._importer.placeholders(self._homes):
            yield target

    def _unpack(self) -> Any:
        self._importer.show_in_tracebacks()
        with self._importer.active():
            if self._payload:
                with self._importer.placeholders(self._homes):
                    return pickle.loads(self._payload)
            assert self._origin
            module, attribute = self._origin
            return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))

    @functools.cached_property
    def packed(self) -> bytes:
        """The pickled object, or nothing if the worker is to import it."""
        assert self.digest
        # Cloudpickle, and the copy of it inside Numba, send by value what they cannot import.
        loaded = {name: sys.modules[name] for name in self._homes if name in sys.modules}
        own = [name for name, module in loaded.items() if name != "__main__" and is_own(module)]
        hidden = {name: sys.modules.pop(name) for name in own}
        try:
            with pickled_by_reference():
                return bytes(cloudpickle.dumps(self._target))
        except Exception as error:
            if self._origin:
                return b""
            raise InputError(
                f"{self.name} cannot be sent to the workers ({error}); "
                "name it as file.py:function, or run in process"
            ) from None
        finally:
            sys.modules.update(hidden)

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.digest, self.name, self.packed, self._importer.sources
        return _arrive, (*state, self._origin, self._homes)


def _arrive(
    digest: str,
    name: str,
    payload: bytes,
    sources: dict[str, Source],
    origin: tuple[str, str] | None,
    homes: set[str],
) -> UserCode:
    """Unpacking waits for first use, so that a missing library fails a run, not a worker."""
    if digest not in _arrived:
        code = _arrived[digest] = UserCode(name, None, Importer(sources), Path(), origin)
        code.digest, code.packed, code._payload, code._homes = digest, payload, payload, homes
    return _arrived[digest]
