"""Make code that draws from the global generators reproducible."""

import contextlib
import copyreg
import random
from collections.abc import Iterator
from typing import Any

import numpy as np


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random` for one run, and give the caller's states back after."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def _global_generator(place: int) -> Any:
    return (vars(random)["_inst"], vars(np.random.mtrand)["_rand"])[place]


def is_global_generator(value: object) -> bool:
    """Code holds one through `from random import gauss`, or a frozen SciPy distribution."""
    return value is _global_generator(0) or value is _global_generator(1)


@contextlib.contextmanager
def pickled_by_reference() -> Iterator[None]:
    """A copy of a global generator would miss the seeding, so a worker must use its own."""

    def reduce(generator: Any) -> Any:
        if is_global_generator(generator):
            return _global_generator, (int(isinstance(generator, np.random.RandomState)),)
        return generator.__reduce__()

    kinds = random.Random, np.random.RandomState
    copyreg.dispatch_table.update(dict.fromkeys(kinds, reduce))
    try:
        yield
    finally:
        for kind in kinds:
            del copyreg.dispatch_table[kind]
