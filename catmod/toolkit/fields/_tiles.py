"""A field from few shapes in x, a tile at a time, with its sums held in vector registers.

With so few terms, a BLAS product spends most of its time on storing and reloading them.
"""

from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

from catmod.core.data.record import Array
from catmod.toolkit.jit import compiled

WIDTH = 32 if binding.get_host_cpu_features().get("avx512f") else 16
"""The columns of a tile. Four sums of so many fill eight of the processor's registers."""
intrinsic: Any = extending.intrinsic  # Numba passes the first argument, unknown to mypy


@intrinsic
def _tile(_: Any, left: Any, right: Any, out: Any, step: Any, row: Any, column: Any) -> Any:
    """Write a tile of the north-east quarter, and its three mirror images."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds, (t, j, i) = signature.args, values[3:]
        arrays = [context.make_array(kinds[n])(context, builder, values[n]) for n in range(3)]
        shapes = [cgutils.unpack_tuple(builder, array.shape) for array in arrays]
        vector, whole = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
        add, subtract, number = builder.add, builder.sub, t.type

        def at(array: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[array], arrays[array], index)

        def across(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        parities = [(number(x), number(y)) for x in range(2) for y in range(2)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in parities]
        with cgutils.for_range(builder, shapes[1][1]) as loop:
            for total, (x, y) in zip(sums, parities, strict=True):
                weight = builder.load(at(0, x, t, y, j, loop.index))
                weight = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
                weight = builder.shuffle_vector(weight, weight, whole(None))
                shape = builder.load(across(at(1, x, loop.index, i)), align=4)
                term = builder.fmul(weight, shape, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        even, odd_y, odd_x, odd_both = map(builder.load, sums)
        half_y, half_x = shapes[0][3], shapes[1][2]
        north = add(subtract(shapes[2][1], half_y), j)
        south = subtract(subtract(half_y, number(1)), j)
        east, west = add(subtract(shapes[2][2], half_x), i), subtract(half_x, add(i, number(WIDTH)))
        for y, combine in ((north, builder.fadd), (south, builder.fsub)):
            shared, opposed = combine(even, odd_y), combine(odd_x, odd_both)
            mirrored = builder.fsub(shared, opposed)
            mirrored = builder.shuffle_vector(mirrored, mirrored, whole(list(range(WIDTH))[::-1]))
            builder.store(mirrored, across(at(2, t, y, west)), align=4)
            builder.store(builder.fadd(shared, opposed), across(at(2, t, y, east)), align=4)

    return types.void(left, right, out, types.intp, types.intp, types.intp), emit


@compiled(nogil=True)
def unfold_in_tiles(left: Array, right: Array, out: Array) -> None:
    """As `sum_and_unfold`, for a quarter at least `WIDTH` wide. `left` may have any strides."""
    half_x = right.shape[2]
    for t in range(len(out)):
        for j in range(left.shape[3]):
            for i in range(0, half_x, WIDTH):
                _tile(left, right, out, t, j, min(i, half_x - WIDTH))  # the last overlaps
