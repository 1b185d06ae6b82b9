"""An attribute that is worked out on first use, and is safe beside a fork."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")


class lazy(Generic[Value]):  # noqa: N801 - a decorator, named like `property`
    """Like `functools.cached_property`, but with no lock. Two threads may both compute the value.

    In Python 3.11, all instances share the lock of a `cached_property`. A child process that is forked while another
    thread holds it would wait for ever.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, _owner: type | None = None) -> Value:
        if instance is None:  # looked up on the class, as by `help`
            return cast(Value, self)
        value = self._compute(instance)
        instance.__dict__[self._compute.__name__] = value
        return value
