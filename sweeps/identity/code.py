"""The digest of a user's code, and on the way the modules that must travel with it."""

import contextlib
import sys
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sweeps.identity.fingerprint import Fingerprint
from sweeps.identity.released import released_digest
from sweeps.user_code.shipping import UserCode
from sweeps.user_code.sources import gather, is_own, read_source


class CodePrint(NamedTuple):
    digest: str
    parts: dict[str, str]
    opaque: bool  # it holds state that could not be read
    released: str  # the digest of format 1


_LARGEST_FROZEN_BYTES = 10**6  # Numba's limit, in `make_constant_array`
_prints: weakref.WeakKeyDictionary[UserCode, CodePrint] = weakref.WeakKeyDictionary()
_before_own_changes: dict[str, CodePrint] = {}
_compiled_as: weakref.WeakKeyDictionary[Any, object] = weakref.WeakKeyDictionary()


def print_of(code: UserCode) -> CodePrint:
    """Changes when the code, or a value that it uses, does."""
    if code not in _prints:
        released = ""
        with contextlib.suppress(Exception):  # then format 1 could not store it either
            released = released_digest(code)
        walk = _walk(code, code.target)
        present = CodePrint(walk.digest, walk.parts, walk.opaque, released)
        _prints[code] = _before_own_changes.get(walk.digest, present)
    return _prints[code]


def digest_of(code: UserCode) -> str:
    """What stands for the code in ids: its print, unless a store knows it by an earlier one."""
    return code.known_as or print_of(code).digest


def keep_id_after_running(code: UserCode) -> None:
    """Run in process, a function may fill a cache or a log of its own; it is the same one."""
    if code.origin is None:
        _before_own_changes[_walk(code, code.target).digest] = print_of(code)


def renew_compiled(code: UserCode) -> None:
    """Make the user's Numba functions compute what their Python says now, and check indices.

    Numba freezes globals when it compiles, and its cache misses edits to them and to callees.
    A `functools.cache` is as blind to edits, and is emptied.
    """
    if code.compiled_as is not None:
        return
    from numba.core.caching import NullCache

    with code.compiling() as target:
        walk = _walk(code, target)
        states = {f: _frozen(_walk(code, f)) for f in walk.compiled}
        states |= {f: _walk(code, f).digest for f in walk.caches}
        edited = {f for f, state in states.items() if _compiled_as.get(f) != state}
        for function in edited.intersection(walk.caches):
            function.cache_clear()
        stale = [function for function in walk.compiled if function in edited]
        stale += [function for function in _given_one_of(stale) if function not in edited]
        signatures = {function: function.nopython_signatures for function in stale}
        for function in stale:  # all are cleared first, so that none links another's old code
            if function.targetoptions.get("boundscheck") is None:
                function.targetoptions["boundscheck"] = True
            vars(function)["_cache"] = NullCache()
            function._make_finalizer()()  # so that no caller is linked to the old code
            function._reset_overloads()
        declared = [function for function in stale if not function._can_compile]
        for function in declared:
            function.disable_compile(False)
        for function in _callees_first(code, declared):
            for signature in signatures[function]:
                function.compile(signature)
            function.disable_compile()
        _compiled_as.update(states)
    # No witness backs the digest here, so only the same object or the same text counts as alike.
    texts = frozenset(source.text for source in code.importer.sources.values())
    code.compiled_as = _frozen(walk), (code.origin, texts) if code.origin else target


def _given_one_of(functions: list[Any]) -> list[Any]:
    """Those that were compiled with one of these as an argument, and so hold its code too."""
    import numba

    kinds = set(map(numba.typeof, functions))

    def holds(kind: Any) -> bool:
        is_many = isinstance(kind, tuple | list | numba.types.BaseTuple)
        return any(map(holds, kind)) if is_many else kind in kinds

    return [f for f in list(_compiled_as) if kinds and holds(getattr(f, "signatures", ()))]


def _frozen(walk: Fingerprint) -> object:
    """Equal only if Numba would make the same code. Of some arrays, that holds just the address."""
    in_place = [
        (id(array), array.ctypes.data, array.strides)
        for array in walk.arrays
        if array.nbytes > _LARGEST_FROZEN_BYTES or not array.flags.forc
    ]
    return object() if walk.opaque else (walk.digest, *in_place)


def _callees_first(code: UserCode, functions: Iterable[Any]) -> list[Any]:
    return sorted(functions, key=lambda function: len(_walk(code, function).compiled))


def _walk(code: UserCode, target: Any) -> Fingerprint:
    sources = code.importer.sources

    def find(names: list[str]) -> bool:
        gather(sources, names, code.root)
        is_loaded = names[0] in sys.modules and is_own(sys.modules[names[0]])
        found = sources.get(names[0])
        return is_loaded or bool(found and (found.path or any(n in sources for n in names[1:])))

    home = code.origin[0] if code.origin else ""
    with code.importing():
        walk = Fingerprint(target, str(code.root), home=home, keywords=code.keywords, find=find)
    code.libraries |= {name.partition(".")[0] for name in walk.libraries}
    code.homes |= walk.homes | set(walk.modules)
    for name, module in walk.modules.items():
        if name not in sources:
            with contextlib.suppress(OSError):
                sources[name] = read_source(Path(module.__file__ or ""))
    gather(sources, [], code.root)
    return walk
