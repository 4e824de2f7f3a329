"""Standard normals in bulk, several times faster than NumPy's."""

import numpy as np

from catmod.core.data.record import Array

__all__ = ["fill_normals", "normals"]


def normals(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    """Independent float32 standard normals, which reach 7.5 standard deviations.

    Args:
        rng: The generator to draw from.
        shape: The shape of the result.

    Returns:
        A new float32 array.
    """
    return fill_normals(rng, np.empty(shape, np.float32))


def fill_normals(rng: np.random.Generator, out: Array) -> Array:
    """As `normals`, into an existing array.

    Args:
        rng: The generator to draw from. It advances alike for an array of any size.
        out: A C-contiguous float32 array.

    Returns:
        The array `out`.
    """
    from catmod.toolkit._box_muller import fill

    if out.dtype != np.float32 or not out.flags.c_contiguous:
        raise ValueError("`out` must be a C-contiguous float32 array")
    start, mask = rng.bit_generator.random_raw(2)
    fill(out.reshape(-1), start, mask)
    return out
