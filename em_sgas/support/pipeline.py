"""Numba's compiler, less the work that kernels do not need. This uses numba's private names."""

import functools
import gc
import inspect
import warnings
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import compiler, compiler_machinery, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock

from em_sgas.support.allocation import replace_allocations
from em_sgas.support.borrowing import borrowed_names  # noqa: F401  (released here)
from em_sgas.support.lowering import LeanLower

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
        has_closures = any(map(inspect.iscode, self.state.func_id.code.co_consts))
        idle = _IDLE_PASSES if has_closures else _IDLE_PASSES | {"InlineClosureLikes"}
        own = {
            typed_passes.NopythonTypeInference: _TypingPass,
            typed_passes.NativeLowering: _LoweringPass,
        }
        manager.passes = [
            (own.get(step, step), title)
            for step, title in manager.passes
            if step.__name__ not in idle
        ]
        manager.add_pass_after(_AllocationPass, untyped_passes.MakeFunctionToJitFunction)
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


class _RememberedTypes:
    """Numba's typing context, which would try every template each time that it met ``i + 1``."""

    _signatures: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        is_plain = type(function) is types.Function and not keywords
        if is_plain and (function, *arguments) in self._signatures:
            return self._signatures[function, *arguments]
        found = self._context.resolve_function_type(function, arguments, keywords)
        # Typing an overload also picks its code, which must be compiled with this kernel's flags.
        if is_plain and found and function.get_impl_key(found) is function.typing_key:
            self._signatures[function, *arguments] = found
        return found


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _TypingPass(typed_passes.NopythonTypeInference):
    _name = "sgas_typing"

    def run_pass(self, state: Any) -> Any:
        usual, state.typingctx = state.typingctx, _RememberedTypes(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = usual


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _AllocationPass(compiler_machinery.FunctionPass):
    _name = "sgas_allocation"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        replace_allocations(state.func_ir)
        return True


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
        except (AttributeError, TypeError):
            message = f"Kernels compile in numba's slower way: {numba.__version__} is not known."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            state.library = None
            return typed_passes.NativeLowering().run_pass(state)

    @property
    def lowering_class(self) -> type:
        return LeanLower
