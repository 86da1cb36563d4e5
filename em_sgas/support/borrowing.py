"""Which references need no counting. This uses numba's private names.

Numba counts a reference whenever an array is named, sliced or taken from a tuple. Most of a
kernel's code would be such counts, which are slow to compile and to run. An argument outlives the
call, so a variable that only ever holds a part of one is *borrowed*, and goes uncounted.
"""

from collections import defaultdict
from typing import Any

from numba.core import ir, types
from numba.core.runtime.context import NRTContext


def borrowed_names(blocks: dict[int, Any], typemap: dict[str, Any]) -> set[str]:
    """Return the variables that hold nothing but parts of the arguments."""
    sources: dict[str, set[str | None]] = defaultdict(set)
    for block in blocks.values():
        for assignment in block.find_insts(ir.Assign):
            sources[assignment.target.name] |= _sources(assignment.value, typemap)
    borrowed = set(sources)
    while owners := {name for name in borrowed if not sources[name] <= borrowed}:
        borrowed -= owners
    return borrowed


def _sources(value: Any, typemap: dict[str, Any]) -> set[str | None]:
    """Return the variables whose memory a value shares. None stands for any other memory."""
    if isinstance(value, ir.Arg):
        return set()
    if isinstance(value, ir.Var):
        return {value.name}
    operation = getattr(value, "op", None)
    if operation == "build_tuple":
        return {
            item.name for item in value.items if not isinstance(typemap[item.name], types.Number)
        }
    if operation in ("getattr", "exhaust_iter", "getitem", "static_getitem"):
        whole = typemap[value.value.name]
        if isinstance(whole, types.BaseTuple):
            return {value.value.name}
        if isinstance(whole, types.Array) and operation.endswith("getitem"):
            index = value.index if operation == "getitem" else value.index_var
            if index is not None and _is_view(typemap[index.name]):
                return {value.value.name}
    return {None}


def _is_view(index: Any) -> bool:
    parts = index if isinstance(index, types.BaseTuple) else [index]
    return all(isinstance(part, types.Integer | types.SliceType) for part in parts)


class Counter(NRTContext):
    """Emits one function's reference counts, unless it is paused."""

    def __init__(self, context: Any, builder: Any) -> None:
        super().__init__(context, context.enable_nrt)
        self._models, self._builder, self.is_paused = context.data_model_manager, builder, False

    def get_meminfos(self, builder: Any, kind: Any, value: Any) -> Any:
        # Numba would take every tuple and shape apart in search of them.
        model = self._models[kind]
        if (self.is_paused and builder is self._builder) or not model.contains_nrt_meminfo():
            return []
        if isinstance(kind, types.Array):
            return [(kind, model.get(builder, value, "meminfo"))]
        return super().get_meminfos(builder, kind, value)
