"""Sparse products with narrow blocks, in which each row is summed in vector registers.

The `lanes` of a Cholesky factor are too wide for multigrid, which holds many blocks at once.
Importing this module imports Numba.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from oed.core.arrays import Block, Indices, Vector
from oed.linalg.compiled import compiled

# Callers leave out the typing context, which the decorator's own annotation does not say.
intrinsic: Any = extending.intrinsic


class SparseRows(NamedTuple):
    """The map (start, source) -> diag(scale) start + B source.

    Row i of B has `weights` at `indices`, both from begin[i] up to end[i].
    """

    scale: Vector
    begin: Indices
    end: Indices
    weights: Vector
    indices: Indices

    @classmethod
    def of(cls, matrix: Any, scale: Vector | float = 0.0) -> "SparseRows":
        """Return the map whose B is this CSR matrix."""
        starts = matrix.indptr.astype(np.int64)
        scales = np.full(matrix.shape[0], scale)
        return cls(scales, starts[:-1], starts[1:], matrix.data, matrix.indices)

    def apply(self, start: Block, source: Block, target: Block, *, backward: bool = False) -> Block:
        """Write the result into `target` row by row, and return that.

        The blocks are contiguous and equally wide; each width is compiled on its own. With
        `source` as the target, later rows see earlier results, as in a Gauss-Seidel sweep.
        """
        _sum_rows(*self, start, source, target, backward, (0,) * target.shape[1])
        return target


@compiled
def _sum_rows(
    scale: Vector,
    begin: Indices,
    end: Indices,
    weights: Vector,
    indices: Indices,
    start: Block,
    source: Block,
    target: Block,
    backward: bool,
    columns: tuple[int, ...],
) -> None:
    for step in range(len(scale)):
        row = np.uint64(len(scale) - 1 - step if backward else step)
        entries = begin[row], end[row]
        _sum_row(target, row, scale[row], start, weights, indices, source, entries, columns)


@intrinsic
def _sum_row(
    typing_context: Any,
    target: Any,
    row: Any,
    scale: Any,
    start: Any,
    weights: Any,
    indices: Any,
    source: Any,
    entries: Any,
    columns: Any,
) -> Any:
    """Return the machine code for one row. Bounds are not checked.

    The length of the tuple `columns` makes the width a part of the type. If the scale is zero,
    `start` is not read.
    """
    vector = ir.VectorType(ir.DoubleType(), len(columns))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def array(position: int) -> Any:
            kind = signature.args[position]
            return context.make_array(kind)(context, builder, arguments[position])

        def address(block: Any, at: Any) -> Any:
            first = builder.gep(block.data, [builder.mul(at, at.type(len(columns)))])
            return builder.bitcast(first, vector.as_pointer())

        def scaled(factor: Any, block: Any, at: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), factor, cgutils.int32_t(0))
            everywhere = ir.VectorType(cgutils.int32_t, len(columns))([0] * len(columns))
            factors = builder.shuffle_vector(first, first, everywhere)
            values = builder.load(address(block, at), align=8)
            return builder.fmul(factors, values, flags=("contract",))

        target, start, weights, indices, source = map(array, (0, 3, 4, 5, 6))
        row, scale = arguments[1:3]
        total = cgutils.alloca_once_value(builder, vector([0.0] * len(columns)))
        with builder.if_then(builder.fcmp_unordered("!=", scale, scale.type(0.0))):
            builder.store(scaled(scale, start, row), total)
        begin, end = cgutils.unpack_tuple(builder, arguments[7])
        with cgutils.for_range(builder, end, start=begin) as loop:
            weight, other = (
                builder.load(builder.gep(own.data, [loop.index])) for own in (weights, indices)
            )
            other = context.cast(builder, other, signature.args[5].dtype, types.intp)
            term = scaled(weight, source, other)
            builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
        builder.store(builder.load(total), address(target, row), align=8)
        return context.get_dummy_value()

    taken = target, types.intp, types.float64, start, weights, indices, source, entries, columns
    return types.void(*taken), generate
