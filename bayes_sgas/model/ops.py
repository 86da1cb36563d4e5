"""PyTensor Ops around the kernels. Each gives a value and its gradients from one node."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from bayes_sgas.internals import register_kernel_op
from bayes_sgas.model import op_kernels
from em_sgas.compiling.cache import source_digest
from em_sgas.density.curve import pack_table
from em_sgas.density.table import density_table

Tensor = Any

UNIT_WEIGHTS = np.empty(0)  # stands for a weight of 1 on every row


@functools.cache
def table_variable(dim: int) -> Tensor:
    """Return the density's table as a shared variable. As a constant it would be compiled in."""
    return pytensor.shared(pack_table(density_table(dim)), name=f"density_table_{dim}")


class KernelOp(Op):
    """A subclass names its kernel, gives its outputs' shapes, and differentiates the first one."""

    __props__ = ()
    kernel: ClassVar[Callable[..., Any]]
    integer_inputs: ClassVar[tuple[int, ...]] = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [
            pt.as_tensor_variable(value).astype("int64" if i in self.integer_inputs else "float64")
            for i, value in enumerate(inputs)
        ]
        shapes = self.output_shapes(*(tensor.type.shape for tensor in tensors))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        # One layout, so that one compiled version of the kernel serves every call.
        results = type(self).kernel(*(np.require(v, requirements=["C", "W"]) for v in inputs))
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def infer_shape(self, *args: Any) -> list[tuple]:
        return self.output_shapes(*args[-1])  # what comes before differs between PyTensor versions

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Tensor]:
        if any(not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("The stable density has no second derivatives in PyTensor.")
        known = self.gradients(inputs, outputs, cotangents[0])
        return [
            known[i] if i in known else grad_not_implemented(self, i, variable)
            for i, variable in enumerate(inputs)
        ]

    def L_op(self, inputs: list, outputs: list, cotangents: list) -> list[Tensor]:
        return self.pullback(inputs, outputs, cotangents)

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        raise NotImplementedError

    def gradients(self, inputs: list, outputs: list, cotangent: Tensor) -> dict[int, Tensor]:
        return {}


register_kernel_op(KernelOp, lambda: int(source_digest(op_kernels.__name__)[:15], 16))


class Radial(KernelOp):
    """log h for a vector of squared distances."""

    kernel = op_kernels.radial
    integer_inputs = (1,)

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]] * 3

    def gradients(self, inputs: list, outputs: list, cotangent: Tensor) -> dict[int, Tensor]:
        _, groups, alphas, _ = inputs
        by_alpha = pt.zeros_like(alphas)[groups].inc(cotangent * outputs[2])
        return {0: cotangent * outputs[1], 1: pt.zeros_like(groups, dtype="float64"), 2: by_alpha}


class MixtureLogDensity(KernelOp):
    """Each row's log-density under a mixture.

    The gradient is the same Op with the cotangent as row weights. For a plain sum those are
    `UNIT_WEIGHTS` again, so PyTensor merges the two nodes: one pass over the data serves both.
    """

    kernel: ClassVar[Callable[..., Any]] = op_kernels.mixture

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0][:1], *shapes[2:6]]

    def gradients(self, inputs: list, outputs: list, cotangent: Tensor) -> dict[int, Tensor]:
        return dict(enumerate(self(inputs[0], cotangent, *inputs[2:])[1:], start=2))


class MixtureLogDensityWithGaps(MixtureLogDensity):
    """The same for each row's observed cells and any known label."""

    kernel = op_kernels.mixture_with_gaps
    integer_inputs = (8,)


@register_canonicalize
@register_specialize
@node_rewriter([MixtureLogDensity])
def _recognise_unit_weights(fgraph: Any, node: Apply) -> list[Tensor] | None:
    points, row_weights, *rest = node.inputs
    if row_weights.type.shape == UNIT_WEIGHTS.shape:
        return None
    value = pt.get_underlying_scalar_constant_value(row_weights, raise_not_constant=False)
    return (
        node.op(points, UNIT_WEIGHTS, *rest)
        if isinstance(value, np.ndarray | np.number) and value == 1
        else None
    )


class ShapePrior(KernelOp):
    """The log prior of each shape matrix."""

    kernel: ClassVar[Callable[..., Any]] = op_kernels.shape_prior

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0][:1], shapes[0]]

    def gradients(self, inputs: list, outputs: list, cotangent: Tensor) -> dict[int, Tensor]:
        return {0: cotangent[:, None, None] * outputs[1]}


class ShapePriorOfForm(ShapePrior):
    """The same for diagonal or spherical shapes."""

    kernel = op_kernels.shape_prior_of_form
    integer_inputs = (4,)


class ShapesFromFree(KernelOp):
    """Shape matrices from unconstrained values."""

    kernel = op_kernels.shapes_from_free

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [(shapes[0][0], shapes[1][0], shapes[1][0])]

    def gradients(self, inputs: list, outputs: list, cotangent: Tensor) -> dict[int, Tensor]:
        return {0: _ShapesFromFreePullback()(*inputs, cotangent)}


class _ShapesFromFreePullback(KernelOp):
    kernel = op_kernels.shapes_from_free_pullback

    def output_shapes(self, *shapes: tuple) -> list[tuple]:
        return [shapes[0]]
