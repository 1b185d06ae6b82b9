"""SIMD arithmetic on a record's whole vector field at once.

Numba cannot tell that two such fields do not overlap, and may not reorder a sum, so its own loops take one element
at a time.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridmend.jit.decorators import Records, inlined


def _address(context: Any, builder: Any, kind: Any, array: Any, length: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, ir.VectorType(ir.FloatType(), length).as_pointer())


def _shuffle_mask(indices: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(indices)), indices)


def _max_into(_context: Any, field: Any, others: Any, shift: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        target = _address(context, builder, field, values[0], field.nitems)
        old = builder.load(target, align=4)
        new = builder.load(_address(context, builder, others, values[1], field.nitems), align=4)
        first = builder.insert_element(new, context.cast(builder, values[2], shift, types.float32), ir.IntType(32)(0))
        new = builder.fadd(new, builder.shuffle_vector(first, first, _shuffle_mask([0] * field.nitems)))
        builder.store(builder.select(builder.fcmp_ordered(">", new, old), new, old), target, align=4)

    fits = field.dtype == others.dtype == types.float32 and others.layout == "C"
    return (types.void(field, others, shift), generate) if fits else None


def _total(_context: Any, field: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        length = field.nitems
        sums = builder.load(_address(context, builder, field, values[0], length), align=4)
        while length := length // 2:
            halves = (
                builder.shuffle_vector(sums, sums, _shuffle_mask(list(range(at, at + length)))) for at in (0, length)
            )
            sums = builder.fadd(*halves)
        return builder.fpext(builder.extract_element(sums, ir.IntType(32)(0)), ir.DoubleType())

    return (types.float64(field), generate) if field.dtype == types.float32 and field.nitems.bit_count() == 1 else None


#: `max_into(field, others, shift)` sets each `field[i]` to `max(field[i], others[i] + shift)`. `others` is no shorter.
max_into = cast(Callable[[Any, Any, float], None], intrinsic(_max_into))
#: `total(field)` returns the sum of a field whose length is a power of two. Halves are added in a fixed order, so
#: every machine gets the same sum.
total = cast(Callable[[Any], float], intrinsic(_total))


@inlined
def fill(field: Records, value: float) -> None:
    """Set every element of a field."""
    for index in range(len(field)):
        field[index] = value
