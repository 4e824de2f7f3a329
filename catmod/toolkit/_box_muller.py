"""Box-Muller normals from a counter, written so that the compiler vectorises the loop.

Each counter is scrambled by the SplitMix64 finaliser (Steele, Lea and Flood 2014). Of its 64
bits, 40 make the radius, so the tail is right to about 1e-11, and 24 make the angle. The
logarithm and the sine are series, since library calls would keep the loop scalar.
"""

from typing import Any

import numba
import numpy as np
from numba import extending

from catmod.data.record import Array

intrinsic: Any = extending.intrinsic  # Numba passes the first argument, unknown to mypy
f32, i32, u64 = np.float32, np.int32, np.uint64
_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}
_BITS_OF_ROOT_HALF = 0x3F3504F3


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


@numba.njit(inline="always", **_OPTIONS)
def _pair(counter: Any, mask: Any) -> tuple[Any, Any]:
    z = (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9) ^ mask
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    z ^= z >> u64(31)

    high, low = f32(i32(z >> u64(40))), f32(i32((z >> u64(24)) & u64(0xFFFF)))
    uniform = high * f32(2.0**-24) + (low + f32(0.5)) * f32(2.0**-40)
    shifted = i32(_bits(uniform) - _BITS_OF_ROOT_HALF)
    mantissa = _float(i32((shifted & 0x7FFFFF) + _BITS_OF_ROOT_HALF))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    logarithm = f32(i32(shifted >> 23)) * f32(0.6931471805599453) + s * series
    radius = np.sqrt(abs(f32(2) * logarithm))

    half = (f32(i32(z & u64(0xFFFFFF))) - f32(2**23 - 0.5)) * f32(np.pi * 2.0**-24)
    h = half * half
    sine = f32(1 / 362880) - h * f32(1 / 39916800)
    sine = half * (f32(1) - h * (f32(1 / 6) - h * (f32(1 / 120) - h * (f32(1 / 5040) - h * sine))))
    cosine = f32(1 / 720) - h * (f32(1 / 40320) - h * (f32(1 / 3628800) - h * f32(1 / 479001600)))
    cosine = f32(1) - h * (f32(0.5) - h * (f32(1 / 24) - h * cosine))
    return radius * (f32(1) - f32(2) * sine * sine), radius * f32(2) * sine * cosine


@numba.njit(nogil=True, **_OPTIONS)
def fill(out: Array, start: Any, mask: Any) -> None:
    half = out.size // 2
    first, second = out[:half], out[half : 2 * half]
    for i in range(half):
        first[i], second[i] = _pair(start + u64(i) * u64(0x9E3779B97F4A7C15), mask)
    if out.size % 2:
        out[-1] = _pair(start + u64(half) * u64(0x9E3779B97F4A7C15), mask)[0]
