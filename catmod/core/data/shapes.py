"""Refusing an array of the wrong shape, which NumPy would broadcast or scramble in silence."""

import numpy as np
from numpy.typing import ArrayLike

from catmod.core.errors import CatmodError


def require_shape(what: str, array: ArrayLike, **axes: int) -> None:
    """Raise `CatmodError` unless `array` has these named axes, with these sizes, in this order."""
    shape, wanted = np.shape(array), tuple(axes.values())
    if shape != wanted:
        fix = "Transpose it" if sorted(shape) == sorted(wanted) else "Give it that shape"
        raise CatmodError(
            f"{what} has shape {shape}, but must be ({', '.join(axes)}) = {wanted}. {fix}."
        )
