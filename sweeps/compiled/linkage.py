"""How a compiled algorithm calls a compiled objective: by address.

All objectives have one signature, so a new problem recompiles no algorithm. Their data comes as
a table of (address, length) rows, which `floats` and `integers` turn back into flat arrays.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import ArrayLike, NDArray

from sweeps.compiled.jit import kernel
from sweeps.problems.ranking import Tally

_ARGUMENTS = (types.float64[:, ::1], types.float64[::1], types.int64[:, ::1])


def objective_kernel(function: Callable[..., None] | None = None, *, reorder: bool = False) -> Any:
    """Mark `function(genomes, fitness, data)`, which writes the fitness of each genome.

        @objective_kernel
        def squares(genomes, fitness, data):
            centre = floats(data, 0)
            for i in range(len(genomes)):
                fitness[i] = (genomes[i, 0] - centre[0]) ** 2 + (genomes[i, 1] - centre[1]) ** 2

    It cannot allocate: pass scratch arrays as data. A genome's fitness must not depend on its
    place in the batch, and a genome may hold any values, NaN and infinity included.
    `reorder` is as for `kernel`. The result is for `Kernel`.
    """
    return kernel(function, reorder=reorder, allocates=False)


@functools.cache
def _address_of(dispatcher: Any) -> int:
    dispatcher.compile(_ARGUMENTS)
    compiled = dispatcher.overloads[_ARGUMENTS]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


class Kernel:
    """An `objective_kernel`, `function`, bound to the arrays that it gets as `data`.

        Kernel(squares, [1.0, 2.0]).evaluate([[1, 0]])  # [4.]

    Integer and boolean data is read with `integers(data, i)`, all other with `floats(data, i)`.
    Contiguous 64-bit arrays are not copied, so writes by the kernel show in them. `keep` is held
    for as long as the kernel, for data that holds its address.
    """

    tally: Tally | None = None  # what a user's objective returned beside the loss
    # How a run that may stop early calls it: with whole generations, one genome at a time, or
    # with generations of which it may drop the end, since nobody can tell that it was evaluated.
    batches: Literal["whole", "single", "cut"] = "cut"
    remembers = False  # a run should call it once for each candidate

    def __init__(self, function: Any, *data: ArrayLike, keep: object = None) -> None:
        self.function = function
        self._keep = keep  # anything else whose address the data holds
        self.arrays = [_as_64_bit(np.asarray(item)) for item in data]
        rows = [(array.ctypes.data, array.size) for array in self.arrays]
        self.table = np.array(rows, dtype=np.int64).reshape(-1, 2)
        self.address = _address_of(function)

    def evaluate(self, genomes: ArrayLike) -> NDArray[np.float64]:
        """The fitness of each row."""
        rows = np.array(genomes, dtype=np.float64, order="C", ndmin=2)
        fitness = np.empty(len(rows))
        self.fill(rows, fitness)
        return fitness

    def fill(self, genomes: NDArray[np.float64], fitness: NDArray[np.float64]) -> None:
        """Both arrays must be contiguous."""
        self.function(genomes, fitness, self.table)


def _as_64_bit(array: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(array, np.int64 if array.dtype.kind in "iub" else np.float64)


def _view_of_item(element: Any, data: Any) -> Any:
    array_type = element[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = context.make_array(data)(context, builder, arguments[0]).data
        row = builder.gep(table, [builder.shl(arguments[1], cgutils.intp_t(1))])
        address, length = builder.load(row), builder.load(builder.gep(row, [cgutils.intp_t(1)]))
        array = context.make_array(array_type)(context, builder)
        start, size = builder.inttoptr(address, array.data.type), cgutils.intp_t(8)
        populate_array(array, start, shape=[length], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return array_type(data, types.int64), generate


@intrinsic
def floats(typing_context: Any, data: Any, index: Any) -> Any:
    """Item `index` of a kernel's `data`, as a flat float array. Neither type nor index is checked.

    centre = floats(data, 0)  # in the kernel of Kernel(squares, [1.0, 2.0])
    """
    return _view_of_item(types.float64, data)


@intrinsic
def integers(typing_context: Any, data: Any, index: Any) -> Any:
    """Item `index` of a kernel's `data`, as a flat integer array. It is as unchecked as `floats`.

    counts = integers(data, 1)  # in the kernel of Kernel(function, [0.5], [3, 4])
    """
    return _view_of_item(types.int64, data)


@intrinsic
def call_objective(typing_context: Any, address: Any, genomes: Any, fitness: Any, data: Any) -> Any:
    """Call the objective kernel at `address`. An exception that it raises passes through."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, _ARGUMENTS)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, _ARGUMENTS, arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *_ARGUMENTS), generate


@intrinsic
def call_python(typing_context: Any, identity: Any, number: Any) -> Any:
    """Call the Python object whose `id` is `identity` with an integer; exceptions pass through."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        argument = python.long_from_longlong(arguments[1])
        callee = builder.inttoptr(arguments[0], python.pyobj)
        result = python.call_function_objargs(callee, [argument])
        python.decref(argument)
        python.decref(result)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@objective_kernel
def _through_python(genomes: Any, losses: Any, data: Any) -> None:
    header = integers(data, 0)
    header[1], header[2], header[3] = genomes.ctypes.data, losses.ctypes.data, genomes.shape[1]
    call_python(header[0], len(genomes))


_MEMORY: Any = ctypes.c_double * (1 << 40)  # only a view: its length is given when it is read


@functools.lru_cache(maxsize=256)  # an engine passes the same few arrays again and again
def _views(header: bytes, count: int) -> tuple[Any, Any]:
    _, genomes, losses, genes = np.frombuffer(header, np.int64).tolist()
    rows = np.frombuffer(_MEMORY.from_address(genomes), count=count * genes)
    return rows.reshape(count, genes), np.frombuffer(_MEMORY.from_address(losses), count=count)


def python_kernel(evaluate: Callable[[Any, Any], None]) -> Kernel:
    """A kernel that calls `evaluate(genomes, losses)`. Both arrays are gone after the call."""
    header = np.zeros(4, np.int64)

    def hand_over(count: int) -> None:
        evaluate(*_views(header.tobytes(), count))

    header[0] = id(hand_over)
    bound = Kernel(_through_python, header, keep=hand_over)
    vars(bound)["fill"] = evaluate  # from Python, there is no need to go round
    return bound
