"""Stand-ins for `np.empty`, `zeros`, `ones` and `full` in kernels.

Numba writes those in Python, and so compiles several functions for each type and rank of array.
"""

from typing import Any

import numpy as np
from numba.core import cgutils, ir, ir_utils, types
from numba.core.errors import TypingError
from numba.core.typing import signature
from numba.core.typing.npydecl import parse_dtype
from numba.extending import intrinsic

from em_sgas.support.shortcuts import assemble

_WORD = cgutils.intp_t
_ALIGNMENT = 32  # bytes, as numba's
_TOO_MANY_BYTES = 2**62
_PYTHON_TYPES: dict[Any, Any] = {
    bool: types.bool_,
    int: types.intp,
    float: types.float64,
    complex: types.complex128,
}


def replace_allocations(function: Any) -> None:
    """Make a function's numba IR name the stand-ins."""
    for block in function.blocks.values():
        for assignment in block.find_insts(ir.Assign):
            value = assignment.value
            if getattr(value, "op", None) == "getattr" and value.attr in _STAND_INS:
                module = ir_utils.guard(ir_utils.get_definition, function, value.value)
                if isinstance(module, ir.Global) and module.value is np:
                    assignment.value = ir.Global(value.attr, _STAND_INS[value.attr], value.loc)
    function._definitions = ir_utils.build_definitions(function.blocks)


def _signature(shape: Any, dtype: Any, *value: Any) -> Any:
    """Return that of a call with a shape, any value to fill with, and perhaps a dtype."""
    entry = types.unliteral(value[0]) if value else types.float64
    if not cgutils.is_nonelike(dtype):
        entry = _PYTHON_TYPES.get(getattr(dtype, "typing_key", None)) or parse_dtype(dtype)
    if entry is None:
        raise TypingError(f"{dtype} is not a dtype.")
    kind = types.Array(entry, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")
    return signature(kind, shape, *value, types.none if dtype is None else dtype)


def _new_array(context: Any, builder: Any, call: Any, shape: Any, entry: Any = None) -> Any:
    """Emit an array with ``entry``, if there is one, in every place. It is in its stored form."""
    given = [(shape, call.args[0])]
    if isinstance(call.args[0], types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, shape), call.args[0], strict=True))
    sizes = [context.cast(builder, size, kind, types.intp) for size, kind in given]
    stored, whole = _stored(context, call), context.get_value_type(call.return_type)
    strides, count, is_absurd = [_WORD(context.get_abi_sizeof(stored))], _WORD(1), cgutils.false_bit
    for size in reversed(sizes):  # a negative size counts as vast
        product, overflows = cgutils.unpack_tuple(
            builder, builder.umul_with_overflow(strides[0], size), 2
        )
        strides.insert(0, product)
        count, is_absurd = builder.mul(count, size), builder.or_(is_absurd, overflows)
    is_absurd = builder.or_(is_absurd, builder.icmp_signed("<", strides[0], _WORD(0)))
    n_bytes = builder.select(is_absurd, _WORD(_TOO_MANY_BYTES), strides[0])
    memory = context.nrt.meminfo_alloc_aligned(builder, n_bytes, _ALIGNMENT)
    data = builder.bitcast(context.nrt.meminfo_data(builder, memory), stored.as_pointer())
    if entry is not None:
        with cgutils.for_range(builder, count) as loop:
            builder.store(entry, builder.gep(data, [loop.index]))
    fields = [memory, whole.elements[1](None), count, strides[-1], data]
    fields += [cgutils.pack_array(builder, values, _WORD) for values in (sizes, strides[1:])]
    return assemble(builder, whole, fields)


def _stored(context: Any, call: Any) -> Any:
    return context.get_data_type(call.return_type.dtype)


def _as_entry(context: Any, builder: Any, call: Any, value: Any, kind: Any) -> Any:
    dtype = call.return_type.dtype
    return context.get_value_as_data(builder, dtype, context.cast(builder, value, kind, dtype))


@intrinsic
def _empty(typing: Any, shape: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        return _new_array(context, builder, call, operands[0])

    return _signature(shape, dtype), generate


@intrinsic
def _zeros(typing: Any, shape: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        return _new_array(context, builder, call, operands[0], _stored(context, call)(None))

    return _signature(shape, dtype), generate


@intrinsic
def _ones(typing: Any, shape: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        entry = _as_entry(context, builder, call, _WORD(1), types.intp)
        return _new_array(context, builder, call, operands[0], entry)

    return _signature(shape, dtype), generate


@intrinsic
def _full(typing: Any, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        entry = _as_entry(context, builder, call, operands[1], fill_value)
        return _new_array(context, builder, call, operands[0], entry)

    return _signature(shape, dtype, fill_value), generate


_STAND_INS = {"empty": _empty, "zeros": _zeros, "ones": _ones, "full": _full}
