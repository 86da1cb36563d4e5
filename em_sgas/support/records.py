"""Pass this project's named tuples between kernels by address. This uses numba's private names.

Numba passes a tuple as one argument per word, and the priors alone are fifty. Taking them apart and
together again at every call would be a third of all that is compiled.
"""

from collections import defaultdict
from typing import Any

from llvmlite import ir as llvm
from numba.core import boxing, cgutils, ir, types
from numba.core.datamodel import default_manager, models
from numba.extending import NativeValue, unbox

Path = tuple[int, ...]  # an argument's number, then those of the fields that lead into it

_NO_CAPTURE = "nocapture" if "nocapture" in llvm.ArgumentAttributes._known else "captures(none)"


def is_record(kind: Any) -> bool:
    """Tell whether a numba type is that of one of this project's named tuples."""
    return type(kind) is types.NamedTuple and kind.instance_class.__module__.startswith(
        ("em_sgas.", "bayes_sgas.")
    )


def loaded(builder: Any, address: Any) -> Any:
    """Load a record that is not about to change, so that a call can pass its address instead."""
    value = builder.load(address)
    value.address = address
    return value


def declare_unshared(function: Any, context: Any, kinds: tuple[Any, ...]) -> None:
    """Promise LLVM that nothing writes to a function's records, or it would reread every field."""
    arguments = iter(context.call_conv.get_arguments(function))
    for kind in kinds:
        for _ in context.get_arg_packer([kind]).argument_types:
            argument = next(arguments)
            if is_record(kind):
                argument.add_attribute("noalias")
                argument.add_attribute(_NO_CAPTURE)
                argument.attributes.dereferenceable = context.get_abi_sizeof(argument.type.pointee)


def argument_paths(blocks: dict[int, Any], typemap: dict[str, Any]) -> dict[str, Path]:
    """Return the variables that are only ever one record among the arguments, or a field of it."""
    values = defaultdict(list)
    for block in blocks.values():
        for assignment in block.find_insts(ir.Assign):
            values[assignment.target.name].append(assignment.value)
    pending = {name: found[0] for name, found in values.items() if len(found) == 1}
    paths: dict[str, Path] = {}
    while found := {
        name: path
        for name, value in pending.items()
        if name not in paths and (path := _path(value, typemap[name], paths, typemap))
    }:
        paths |= found
    return paths


def _path(value: Any, kind: Any, paths: dict[str, Path], typemap: dict[str, Any]) -> Path:
    if isinstance(value, ir.Arg):
        return (value.index,) if is_record(kind) and typemap[f"arg.{value.name}"] == kind else ()
    operation = "copy" if isinstance(value, ir.Var) else getattr(value, "op", None)
    if operation not in ("copy", "exhaust_iter", "getattr", "static_getitem"):
        return ()
    source = (value if operation == "copy" else value.value).name
    if source not in paths:
        return ()
    whole = typemap[source]
    if operation in ("copy", "exhaust_iter"):
        return paths[source] if whole == kind else ()
    if not is_record(whole):
        return ()
    for place, field in enumerate(whole.fields):
        is_named = field == value.attr if operation == "getattr" else place == value.index
        if is_named and whole[place] == kind:
            return (*paths[source], place)
    return ()


class _RecordModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        address = getattr(value, "address", None)
        if address is None:
            with builder.goto_entry_block():
                address = builder.alloca(value.type)
            builder.store(value, address)
        return address

    def from_argument(self, builder: Any, value: Any) -> Any:
        return loaded(builder, value)


@unbox(types.NamedTuple)
def _unbox(kind: Any, python_tuple: Any, tools: Any) -> Any:
    if not (is_record(kind) and _is_plain(kind)):
        return boxing.unbox_tuple(kind, python_tuple, tools)
    builder = tools.builder
    address = cgutils.alloca_once(builder, tools.context.get_value_type(kind))
    has_failed = _unbox_into(address, kind, python_tuple, tools)
    with cgutils.if_unlikely(builder, has_failed):
        tools.pyapi.err_set_string("PyExc_TypeError", f"A kernel was compiled for a {kind}.")
    return NativeValue(loaded(builder, address), is_error=has_failed)


def _is_plain(kind: Any) -> bool:
    if is_record(kind):
        return all(map(_is_plain, kind))
    return type(kind) is types.Array or isinstance(kind, types.Number | types.Boolean)


def _unbox_into(address: Any, kind: Any, value: Any, tools: Any) -> Any:
    """Write a Python value straight to its place, and return whether that failed."""
    builder, python = tools.builder, tools.pyapi
    if isinstance(kind, types.Array):
        code = python.nrt_adapt_ndarray_from_python(value, builder.bitcast(address, python.voidptr))
        return cgutils.is_not_null(builder, code)
    if not is_record(kind):
        native = tools.unbox(kind, value)
        builder.store(native.value, address)
        return native.is_error
    has_failed = cgutils.false_bit
    for place, field in enumerate(kind):
        slot, item = (
            cgutils.gep_inbounds(builder, address, 0, place),
            python.tuple_getitem(value, place),
        )
        has_failed = builder.or_(has_failed, _unbox_into(slot, field, item, tools))
    return has_failed


def _model(manager: Any, kind: Any) -> Any:
    return (_RecordModel if is_record(kind) else _usual_model)(manager, kind)


_usual_model = default_manager._handlers[types.NamedTuple]
default_manager.register(types.NamedTuple, _model)
