"""Calling a user's Numba function with no Python in between.

A wrapper is written for its variables, its arguments and what it returns. Of the user's text, only
the names of the function's own parameters enter that source.
"""

import inspect
import math
import random
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import types

from sweeps.compiled import Kernel, floats, inlined, integers, kernel
from sweeps.problems import ranking
from sweeps.problems.base import Floats
from sweeps.problems.calls import Call, mistaken_for_constraints
from sweeps.problems.variables import Span

_GENOME, _TALLY, _ARGUMENTS = range(3)  # places in the kernel's data
_REALS = types.Float | types.Integer | types.Boolean
_MOST_WRAPPERS = 64
_wrappers: dict[object, Any] = {}  # the least recently used first
_EACH = """
def each(genomes, losses, data):
    genome, tally = floats(data, {genome}), floats(data, {tally})
    for i in range(len(genomes)):
        for gene in range(len(genome)):
            genome[gene] = genomes[i, gene]
{body}
"""
_FORGIVING = """\
        losses[i] = math.nan
        try:
{body}
        except Exception:
            tally[{errors}] += 1
"""


@kernel
def _seed(seed: int) -> None:
    np.random.seed(seed)
    random.seed(seed)


def seed_numba(seed: int) -> None:
    """Compiled code has global generators of its own."""
    _seed(seed % 2**32)


@inlined
def _real(gene: float, low: float, high: float, lower: float, upper: float, log: bool) -> float:
    """As `Span.numbers`."""
    if log:
        gene = low if gene <= lower else high if gene >= upper else math.exp(gene)
    return min(gene, high) if gene > low else low


@kernel
def _reals(genes: Floats, low: float, high: float, lower: float, upper: float, log: bool) -> Floats:
    return np.array([_real(gene, low, high, lower, upper, log) for gene in genes])


@numba.extending.register_jitable
def _violation(constraints: Any) -> float:
    total = 0.0
    for value in constraints:
        total += math.inf if math.isnan(value) else max(value, 0.0)
    return total


_loss_of = numba.extending.register_jitable(ranking.loss_of)


class _Wrapped:
    def __init__(self, each: Any, names: list[str], call: Call, arguments: list[Any]) -> None:
        self._each, self._names, self._call, self._arguments = each, names, call, arguments

    seed = staticmethod(seed_numba)

    def bind(self, dimension: int) -> Kernel:
        tally = self._call.tally()
        tally.names = self._names
        bound = Kernel(self._each, np.empty(dimension), tally.values, *self._arguments)
        bound.tally, bound.batches = tally, "single"
        return bound


def compiled_caller(
    function: Any, call: Call, arguments: dict[str, Any], identity: object
) -> _Wrapped | None:
    """None if the call must go through Python, which then accepts or refuses what it returns.

    Functions of one `identity` share compiled code, whatever numbers and arrays they are given.
    """
    is_compiled = numba.extending.is_jitted(function) and not function.targetoptions.get("forceobj")
    if not is_compiled or call.vectorized:
        return None
    constants: list[Any] = []
    data: list[Any] = []
    spans = call.layout.spans if call.layout else []
    given = {span.name: _variable(span, constants) for span in spans}
    given |= {name: _argument(value, constants, data) for name, value in arguments.items()}
    if not given.keys() <= inspect.signature(function.py_func).parameters.keys():
        return None
    listed = ["genome"] * (not spans) + [f"{name}={text}" for name, text in given.items()]
    source = f"def called(genome, data):\n    return function({', '.join(listed)})"
    key = identity, source, _key_of(constants), call.sign, call.forgives
    found = _wrappers.pop(key) if key in _wrappers else _compile(function, source, constants, call)
    _wrappers[key] = found
    if len(_wrappers) > _MOST_WRAPPERS:
        del _wrappers[next(iter(_wrappers))]
    each, names = found or (None, [])
    return each and _Wrapped(each, names, call, data)


def _key_of(constant: Any) -> object:
    """Equal only for the same values. An array's repr is rounded and leaves out the middle."""
    if isinstance(constant, tuple | list):
        return type(constant), *map(_key_of, constant)
    is_plain = constant is None or type(constant) in (str, bool, int, float)
    return repr(constant) if is_plain else object()


def _variable(span: Span, constants: list[Any]) -> str:
    genes = f"genome[{span.start}:{span.stop}]"
    limits = ", ".join(map(repr, (*map(float, (span.low, span.high, *span.box)), span.log)))
    if span.kind == "permutation":
        return f"np.argsort({genes}, kind='mergesort')"
    if span.is_vector:
        reals = f"_reals({genes}, {limits})"
        return f"np.floor({reals}).astype(np.int64)" if span.is_whole else reals
    value = f"_real(genome[{span.start}], {limits})"
    value = f"math.floor({value})" if span.is_whole else value
    return f"{_constant(span.choices, constants)}[{value}]" if span.choices else value


def _argument(value: Any, constants: list[Any], data: list[Any]) -> str:
    is_array = type(value) is np.ndarray and value.dtype in (np.float64, np.int64) and value.ndim
    if not (is_array or type(value) is float or (type(value) is int and abs(value) < 2**63)):
        return _constant(value, constants)
    place, array = _ARGUMENTS + len(data), np.asarray(value)
    data += [array, np.array(array.shape, np.int64)]
    flat = f"{'floats' if array.dtype.kind == 'f' else 'integers'}(data, {place})"
    shape = "".join(f"integers(data, {place + 1})[{axis}], " for axis in range(array.ndim))
    return f"{flat}.reshape(({shape}))" if is_array else f"{flat}[0]"


def _constant(value: Any, constants: list[Any]) -> str:
    constants.append(value)
    return f"constant_{len(constants) - 1}"


def _compile(
    function: Any, source: str, constants: list[Any], call: Call
) -> tuple[Any, list[str]] | None:
    names = {"math": math, "np": np, "floats": floats, "integers": integers, "function": function}
    names |= {"_real": _real, "_reals": _reals, "_violation": _violation, "_loss_of": _loss_of}
    names |= {f"constant_{place}": value for place, value in enumerate(constants)}
    names["__name__"] = __name__
    exec(source, names)
    called = names["called"] = numba.njit(names["called"], nogil=True)
    try:
        called.compile((types.float64[::1], types.int64[:, ::1]))
    except numba.core.errors.NumbaError:
        return None
    returned = called.nopython_signatures[0].return_type
    if (lines := _scoring(returned, call.sign)) is None:
        return None
    body = "\n".join(" " * (12 if call.forgives else 8) + line for line in lines)
    body = _FORGIVING.format(body=body, errors=ranking.ERRORS) if call.forgives else body
    exec(_EACH.format(genome=_GENOME, tally=_TALLY, body=body), names)
    return numba.njit(names["each"], nogil=True), list(_numbers(returned))


def _numbers(returned: Any) -> Iterator[str]:
    return (n for n in getattr(returned, "fields", ()) if n not in ("fitness", "constraints"))


def _scoring(returned: Any, sign: int) -> list[str] | None:
    """The lines that make `losses[i]`, and keep the tally as `Tally.keep` does."""
    if isinstance(returned, _REALS):
        return [f"losses[i] = {sign}.0 * called(genome, data)"]
    fields = dict(
        zip(getattr(returned, "fields", ()), getattr(returned, "types", ()), strict=False)
    )
    numbers, places = list(_numbers(returned)), {name: at for at, name in enumerate(fields)}
    are_numbers = all(isinstance(fields.get(name), _REALS) for name in ("fitness", *numbers))
    if (
        not are_numbers
        or len(numbers) > ranking.MOST_NUMBERS
        or mistaken_for_constraints(tuple(fields))
    ):
        return None
    lines = ["result = called(genome, data)", f"fitness = 1.0 * result[{places['fitness']}]"]
    lines.append(f"loss, violation = {sign}.0 * fitness, math.nan")
    if (kind := fields.get("constraints")) is not None:
        if (values := _constraints(kind, f"result[{places['constraints']}]")) is None:
            return None
        lines += [f"violation = _violation({values})", "loss = _loss_of(loss, violation)"]
    kept = {ranking.LOSS: "loss", ranking.FITNESS: "fitness", ranking.VIOLATION: "violation"}
    kept |= {ranking.NUMBERS + at: f"result[{places[name]}]" for at, name in enumerate(numbers)}
    lines += ["losses[i] = loss", f"if not (loss >= tally[{ranking.LOSS}] or math.isnan(loss)):"]
    return lines + [f"    tally[{place}] = {value}" for place, value in kept.items()]


def _constraints(kind: Any, text: str) -> str | None:
    """An expression that can be looped over, for a number, a tuple, a list or an array."""
    number = types.Float | types.Integer
    if isinstance(kind, number):
        return f"(float({text}),)"
    if isinstance(kind, types.BaseTuple) and all(isinstance(item, number) for item in kind):
        return f"(0.0, {''.join(f'float({text}[{at}]), ' for at in range(len(kind)))})"
    if isinstance(kind, types.Array | types.List) and isinstance(kind.dtype, number):
        return f"{text}.flat" if isinstance(kind, types.Array) else text
    return None
