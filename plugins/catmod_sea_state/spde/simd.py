"""Multiply-and-subtract on a whole row of an array, as one vector operation in compiled code.

Numba's own loops over so short a row spend most of their time checking for overlap, and are
three to five times slower. Arrays must be C-contiguous, with rows of exactly the stated width.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from catmod import Array

LANES = 32
"""The number of right-hand sides that are solved together."""
SHIFTS = 8
"""The number of shifts that are factorised together."""
_CACHE_LINE = 64  # bytes

_intrinsic: Any = intrinsic  # its stubs expect callers to pass the typing context


def aligned_like(array: Array) -> Array:
    """An empty array that starts on a line of the cache, so that no vector is split over two."""
    spare = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    start = -spare.ctypes.data % _CACHE_LINE
    return spare[start : start + array.nbytes].view(array.dtype).reshape(array.shape)


class _Emitter:
    """Emits loads and stores for an intrinsic, whose first argument has rows of `width`."""

    def __init__(self, width: int, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._width, self._context, self._builder = width, context, builder
        self._types, self._values = signature.args, values
        self.vector = ir.VectorType(context.get_value_type(self._types[0].dtype), width)

    def _data(self, argument: int) -> Any:
        make = self._context.make_array(self._types[argument])
        return make(self._context, self._builder, self._values[argument]).data

    def index(self, argument: int) -> Any:
        value, kind = self._values[argument], self._types[argument]
        return self._context.cast(self._builder, value, kind, types.intp)

    def item(self, argument: int, index: Any) -> Any:
        return self._builder.load(self._builder.gep(self._data(argument), [index]))

    def row(self, argument: int, row: Any) -> Any:
        """A pointer to a row of an array."""
        first = self._builder.gep(
            self._data(argument), [self._builder.mul(row, row.type(self._width))]
        )
        return self._builder.bitcast(first, self.vector.as_pointer())

    def load(self, pointer: Any) -> Any:
        return self._builder.load(pointer, align=4)

    def repeated(self, number: Any) -> Any:
        single = self._builder.insert_element(self.vector(None), number, ir.IntType(32)(0))
        firsts = ir.VectorType(ir.IntType(32), self._width)(None)
        return self._builder.shuffle_vector(single, single, firsts)

    def subtract(self, pointer: Any, one: Any, other: Any) -> None:
        product = self._builder.fmul(one, other, flags=["contract"])
        result = self._builder.fsub(self.load(pointer), product, flags=["contract"])
        self._builder.store(result, pointer, align=4)


def _substitution(gathers: bool) -> Any:
    """A loop over the entries of one column of a factor, with that row held in registers."""

    def substitute(
        _: Any, sides: Any, i: Any, rows: Any, factor: Any, start: Any, stop: Any
    ) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            code = _Emitter(LANES, context, builder, signature, values)
            own = code.row(0, code.index(1))
            held = cgutils.alloca_once_value(builder, code.load(own))
            with cgutils.for_range(builder, code.index(5), start=code.index(4)) as loop:
                row = context.cast(builder, code.item(2, loop.index), rows.dtype, types.intp)
                other, multiple = code.row(0, row), code.repeated(code.item(3, loop.index))
                target, source = (held, other) if gathers else (other, held)
                code.subtract(target, code.load(source), multiple)
            if gathers:
                builder.store(code.load(held), own, align=4)

        return types.void(sides, i, rows, factor, start, stop), emit

    return _intrinsic(substitute)


scatter_multiples = _substitution(gathers=False)
"""sides[rows[k]] -= sides[i] * factor[k] for k from start to stop, for rows of LANES numbers."""
gather_multiples = _substitution(gathers=True)
"""sides[i] -= sides[rows[k]] * factor[k], likewise."""


@_intrinsic
def subtract_product(_: Any, target: Any, i: Any, one: Any, j: Any, other: Any, k: Any) -> Any:
    """target[i] -= one[j] * other[k], for rows of SHIFTS numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Emitter(SHIFTS, context, builder, signature, values)
        result, *factors = (code.row(array, code.index(array + 1)) for array in (0, 2, 4))
        code.subtract(result, *map(code.load, factors))

    return types.void(target, i, one, j, other, k), emit
