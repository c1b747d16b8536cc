"""A Numba type for `LANES` float32 values that are computed on together.

LLVM's vectoriser gives up on loops with as many streams as a block transform has. Its vector type
is just as portable: it becomes one register of AVX-512 or AVX2, or two of NEON.

Compiled code adds, subtracts, multiplies and divides lanes with each other and with scalars.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_jitable, register_model

from lqopt.arrays import Array

# Callers omit an intrinsic's first parameter, which a type checker cannot know.
intrinsic: Any = extending.intrinsic

# With fewer or narrower registers than AVX-512 has, the kernels' sums of 16 lanes would not fit in
# them. These are the features by which Numba files its cache.
_CHOSEN: str | None = vars(config)["CPU_FEATURES"]
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
LANES = 16 if "+avx512f" in _FEATURES else 8
_FLOAT_BYTES = 4
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel that allocates nothing, and so need not count references."""
    return register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function)


def aligned_zeros(*shape: int) -> Array:
    """Return float32 zeros shaped ``(*shape, LANES)`` whose rows `vectors` may point to."""
    size = math.prod(shape) * LANES
    memory = np.zeros(size + LANES, np.float32)
    skip = -memory.__array_interface__["data"][0] // _FLOAT_BYTES % LANES
    return memory[skip : skip + size].reshape(*shape, LANES)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), picks))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    vector = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _address(context: Any, builder: Any, array: Any, kind: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def vectors(typing: Any, array: Any) -> Any:
    """Point to the rows of an array from `aligned_zeros`, to be indexed by one flat number.

    Nothing checks the index, and the pointer does not keep the array alive.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _address(context, builder, args[0], array, _INDEX(0))

    return types.CPointer(_lanes)(array), emit


@intrinsic
def scalars(typing: Any, array: Any) -> Any:
    """Point to the entries of a contiguous array, like `vectors`: no index wraps round."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the values of a contiguous float32 array from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, args[0], array, args[1])
        return builder.load(address, align=_FLOAT_BYTES)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write to a contiguous float32 array from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, args[0], array, args[1])
        builder.store(args[2], address, align=_FLOAT_BYTES)

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Put a scalar in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_lanes(context, builder, args[0], value)

    return _lanes(value), emit


@intrinsic
def where_positive(typing: Any, test: Any, value: Any) -> Any:
    """Return `value` in the lanes where `test` is above zero, and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * LANES)
        chosen = _as_lanes(context, builder, args[1], value)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), chosen, zero)

    return _lanes(_lanes, value), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes in double precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.DoubleType()(0.0)
        for lane in range(LANES):
            term = builder.extract_element(args[0], _INDEX(lane))
            result = builder.fadd(result, builder.fpext(term, ir.DoubleType()))
        return result

    return types.float64(_lanes), emit


@intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, at: Any) -> Any:
    """Read `LANES` rows, `stride` floats apart from `start` on; put their columns at `target[at]`.

    `source` is a contiguous float32 array, and `target` a pointer from `vectors`.
    """
    half = LANES // 2
    zips = [[first + i + LANES * j for i in range(half) for j in (0, 1)] for first in (0, half)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = []
        for row in range(LANES):
            index = builder.add(args[1], builder.mul(args[2], cgutils.intp_t(row)))
            address = _address(context, builder, args[0], source, index)
            rows.append(builder.load(address, align=_FLOAT_BYTES))
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [_shuffle(builder, *pair, picks) for pair in pairs for picks in zips]
        for row, column in enumerate(rows):
            builder.store(column, builder.gep(args[3], [builder.add(args[4], cgutils.intp_t(row))]))

    return types.none(source, types.intp, types.intp, target, types.intp), emit


_INSTRUCTIONS = {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.imul: "fmul",
    operator.truediv: "fdiv",
}


def _define_arithmetic(function: Callable[..., Any], instruction: str) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return _lanes(*args) if len(args) == 2 and _lanes in args else None

    @lower_builtin(function, _lanes, _lanes)
    @lower_builtin(function, _lanes, types.Number)
    @lower_builtin(function, types.Number, _lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        operands = [_as_lanes(context, builder, *pair) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=["contract"])


for _function, _instruction in _INSTRUCTIONS.items():
    _define_arithmetic(_function, _instruction)
