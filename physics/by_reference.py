"""Named tuples that kernels pass to each other as one pointer.

numba spreads a tuple over the arguments of each call, at seven or more to an array. With dozens of arrays, those
arguments are most of what it has to compile.
"""

from contextlib import suppress
from typing import Any, TypeVar

from numba.extending import typeof_impl

from .compiler import COMPILER

Fields = TypeVar("Fields", bound=type[tuple])


def by_reference(named_tuple: Fields) -> Fields:
    """A kernel may then read its fields by name and pass it on, but not make, unpack or return one."""

    def type_of(value: tuple, context: Any) -> Any:
        fields = as_tuple(value, context)
        return Reference(fields) if COMPILER.uses_internals else fields

    with suppress(Exception):  # under a numba with other internals, it stays a tuple
        from .reference_type import Reference

        as_tuple = typeof_impl.dispatch(tuple)
        typeof_impl.register(named_tuple, type_of)
    return named_tuple
