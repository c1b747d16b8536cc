"""Reading the structure of a PyLops operator. Only this module touches PyLops' private classes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse
import scipy.sparse.linalg
from pylops import LinearOperator
from pylops.signalprocessing import DCT

from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import as_inexact, require_finite
from lqopt.operators import maps
from lqopt.operators.convolution import MOST_TAPS, ConvolutionMap
from lqopt.operators.maps import LinearMap
from lqopt.operators.opaque import OpaqueMap
from lqopt.operators.transforms import TransformMap


def as_operator(operator: Any) -> LinearOperator:
    """Return an array, a sparse matrix or a SciPy operator as a PyLops operator."""
    if type(operator).__name__ == "_ColumnLinearOperator":  # `apply_columns` leaves `dims` wrong.
        columns = np.arange(operator.Op.shape[1])[operator.cols]
        picked = pylops.Restriction(operator.Op.shape[1], columns, dtype=operator.dtype)
        return as_operator(operator.Opcol) if operator.explicit else operator.Op @ picked.H
    if isinstance(operator, LinearOperator):
        return operator
    if isinstance(operator, scipy.sparse.linalg.LinearOperator):
        return pylops.aslinearoperator(operator)
    if scipy.sparse.issparse(operator):
        if operator.ndim != 2:
            raise ValueError(f"a matrix must have two axes, but this has shape {operator.shape}")
        dtype = np.result_type(operator.dtype, np.float32)
        return pylops.MatrixMult(scipy.sparse.csr_array(operator), dtype=dtype)
    if isinstance(operator, type):
        raise TypeError(
            f"an operator must be an instance, such as {operator.__name__}(n), not a class"
        )
    if not isinstance(operator, list | tuple) and not hasattr(operator, "__array__"):
        raise TypeError(
            "an operator must be a PyLops or SciPy operator, an array or a sparse matrix, "
            f"not {type(operator).__name__}"
        )
    matrix = as_inexact(operator, "a matrix")
    if matrix.ndim != 2:
        raise ValueError(f"a matrix must have two axes, but this has shape {matrix.shape}")
    return pylops.MatrixMult(matrix, dtype=matrix.dtype)


def as_map(operator: LinearOperator) -> LinearMap:
    """Return the map that applies `operator`, using what is known of its kind."""
    operator = as_operator(operator)
    kind = type(operator)  # The exact class: a subclass may do anything.
    stock = kind.__module__.startswith("pylops.") and not hasattr(operator, "spectral_bounds")
    reader = _READERS.get(kind.__name__) if stock else None
    return (reader and reader(operator)) or OpaqueMap(operator)


def formula(operator: Any) -> str:
    """Return how `operator` was composed, such as ``Restriction @ DCT.H``."""
    kind = type(operator).__name__
    if kind not in _FORMULAS:
        return re.sub("^_|_(numpy|scipy|fftw|mklfft)$", "", kind)
    parts = [formula(arg) if isinstance(arg, LinearOperator) else arg for arg in operator.args]
    return _FORMULAS[kind].format(*parts)


def product(left: LinearMap, right: LinearMap) -> LinearMap:
    """Return `left` applied after `right`."""
    if isinstance(left, maps.IdentityMap):
        return right
    return left if isinstance(right, maps.IdentityMap) else maps.ProductMap(left, right)


def _identity(operator: pylops.Identity) -> LinearMap:
    rows, columns = operator.shape
    if rows == columns:
        return maps.IdentityMap(rows)
    small, large = (
        (operator.dimsd, operator.dims) if rows < columns else (operator.dims, operator.dimsd)
    )
    corner = np.arange(max(rows, columns)).reshape(large)[tuple(map(slice, small))]
    crop = maps.SelectionMap(corner.ravel(), max(rows, columns))
    return crop if rows < columns else maps.AdjointMap(crop)


def _matrix(operator: pylops.MatrixMult) -> LinearMap | None:
    if operator.reshape:
        return None
    if scipy.sparse.issparse(operator.A):
        matrix = scipy.sparse.csr_array(operator.A)
        require_finite(matrix.data, "the matrix")
        return maps.MatrixMap(matrix)
    dense = as_inexact(operator.A, "the matrix")
    require_finite(dense, "the matrix")
    return maps.MatrixMap(dense)


def _diagonal(factors: Any, size: int) -> LinearMap:
    values = as_inexact(factors, "a factor")
    require_finite(values, "the factors of the operator")
    return maps.DiagonalMap(values, size)


def _restriction(operator: pylops.Restriction) -> LinearMap:
    entries = np.arange(operator.shape[1]).reshape(operator.dims)
    return maps.SelectionMap(entries.take(operator.iava, operator.axis).ravel(), entries.size)


def _dct(operator: DCT) -> LinearMap:
    axes = range(len(operator.dims)) if operator.axes is None else operator.axes
    return TransformMap("dct", operator.dims, axes, operator.workers, type=operator.type)


def _fft(operator: Any) -> LinearMap | None:
    shifted = np.any(operator.ifftshift_before) or np.any(operator.fftshift_after)
    plain = operator.clinear and operator.norm.name == "ORTHO" and not shifted
    if not plain or tuple(operator.dims) != tuple(operator.dimsd):
        return None
    axes = operator.axes if hasattr(operator, "axes") else operator.axis
    return TransformMap("fft", tuple(operator.dims), axes, None)


def _convolution(operator: Any) -> LinearMap | None:
    """PyLops has padded the filter to put its offset at the centre."""
    taps, dims = np.asarray(operator.h), tuple(map(int, operator.dims))
    real = taps.dtype.kind == operator.dtype.kind == "f" and np.isfinite(taps).all()
    centred = taps.ndim == len(dims) and all(
        length % 2 and length <= side for length, side in zip(taps.shape, dims, strict=True)
    )
    worth = operator.shape[0] >= GRAIN and 0 < np.count_nonzero(taps) <= MOST_TAPS
    return ConvolutionMap(dims, taps) if real and centred and worth else None


def _adjoint(operator: Any) -> LinearMap:
    inner = as_map(operator.args[0])
    return inner if isinstance(inner, maps.IdentityMap) else maps.AdjointMap(inner)


def _transpose(operator: Any) -> LinearMap | None:
    adjoint = _adjoint(operator)
    return None if adjoint.complex_input or adjoint.complex_output else adjoint


def _stacked(operator: Any) -> list[LinearMap]:
    return [as_map(part) for part in operator.ops]


_FORMULAS = {
    "_AdjointLinearOperator": "{}.H",
    "_TransposedLinearOperator": "{}.T",
    "_ScaledLinearOperator": "({1:.4g} * {0})",
    "_ProductLinearOperator": "({} @ {})",
    "_SumLinearOperator": "({} + {})",
}
_READERS: dict[str, Callable[[Any], LinearMap | None]] = {
    "Identity": _identity,
    "MatrixMult": _matrix,
    "Diagonal": lambda op: _diagonal(np.broadcast_to(op.diag, op.dims), op.shape[0]),
    "Restriction": _restriction,
    "DCT": _dct,
    **{f"_FFT{n}_{engine}": _fft for n in ("", "2D", "ND") for engine in ("numpy", "scipy")},
    "Convolve2D": _convolution,
    "ConvolveND": _convolution,
    "VStack": lambda op: maps.ColumnMap(_stacked(op)),
    "HStack": lambda op: maps.row_map(_stacked(op)),
    "_AdjointLinearOperator": _adjoint,
    "_TransposedLinearOperator": _transpose,
    "_ScaledLinearOperator": lambda op: product(
        _diagonal(op.args[1], op.shape[0]), as_map(op.args[0])
    ),
    "_ProductLinearOperator": lambda op: product(*map(as_map, op.args)),
    "_SumLinearOperator": lambda op: maps.SumMap([as_map(part) for part in op.args]),
}
