"""Random numbers inside kernels: NumPy's SFC64 generator, inlined, on a state of four words."""

import math
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from sweeps.compiled import inlined, kernel

State = NDArray[np.uint64]
_u = np.uint64
_LOW = 2**32 - 1
_WORDS = 4


@inlined
def bits(state: State) -> np.uint64:
    """64 random bits."""
    a, b, c, count = state[0], state[1], state[2], state[3]
    result = a + b + count
    state[0] = b ^ (b >> _u(11))
    state[1] = c + (c << _u(3))
    state[2] = ((c << _u(24)) | (c >> _u(40))) + result
    state[3] = count + _u(1)
    return result


@intrinsic
def local_state(typing_context: Any, state: Any) -> Any:
    """Room for a state that lasts until the calling kernel returns.

    No store to a genome can change it, so it stays in registers from draw to draw.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, size = context.make_array(state)(context, builder), cgutils.intp_t(8)
        words = cgutils.alloca_once(builder, cgutils.intp_t, size=_WORDS)
        populate_array(array, words, [cgutils.intp_t(_WORDS)], [size], size, meminfo=None)
        return array._getvalue()

    return state(state), generate


@inlined
def copy_state(source: State, target: State) -> None:
    for word in range(_WORDS):
        target[word] = source[word]


@inlined
def _hashed(word: int, key: int, factor: int) -> tuple[int, int]:
    following = key * factor & _LOW
    word = (word ^ key) * following & _LOW
    return word ^ word >> 16, following


@kernel
def seeded(seed: int) -> State:
    """The state of `SFC64(seed)`, which NumPy takes as long to make as a trivial run takes.

    The steps are those of its SeedSequence, after O'Neill's seed_seq_fe.
    """
    pool, key = np.array([seed & _LOW, seed >> 32, 0, 0]), 0x43B0D7E5
    for place in range(4):
        pool[place], key = _hashed(pool[place], key, 0x931E8875)
    for source in range(4):
        for place in range(4):
            if place != source:
                word, key = _hashed(pool[source], key, 0x931E8875)
                word = (0xCA01F9DD * pool[place] - 0x4973F715 * word) & _LOW
                pool[place] = word ^ word >> 16
    state, key = np.array([0, 0, 0, 1], np.uint64), 0x8B51F9DD
    for half in range(6):
        word, key = _hashed(pool[half % 4], key, 0x58F38DED)
        state[half // 2] |= _u(word) << _u(half % 2 * 32)
    for _ in range(12):
        bits(state)
    return state


@inlined
def uniform(state: State) -> float:
    """A number in [0, 1)."""
    return float(np.int64(bits(state) >> _u(11))) * 2.0**-53


@inlined
def happens(state: State, chance: float) -> bool:
    """`uniform(state) < chance`, in integers, so that a branch on it is settled sooner."""
    return bool(np.int64(bits(state) >> _u(11)) < np.int64(np.ceil(chance * 2.0**53)))


@inlined
def below(state: State, limit: int) -> int:
    """A whole number in [0, limit). The bias is limit / 2**32 at most."""
    return int(np.int64(((bits(state) >> _u(32)) * _u(limit)) >> _u(32)))


@inlined
def cauchy(state: State) -> float:
    return math.tan(math.pi * (uniform(state) - 0.5))


@inlined
def failures_before_success(state: State, scale: float) -> int:
    """A geometric variate, given 1 / log(1 - p): one draw stands for many Bernoulli trials."""
    failures = math.log(1.0 - uniform(state)) * scale
    return int(failures) if failures < 2.0**60 else 1 << 60  # NaN too, when p is 0


# Marsaglia and Tsang's ziggurat (2000): 256 layers of equal area under exp(-x²/2).
_TAIL = 3.6541528853610088
_AREA = 4.92867323399e-3


def _layer_edges() -> NDArray[np.float64]:
    edges = [_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < 256:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.array([math.exp(-0.5 * edge**2) for edge in _EDGES])


@inlined
def _point_in_layer(state: State) -> tuple[int, float]:
    word = np.int64(bits(state))
    layer = int(word & 255)
    return layer, float(word >> 11) * 2.0**-52 * _EDGES[layer]


@kernel(allocates=False)
def _normal_near_edge(state: State, layer: int, x: float) -> float:
    while abs(x) >= _EDGES[layer + 1]:
        if layer == 0:
            excess = -math.log(1.0 - uniform(state)) / _TAIL
            if -2.0 * math.log(1.0 - uniform(state)) > excess * excess:
                return math.copysign(_TAIL + excess, x)
            continue
        height = _HEIGHTS[layer] + uniform(state) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            break
        layer, x = _point_in_layer(state)
    return x


@inlined
def normal(state: State) -> float:
    """A draw from N(0, 1)."""
    layer, x = _point_in_layer(state)
    return x if abs(x) < _EDGES[layer + 1] else _normal_near_edge(state, layer, x)
