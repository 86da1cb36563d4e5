"""Numba's step from its own IR to LLVM's, with less code emitted. This uses its private names."""

from typing import Any

from numba.core import cgutils, ir, lowering

from em_sgas.support.borrowing import Counter, borrowed_names
from em_sgas.support.records import argument_paths, declare_unshared, loaded
from em_sgas.support.shortcuts import short_expression, short_store


class LeanLower(lowering.Lower):
    """Joins `borrowing`, `records` and `shortcuts` to numba."""

    def init(self) -> None:
        super().init()
        typemap, models = self.fndesc.typemap, self.context.data_model_manager
        self._paths = argument_paths(self.func_ir.blocks, typemap)
        self._borrowed = borrowed_names(self.func_ir.blocks, typemap)
        counted = {kind for kind in set(typemap.values()) if models[kind].contains_nrt_meminfo()}
        self._owners = {name for name, kind in typemap.items() if kind in counted} - self._borrowed

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        declare_unshared(self.function, self.context, fndesc.argtypes)

    def lower_inst(self, inst: Any) -> None:
        name = inst.target.name if isinstance(inst, ir.Assign) else None
        if name in self._paths or (isinstance(inst, ir.Del) and inst.value not in self._owners):
            return
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            if short_store(self, inst.target, index, inst.value):
                return
        usual, counter = self.context.nrt, Counter(self.context, self.builder)
        counter.is_paused, self.context.nrt = name in self._borrowed, counter
        try:
            super().lower_inst(inst)
        finally:
            self.context.nrt = usual

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        return short_expression(self, resty, expr) or super().lower_expr(resty, expr)

    def loadvar(self, name: str) -> Any:
        if name not in self._paths:
            return super().loadvar(name)
        argument, *fields = self._paths[name]
        address = self.fnargs[argument].address
        if fields:
            address = cgutils.gep_inbounds(self.builder, address, 0, *fields)
        return loaded(self.builder, address)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._owners or name in self._singly_assigned_vars:
            super().storevar(value, name, argidx)
        else:  # there is no earlier value to release
            self.builder.store(value, self.getvar(name))

    def _alloca_var(self, name: str, fetype: Any) -> None:
        if name not in self._paths:
            super()._alloca_var(name, fetype)
