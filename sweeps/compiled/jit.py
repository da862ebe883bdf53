"""The decorators that all of the project's Numba code uses, and a choice without a branch."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic

from sweeps.compiled.cache import KernelCache, note_source

# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def kernel(
    function: Callable[..., Any] | None = None, *, reorder: bool = False, allocates: bool = True
) -> Any:
    """Compile `function` with Numba on first use, and cache the result.

        @kernel(reorder=True)
        def norm(x):
            return np.sqrt(np.sum(x * x))

    `reorder` allows floating-point sums to be reordered. `allocates=False` drops reference
    counting, which is most of the cost of a small kernel, but it can then create no array.
    Division by zero gives inf or NaN.
    """
    if function is None:
        return functools.partial(kernel, reorder=reorder, allocates=allocates)
    dispatcher = numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        fastmath=_REORDER if reorder else False,
        # A call would reach the first copy in memory, which is another after loading than after
        # compiling, and copies may round differently.
        forceinline=reorder,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    dispatcher._cache = KernelCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Mark `function` as a small step that is compiled into its callers. It allocates nothing.

        @inlined
        def square(x):
            return x * x

    Called from Python, it runs as plain Python.
    """
    note_source(function)
    return numba.extending.register_jitable(
        error_model="numpy", forceinline=True, no_cfunc_wrapper=True, fastmath=False, _nrt=False
    )(function)


@intrinsic
def either(typing_context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then if condition else otherwise` for indices, where a branch would be mispredicted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return numba.int64(numba.boolean, numba.int64, numba.int64), generate
