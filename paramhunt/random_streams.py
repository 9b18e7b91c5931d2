"""Counter-based random numbers.

Event or toy `i` draws from a SplitMix64 stream that depends on (seed, i) only, so results do not depend on
the number of threads. Each draw returns the new state first.
"""

import hashlib
import math

import numpy as np

from paramhunt.jit import helper, jit

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def derive(*labels: int | float | str) -> int:
    """A 63-bit seed that is independent for each sequence of labels.

    >>> derive(0, "train", 1) == derive(0, "train", 1) != derive(0, "validation", 1)
    True
    """
    digest = hashlib.blake2b("/".join(map(str, labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@helper()
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit()
def stream(seed: int, index: int) -> np.uint64:
    return _mix(_mix(np.uint64(seed) + _GOLDEN) + np.uint64(index) * _GOLDEN)


@jit()
def uniforms(state: np.uint64) -> tuple[np.uint64, float, float]:
    """Two numbers in (0, 1), of 32 bits each."""
    state = state + _GOLDEN
    bits = _mix(state)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    return state, float((high + 0.5) * 2.0**-32), float((low + 0.5) * 2.0**-32)


@helper()
def _circle(u: float) -> tuple[float, float]:
    """Cosine and sine of 2π (u − ½), to 1e-8, without a branch or a library call."""
    a = (u - 0.5) * (math.pi / 2)
    b = a * a
    sin = a * (1 - b * (1 / 6 - b * (1 / 120 - b * (1 / 5040 - b * (1 / 362880)))))
    cos = 1 - b * (1 / 2 - b * (1 / 24 - b * (1 / 720 - b * (1 / 40320 - b * (1 / 3628800)))))
    cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return cos * cos - sin * sin, 2 * sin * cos


@jit()
def direction(state: np.uint64) -> tuple[np.uint64, float, float]:
    """Cosine and sine of a uniform angle."""
    state, u, _ = uniforms(state)
    cos, sin = _circle(u)
    return state, cos, sin


@jit()
def normals(state: np.uint64) -> tuple[np.uint64, float, float]:
    """Two standard normal numbers."""
    state, u, v = uniforms(state)
    cos, sin = _circle(u)
    radius = math.sqrt(-2 * math.log(v))
    return state, radius * cos, radius * sin
