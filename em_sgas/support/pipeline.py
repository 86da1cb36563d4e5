"""Numba's compiler, less the work that kernels do not need. This uses numba's private names.

Numba counts a reference whenever an array is named, sliced or taken from a tuple. Most of a
kernel's code would be such counts, which are slow to compile and to run. An argument outlives the
call, so a variable that only ever holds a part of one is *borrowed*, and goes uncounted here.
"""

import functools
import gc
from collections import defaultdict
from typing import Any

import numba
from llvmlite import binding
from numba.core import compiler, compiler_machinery, ir, lowering, typed_passes, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.context import NRTContext

_UNROLLED = ("em_sgas.density", "em_sgas.mixture.sums", "em_sgas.support.arithmetic")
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


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LoweringPass if step is typed_passes.NativeLowering else step, title)
            for step, title in manager.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        manager.finalize()
        return [manager]


def trimmed_njit(function: Any, **options: Any) -> Any:
    """Do as `numba.njit` does, with the garbage collector paused while it compiles."""
    dispatcher = numba.njit(function, pipeline_class=_Compiler, **options)
    compile_one = dispatcher.compile

    def compile_uncollected(signature: Any) -> Any:
        with global_compiler_lock:
            was_enabled = gc.isenabled()
            gc.disable()
            try:
                return compile_one(signature)
            finally:
                if was_enabled:
                    gc.enable()

    dispatcher.compile = compile_uncollected
    return dispatcher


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


class _Counter(NRTContext):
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


class _Lower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self._borrowed = borrowed_names(self.func_ir.blocks, self.fndesc.typemap)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and inst.value in self._borrowed:
            return
        usual, counter = self.context.nrt, _Counter(self.context, self.builder)
        counter.is_paused = isinstance(inst, ir.Assign) and inst.target.name in self._borrowed
        self.context.nrt = counter
        try:
            super().lower_inst(inst)
        finally:
            self.context.nrt = usual


def _effort(state: Any) -> int:
    """Return 3 for the kernels whose loops must unroll, 2 for others, and 0 for mere unpacking."""
    if getattr(state.func_id.func, "is_forwarder", False):
        return 0
    return 3 if state.func_id.modname.startswith(_UNROLLED) else 2


def _optimise(library: Any, effort: int) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=effort)
    tuning.loop_vectorization, tuning.slp_vectorization = effort > 0, False
    tuning.loop_unrolling = tuning.loop_interleaving = effort == 3
    builder = binding.create_pass_builder(library._codegen._tm, tuning)
    passes = builder.getModulePassManager()
    if not effort:
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_global_dead_code_eliminate_pass()  # the callee's address would bar caching
    passes.add_refprune_pass()
    passes.run(library._final_module, builder)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "sgas_lowering"

    def run_pass(self, state: Any) -> Any:
        try:
            library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
            library.enable_object_caching()
            # Each function would be optimised alone, and then twice with the whole module.
            state.library, library._optimize_functions = library, lambda module: None
            library._optimize_final_module = functools.partial(_optimise, library, _effort(state))
            return super().run_pass(state)
        except (AttributeError, TypeError):  # a later numba differs, so it lowers in its own way
            state.library = None
            return typed_passes.NativeLowering().run_pass(state)

    @property
    def lowering_class(self) -> type:
        return _Lower
