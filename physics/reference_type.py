"""The numba type of a pointer to a named tuple. It is built on numba's internals."""

from typing import Any

from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox


class Reference(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"&{fields.instance_class.__module__}.{fields}")

    @property
    def key(self) -> Any:
        return self.fields


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.fields).get_value_type().as_pointer())


@unbox(Reference)
def _on_stack(reference: Reference, value: Any, call: Any) -> Any:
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
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.fields.fields, reference.fields.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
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
