"""The machine code of the operations on `lanes`. None of them checks bounds."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from oed.linalg.lanes import LANES, STRIP

# Callers leave out the typing context, which the decorator's own annotation does not say.
intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(name=f"Lanes{count}")
        self.count = count


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _vector(numba_type.count))


def _vector(count: int) -> Any:
    return ir.VectorType(ir.DoubleType(), count)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _vector(count).as_pointer())


def _picked(builder: Any, lanes: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(places)), places)
    return builder.shuffle_vector(lanes, lanes, mask)


def _zeros(count: int) -> Any:
    return _LanesType(count)(), lambda *_: ir.Constant(_vector(count), [0.0] * count)


def _load(count: int, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, count), align=8)

    return _LanesType(count)(array, types.intp), generate


@intrinsic
def zeros(typing_context: Any) -> Any:
    """Return lanes of zeros."""
    return _zeros(LANES)


@intrinsic
def zero_strip(typing_context: Any) -> Any:
    """Return a strip of zeros."""
    return _zeros(STRIP)


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """Return the lanes at `offset` in a contiguous array of floats."""
    return _load(LANES, array)


@intrinsic
def load_strip(typing_context: Any, array: Any, offset: Any) -> Any:
    """Return the strip at `offset` in a contiguous array of floats."""
    return _load(STRIP, array)


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write lanes or a strip at `offset` in a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, lanes.count)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, lanes), generate


@intrinsic
def add_scaled(typing_context: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """Return total + factor lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = _vector(lanes.count)(ir.Undefined)
        first = builder.insert_element(empty, arguments[1], cgutils.int32_t(0))
        factors = _picked(builder, first, [0] * lanes.count)
        product = builder.fmul(factors, arguments[2], flags=("contract",))
        return builder.fadd(arguments[0], product, flags=("contract",))

    return lanes(lanes, types.float64, lanes), generate


@intrinsic
def dot(typing_context: Any, left: Any, right: Any) -> Any:
    """Return the sum of the products."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, count = builder.fmul(*arguments, flags=("contract",)), left.count
        while count := count // 2:
            halves = (_picked(builder, terms, list(range(at, at + count))) for at in (0, count))
            terms = builder.fadd(*halves, flags=("contract",))
        return builder.extract_element(terms, cgutils.int32_t(0))

    return types.float64(left, left), generate
