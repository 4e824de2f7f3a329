"""Box-Muller normals from a counter, written so that the compiler vectorises the loops.

Each counter is scrambled by the SplitMix64 finaliser (Steele, Lea and Flood 2014). Of its 64
bits, 40 make the radius, so the tail is right to about 1e-11, and 24 make the angle. The
logarithm and the sine are series, since library calls would keep the loop scalar.

The work is in short loops over a block that stays in the cache. In one loop, each step would wait
on the one before, and it would take half as long again.
"""

from typing import Any

import numba
import numpy as np
from numba import extending

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

intrinsic: Any = extending.intrinsic  # Numba passes the first argument, unknown to mypy
f32, i32, u64 = np.float32, np.int32, np.uint64
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_BITS_OF_ROOT_HALF = 0x3F3504F3
STRIDE = u64(0x9E3779B97F4A7C15)
KEYS_APART = u64(0xD1B54A32D192ED03)  # any odd number: it parts the streams of one key
_BLOCK = 1024


def _bitcast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), generate


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return _bitcast(numba.float32, numba.int32)


@intrinsic
def _float(context: Any, bits: Any) -> Any:
    return _bitcast(numba.int32, numba.float32)


@compiled(inline="always", **_OPTIONS)
def pairs(first: Array, second: Array, words: Array, counter: Any, mask: Any) -> None:
    """Fill two arrays of one size. `words` is working space, at least as large."""
    for i in range(first.size):
        words[i] = stirred(counter, mask)
        counter += STRIDE
    from_words(first, second, words)


@compiled(inline="always", **_OPTIONS)
def stirred(counter: Any, mask: Any) -> Any:
    return (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9) ^ mask


@compiled(no_cpython_wrapper=True, **_OPTIONS)
def from_words(first: Array, second: Array, words: Array) -> None:
    for i in range(first.size):
        z = (words[i] ^ (words[i] >> u64(27))) * u64(0x94D049BB133111EB)
        words[i] = z ^ (z >> u64(31))
    for i in range(first.size):
        z = words[i]
        high, low = f32(i32(z >> u64(40))), f32(i32((z >> u64(24)) & u64(0xFFFF)))
        first[i] = high * f32(2.0**-24) + (low + f32(0.5)) * f32(2.0**-40)
        second[i] = f32(i32(z & u64(0xFFFFFF)))
    for i in range(first.size):
        first[i] = _logarithm(first[i])
    for i in range(first.size):
        radius = np.sqrt(abs(f32(2) * first[i]))
        sine, cosine = sine_cosine((second[i] - f32(2**23 - 0.5)) * f32(np.pi * 2.0**-24))
        first[i] = radius * (f32(1) - f32(2) * sine * sine)  # of twice that angle
        second[i] = radius * f32(2) * sine * cosine


@compiled(inline="always", **_OPTIONS)
def _logarithm(x: Any) -> Any:
    shifted = i32(_bits(x) - _BITS_OF_ROOT_HALF)
    mantissa = _float(i32((shifted & 0x7FFFFF) + _BITS_OF_ROOT_HALF))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(i32(shifted >> 23)) * f32(0.6931471805599453) + s * series


@compiled(inline="always", **_OPTIONS)
def sine_cosine(x: Any) -> tuple[Any, Any]:
    """For angles within a quarter turn of zero."""
    h = x * x
    sine = f32(1 / 362880) - h * f32(1 / 39916800)
    sine = x * (f32(1) - h * (f32(1 / 6) - h * (f32(1 / 120) - h * (f32(1 / 5040) - h * sine))))
    cosine = f32(1 / 720) - h * (f32(1 / 40320) - h * (f32(1 / 3628800) - h * f32(1 / 479001600)))
    return sine, f32(1) - h * (f32(0.5) - h * (f32(1 / 24) - h * cosine))


@compiled(nogil=True, **_OPTIONS)
def fill(out: Array, start: Any, mask: Any) -> None:
    half, words = out.size // 2, np.empty(_BLOCK, np.uint64)
    for low in range(0, half, _BLOCK):
        high = min(low + _BLOCK, half)
        pairs(out[low:high], out[half + low : half + high], words, start + u64(low) * STRIDE, mask)
    if out.size % 2:
        pairs(out[2 * half :], np.empty(1, np.float32), words, start + u64(half) * STRIDE, mask)


def picked(index: Array, start: Any, mask: Any) -> Array:
    """The normals at some places of an endless row, each of which has a counter of its own."""
    out = np.empty(index.size, np.float32)
    _pick(index, start, mask, np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.float32), out)
    return out


@compiled(nogil=True, **_OPTIONS)
def _pick(index: Array, start: Any, mask: Any, words: Array, unused: Array, out: Array) -> None:
    for low in range(0, index.size, _BLOCK):
        block = out[low : low + _BLOCK]
        for i in range(block.size):
            words[i] = stirred(start + u64(index[u64(low + i)]) * STRIDE, mask)
        from_words(block, unused, words)
