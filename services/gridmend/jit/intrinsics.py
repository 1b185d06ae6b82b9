"""Passing a named tuple by reference and copying a record, where Numba's own ways are slow to compile and to run.

Numba passes a tuple of arrays as seven machine words for each array, at every call, and assigns a record one byte
at a time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

Tuple = TypeVar("Tuple")


class _Reference(types.Type):  # type: ignore[misc]
    """Numba's type for the address of a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    """Represents a reference as one pointer."""

    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    """Gives a reference's fields the types of the tuple's."""

    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.target[reference.target.fields.index(name)]


def _load_field(_context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))


def _address_of(_context: Any, target: Any) -> Any:
    return _Reference(target)(target), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])


def _copy_record(_context: Any, target: Any, source: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        cgutils.raw_memcpy(builder, *values, cgutils.intp_t(target.size), 1)

    return (types.void(target, source), generate) if target == source else None


def _copy_items(_context: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        data = [context.make_array(target)(context, builder, value).data for value in values[:2]]
        length = context.cast(builder, values[2], count, types.intp)
        cgutils.raw_memcpy(builder, *data, length, target.dtype.bitwidth // 8)

    return (types.void(target, source, count), generate) if target == source and target.layout == "C" else None


lower_getattr_generic(_Reference)(_load_field)

#: A named tuple's address, with the same fields. It lasts until the kernel that took it returns.
by_reference = cast(Callable[[Tuple], Tuple], intrinsic(_address_of))
#: Overwrite the first record with the second.
copy_record = cast(Callable[[Any, Any], None], intrinsic(_copy_record))
#: `copy_items(target, source, count)` overwrites the start of one array of numbers with that of another.
copy_items = cast(Callable[[Any, Any, int], None], intrinsic(_copy_items))
