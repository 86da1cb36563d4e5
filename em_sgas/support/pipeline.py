"""Numba's compiler, less the work that kernels do not need. This uses numba's private names.

Numba counts a reference whenever an array is named, sliced or taken from a tuple. Most of a
kernel's code would be such counts, which are slow to compile and to run. An argument outlives the
call, so a variable that only ever holds a part of one is *borrowed*, and goes uncounted here.
"""

import contextlib
import gc
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from numba.core import compiler, compiler_machinery, ir, lowering, typed_passes, types

# For syntax that no kernel uses, and for reports that nothing reads.
_IDLE_PASSES = {
    "AnnotateTypes",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "NopythonRewrites",
    "WithLifting",
}

_SCALARS = (types.Number, types.Boolean)


class KernelCompiler(compiler.CompilerBase):
    """What `numba.njit` takes as its ``pipeline_class``."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LoweringPass if step is typed_passes.NativeLowering else step, title)
            for step, title in manager.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        manager.finalize()
        return [manager]


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take a seventh of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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


class _Uncounted:
    """Stands in for numba's runtime, and drops the counts that one function would make."""

    def __init__(self, runtime: Any, builder: Any) -> None:
        self._runtime, self._builder = runtime, builder

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._runtime, name)
        if name not in ("incref", "decref"):
            return found
        return lambda builder, *rest: None if builder is self._builder else found(builder, *rest)


class _Lower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self._borrowed = borrowed_names(self.func_ir.blocks, self.fndesc.typemap)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and inst.value in self._borrowed:
            return
        runtime = self.context.nrt
        if isinstance(inst, ir.Assign) and inst.target.name in self._borrowed:
            self.context.nrt = _Uncounted(runtime, self.builder)
        try:
            super().lower_inst(inst)
        finally:
            self.context.nrt = runtime

    def lower_getitem(self, kind: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(kind, expr, array, index, signature)
        value = self.context.unpack_value(self.builder, signature.return_type, address)
        return self.context.cast(self.builder, value, signature.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, source: Any, signature: Any) -> Any:
        kind = self.typeof(source.name)
        address = self._address(array, index) if isinstance(kind, _SCALARS) else None
        if address is None:
            return super().lower_setitem(array, index, source, signature)
        element = self.typeof(array.name).dtype
        value = self.context.cast(self.builder, self.loadvar(source.name), kind, element)
        return self.context.pack_value(self.builder, element, value, address)

    def _address(self, array: Any, index: Any) -> Any:
        """Point to one element of a contiguous array, in a fifth of numba's code. Else None."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.ndim, kind.aligned) == ("C", len(kinds), True)
            and isinstance(kind.dtype, _SCALARS)
            and all(isinstance(each, types.Integer) for each in kinds)
        ):
            return None
        field = self.context.data_model_manager[kind].get_field_position
        whole, places = self.loadvar(array.name), self.loadvar(index.name)
        offset = None
        for axis, each in enumerate(kinds):
            place = builder.extract_value(places, axis) if is_tuple else places
            place = self.context.cast(builder, place, each, types.intp)
            size = builder.extract_value(whole, [field("shape"), axis])
            if each.signed:  # a negative index counts from the end
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_negative, builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(builder.extract_value(whole, field("data")), [offset])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "sgas_lowering"

    def run_pass(self, state: Any) -> Any:
        state.library = library = state.targetctx.codegen().create_library(
            state.func_id.func_qualname
        )
        library.enable_object_caching()
        # Each function would be optimised alone, and then again with the whole module.
        library._optimize_functions = lambda module: None
        return super().run_pass(state)

    @property
    def lowering_class(self) -> type:
        return _Lower
