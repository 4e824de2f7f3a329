"""Multiply-and-subtract on a whole row of an array, as one vector operation in compiled code.

Numba's own loops over so short a row spend most of their time checking for overlap, and are
three to five times slower. Arrays must be C-contiguous, with rows of exactly the stated width.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 32
"""The number of right-hand sides that are solved together."""
SHIFTS = 8
"""The number of shifts that are factorised together."""

_intrinsic: Any = intrinsic  # its stubs expect callers to pass the typing context


class _VectorRows:
    """Emits loads and stores of rows, for an intrinsic whose arguments are array, row, ..."""

    def __init__(self, width: int, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._width, self._context, self._builder = width, context, builder
        self._types, self._values = signature.args, values
        self.vector = ir.VectorType(context.get_value_type(self._types[0].dtype), width)

    def _pointer(self, argument: int) -> Any:
        context, builder = self._context, self._builder
        array = context.make_array(self._types[argument])(context, builder, self._values[argument])
        row = context.cast(
            builder, self._values[argument + 1], self._types[argument + 1], types.intp
        )
        first = builder.gep(array.data, [builder.mul(row, row.type(self._width))])
        return builder.bitcast(first, self.vector.as_pointer())

    def load(self, argument: int) -> Any:
        return self._builder.load(self._pointer(argument), align=4)

    def subtract_from_first(self, one: Any, other: Any) -> None:
        product = self._builder.fmul(one, other, flags=["contract"])
        result = self._builder.fsub(self.load(0), product, flags=["contract"])
        self._builder.store(result, self._pointer(0), align=4)


@_intrinsic
def subtract_multiple(_: Any, target: Any, i: Any, source: Any, j: Any, factor: Any) -> Any:
    """target[i] -= source[j] * factor, for rows of LANES numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _VectorRows(LANES, context, builder, signature, values)
        single = builder.insert_element(rows.vector(None), values[4], ir.IntType(32)(0))
        firsts = ir.VectorType(ir.IntType(32), LANES)(None)
        rows.subtract_from_first(rows.load(2), builder.shuffle_vector(single, single, firsts))

    return types.void(target, i, source, j, target.dtype), emit


@_intrinsic
def subtract_product(_: Any, target: Any, i: Any, one: Any, j: Any, other: Any, k: Any) -> Any:
    """target[i] -= one[j] * other[k], for rows of SHIFTS numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = _VectorRows(SHIFTS, context, builder, signature, values)
        rows.subtract_from_first(rows.load(2), rows.load(4))

    return types.void(target, i, one, j, other, k), emit
