"""Compile each large kernel once, however many others call it. This uses numba's private names.

Numba copies a callee's code into every caller, and optimises and assembles it again there, so a
deep tree of kernels takes minutes. Here a caller gets only a stub that jumps to a *symbol*, whose
name is the same in every process. Small kernels are still copied, so that they can be inlined.
A numba that lacks any of these hooks links in its own way, which is only slower.
"""

import contextlib
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types

try:
    from numba.core.cpu import CPUTargetOptions as _Options
except ImportError:
    _Options = object

_SMALL = 200  # instructions; LLVM would inline nothing larger

Need = tuple[Any, tuple[Any, ...]]  # a kernel, and the types of its arguments

_symbols: dict[bytes, Need] = {}


class _Compiling(threading.local):
    depth = 0  # of the functions that may call by symbol


_compiling = _Compiling()


def takes_symbols() -> bool:
    """Tell whether the function that this thread is compiling may call kernels by their symbols."""
    return _compiling.depth > 0


def without_wrappers(is_called_by_python: bool) -> dict[str, bool]:
    """Return the options that spare compiling the code through which C or Python would call."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": not is_called_by_python}
    return {name: value for name, value in options.items() if hasattr(_Options, name)}


def entry_point(dispatcher: Any, *arguments: Any) -> Callable[..., Any]:
    """Return a numba function's code for arguments of just these types, or else the function."""
    if not hasattr(dispatcher, "compile"):
        return dispatcher
    return dispatcher.compile(tuple(map(numba.typeof, arguments)))


def link_by_symbols(dispatcher: Any, kernel: Any, is_inlined: bool) -> None:
    """Let a numba function call by symbol. If it stands for a ``kernel``, give it symbols too."""
    try:
        compile_one = dispatcher.compile
        if kernel is not None:
            _offer_symbols(dispatcher, kernel, is_inlined)
    except AttributeError:
        return

    def compile_with_symbols(signature: Any) -> Any:
        _compiling.depth += 1
        try:
            return compile_one(signature)
        finally:
            _compiling.depth -= 1

    dispatcher.compile = compile_with_symbols


def _offer_symbols(dispatcher: Any, kernel: Any, is_inlined: bool) -> None:
    add_overload, get_call_template = dispatcher.add_overload, dispatcher.get_call_template

    def add_with_symbol(result: Any) -> None:
        # With no stub, callers get a copy of the code, as in numba's own way.
        with contextlib.suppress(AttributeError, TypeError):
            _give_symbol(result, kernel, is_inlined)
        add_overload(result)

    def template_without_literals(arguments: Any, keywords: Any) -> Any:
        # Each constant passed would get a compilation of its own.
        return get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    dispatcher.add_overload, dispatcher.get_call_template = (
        add_with_symbol,
        template_without_literals,
    )


def _give_symbol(result: Any, kernel: Any, is_inlined: bool) -> None:
    library, arguments = result.library, tuple(result.signature.args)
    title = f"{kernel.__module__}.{kernel.__qualname__}{arguments}"
    symbol = f"sgas_{hashlib.sha256(title.encode()).hexdigest()[:24]}"
    binding.add_symbol(symbol, library.get_pointer_to_function(result.fndesc.mangled_name))
    _symbols[symbol.encode()] = kernel, arguments
    whole = library._get_module_for_linking()
    if not is_inlined and _instructions(whole) > _SMALL:
        library._shared_module = _stub(result, symbol, whole)


def needs_of(code: bytes) -> list[Need]:
    """Return the kernels whose symbols some compiled code names. They must be loaded before it."""
    return [need for symbol, need in _symbols.copy().items() if symbol in code]


def _instructions(module: Any) -> int:
    """Count those of numba's own functions, by their lines, which is much the quickest way."""
    functions = (f for f in module.functions if f.name.startswith("_ZN") and not f.is_declaration)
    return sum(str(function).count("\n  ") for function in functions)


def _stub(result: Any, symbol: str, whole: Any) -> Any:
    module = ir.Module(whole.name)
    module.triple, module.data_layout = whole.triple, whole.data_layout
    function = result.target_context.declare_function(module, result.fndesc)
    function.linkage = "linkonce_odr"
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    target = ir.Function(module, function.ftype, symbol)
    builder.ret(builder.call(target, function.args))
    return binding.parse_assembly(str(module))
