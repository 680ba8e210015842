"""Named tuples that kernels pass to each other as one pointer.

numba spreads a tuple over the arguments of each call, at seven or more to an array. With dozens of arrays, those
arguments are most of what it has to compile.
"""

from typing import Any, TypeVar

from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, typeof_impl, unbox

Fields = TypeVar("Fields", bound=type[tuple])


class _Reference(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"&{fields.instance_class.__module__}.{fields}")

    @property
    def key(self) -> Any:
        return self.fields


def by_reference(named_tuple: Fields) -> Fields:
    """A kernel may then read its fields by name and pass it on, but not make, unpack or return one."""
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(named_tuple, lambda value, context: _Reference(as_tuple(value, context)))
    return named_tuple


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.fields).get_value_type().as_pointer())


@unbox(_Reference)
def _on_stack(reference: _Reference, value: Any, call: Any) -> Any:
    """The tuple lives in the frame of the call from Python."""
    native = call.unbox(reference.fields, value)

    def release() -> None:
        if native.cleanup is not None:
            native.cleanup()
        if call.context.enable_nrt:
            call.context.nrt.decref(call.builder, reference.fields, native.value)

    return NativeValue(cgutils.alloca_once_value(call.builder, native.value), native.is_error, release)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.fields.fields, reference.fields.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.fields.fields.index(name)
    field = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))
    return imputils.impl_ret_borrowed(context, builder, reference.fields[index], field)


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Part by part, each marked as never changing, so that a loop need not read an array's address again."""
    kind = pointer.type.pointee
    if not hasattr(kind, "elements"):
        value = builder.load(pointer)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(None)
    for index in range(len(kind.elements)):
        part = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))
        value = builder.insert_value(value, part, index)
    return value
