"""Short code for what kernels do most: indexing, sizes, squares and counting loops.

Numba's general code for these is four times as long, and LLVM then labours to remove the excess.
Each function here returns None where it does not apply, and numba's own code is used.
"""

import operator
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, types

_WORD = llvm.IntType(64)
_ITEMS, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6  # the fields of an array
_NEXT, _STEP, _LEFT = 0, 2, 3  # and of a range's iterator
_NO_WRAP = ["nsw"]


def short_expression(lower: Any, kind: Any, expression: Any) -> Any:
    """Emit an expression whose result has the type ``kind``."""
    emit = _EMITTERS.get(expression.op)
    return emit and emit(lower, kind, expression)


def short_store(lower: Any, target: Any, index: Any, value: Any) -> bool:
    """Emit ``target[index] = value``, and tell whether that was done."""
    array, given = lower.typeof(target.name), lower.typeof(value.name)
    depth = _depth(lower, target, index)
    if depth < 0 or depth < array.ndim or not isinstance(given, types.Number | types.Boolean):
        return False
    entry = lower.context.cast(lower.builder, lower.loadvar(value.name), given, array.dtype)
    address = _address(lower, lower.loadvar(target.name), array.ndim, index)
    lower.context.pack_value(lower.builder, array.dtype, entry, address)
    return True


def assemble(builder: Any, kind: llvm.Type, fields: list[Any]) -> Any:
    """Return a structure with these fields."""
    whole = kind(llvm.Undefined)
    for place, field in enumerate(fields):
        whole = builder.insert_value(whole, field, place)
    return whole


def _depth(lower: Any, target: Any, index: Any) -> int:
    """Return how many whole numbers index a plain array, or -1 for any other indexing."""
    array = lower.typeof(target.name)
    if index is None or type(array) is not types.Array or lower.context.enable_boundscheck:
        return -1
    place = lower.typeof(index.name)
    parts = list(place) if isinstance(place, types.BaseTuple) else [place]
    is_plain = array.layout == "C" and array.aligned and array.ndim >= len(parts) > 0
    is_whole = all(isinstance(part, types.Integer) and part.bitwidth == 64 for part in parts)
    return len(parts) if is_plain and is_whole else -1


def _address(lower: Any, array: Any, ndim: int, index: Any) -> Any:
    builder, kind, value = lower.builder, lower.typeof(index.name), lower.loadvar(index.name)
    parts = [(kind, value)]
    if isinstance(kind, types.BaseTuple):
        parts = list(zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True))
    offset = None
    for axis in range(ndim):
        size = builder.extract_value(array, [_SHAPE, axis])
        offset = offset and builder.mul(offset, size)
        if axis < len(parts):
            part, place = parts[axis]
            if part.signed and getattr(part, "literal_value", -1) < 0:
                is_from_end = builder.icmp_signed("<", place, _WORD(0))
                place = builder.select(is_from_end, builder.add(place, size), place)
            offset = builder.add(offset, place) if offset else place
    return builder.gep(builder.extract_value(array, _DATA), [offset])


def _item(lower: Any, kind: Any, expression: Any) -> Any:
    index = expression.index if expression.op == "getitem" else expression.index_var
    builder, whole = lower.builder, lower.typeof(expression.value.name)
    if (depth := _depth(lower, expression.value, index)) < 0:
        return None
    rest = range(depth, whole.ndim)
    if kind != (whole.copy(ndim=len(rest)) if rest else whole.dtype):
        return None
    array = lower.loadvar(expression.value.name)
    address = _address(lower, array, whole.ndim, index)
    if not rest:
        return lower.context.unpack_value(builder, kind, address)
    fields = [builder.extract_value(array, place) for place in range(_DATA)]
    shape, strides = (
        [builder.extract_value(array, [field, axis]) for axis in rest]
        for field in (_SHAPE, _STRIDES)
    )
    fields[_ITEMS] = shape[0]
    for size in shape[1:]:
        fields[_ITEMS] = builder.mul(fields[_ITEMS], size, flags=_NO_WRAP)
    fields += [address, cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)]
    view = assemble(builder, lower.context.get_value_type(kind), fields)
    lower.incref(kind, view)
    return view


def _shape(lower: Any, kind: Any, expression: Any) -> Any:
    whole = lower.typeof(expression.value.name)
    is_shape = type(whole) is types.Array and expression.attr == "shape"
    if not is_shape or kind != types.UniTuple(types.int64, whole.ndim):
        return None
    return lower.builder.extract_value(lower.loadvar(expression.value.name), _SHAPE)


def _call(lower: Any, kind: Any, expression: Any) -> Any:
    function = getattr(lower.typeof(expression.func.name), "typing_key", None)
    kinds = [types.unliteral(lower.typeof(argument.name)) for argument in expression.args]
    if function is len and kind == types.int64 and type(kinds[0]) is types.Array:
        return lower.builder.extract_value(lower.loadvar(expression.args[0].name), [_SHAPE, 0])
    if function is not range or kinds not in ([types.int64], [types.int64] * 2):
        return None
    bounds = [_WORD(0), *(lower.loadvar(argument.name) for argument in expression.args)][-2:]
    value = assemble(lower.builder, lower.context.get_value_type(kind), [*bounds, _WORD(1)])
    value.bounds = bounds
    return value


def _start_loop(lower: Any, kind: Any, expression: Any) -> Any:
    if not isinstance(lower.typeof(expression.value.name), types.RangeType):
        return None
    builder, bounds = lower.builder, getattr(lower.loadvar(expression.value.name), "bounds", None)
    if bounds is None:
        return None
    start, stop = bounds
    upcoming, left = (
        cgutils.alloca_once_value(builder, value) for value in (start, builder.sub(stop, start))
    )
    return assemble(builder, lower.context.get_value_type(kind), [upcoming, stop, _WORD(1), left])


def _continue_loop(lower: Any, kind: Any, expression: Any) -> Any:
    if lower.typeof(expression.value.name) != types.range_iter64_type:
        return None
    builder, loop = lower.builder, lower.loadvar(expression.value.name)
    upcoming, step, left = (builder.extract_value(loop, field) for field in (_NEXT, _STEP, _LEFT))
    value, count = builder.load(upcoming), builder.load(left)
    builder.store(builder.add(value, step, flags=_NO_WRAP), upcoming)
    builder.store(builder.sub(count, _WORD(1), flags=_NO_WRAP), left)
    fields = [value, builder.icmp_signed(">", count, _WORD(0))]
    return assemble(builder, lower.context.get_value_type(kind), fields)


def _half_of_pair(lower: Any, kind: Any, expression: Any) -> Any:
    pair = lower.loadvar(expression.value.name)
    half = lower.builder.extract_value(pair, int(expression.op == "pair_second"))
    lower.incref(kind, half)
    return half


def _square(lower: Any, kind: Any, expression: Any) -> Any:
    kinds = lower.typeof(expression.lhs.name), lower.typeof(expression.rhs.name), kind
    if expression.fn is not operator.pow or kinds != (types.float64, types.literal(2), kinds[0]):
        return None
    base = lower.loadvar(expression.lhs.name)
    return lower.builder.fmul(base, base)


_EMITTERS = {
    "binop": _square,
    "call": _call,
    "getattr": _shape,
    "getitem": _item,
    "getiter": _start_loop,
    "iternext": _continue_loop,
    "pair_first": _half_of_pair,
    "pair_second": _half_of_pair,
    "static_getitem": _item,
}
