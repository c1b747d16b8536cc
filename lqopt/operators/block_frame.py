"""What the frames of windowed, overlapping blocks share: geometry, borders and the fused step."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from lqopt.accelerators.block_step import Extension
from lqopt.accelerators.block_transform import GROUP
from lqopt.arrays import Array, as_inexact
from lqopt.operators.block_fused import FusedStep
from lqopt.operators.bounds import SpectralBounds

_ORTHOGONALITY = 1e-6  # Admits a basis that was rounded to float32.


class BlockFrame(LinearOperator):
    """A Parseval frame, from coefficients to an image, built on an orthonormal block transform.

    Subclasses give that transform, whose basis functions are by turns symmetric and antisymmetric.
    """

    spectral_bounds = SpectralBounds(1, 0, 1)

    def __init__(
        self,
        shape: Sequence[int],
        block: int = 16,
        hop: int | None = None,
        *,
        basis: ArrayLike | None = None,
        dtype: DTypeLike = "float64",
        name: str = "B",
    ) -> None:
        shape = _checked_shape(shape)
        self.block, self.hop = _checked_block(block, hop)
        self.basis = None if basis is None else _checked_basis(basis, shape)
        window = _window(self.block, self.hop)
        self._functions = self._transform() * window
        self._axes = [_extension(length, window, self.hop) for length in shape[:2]]
        dims = (*(axis.weights.size for axis in self._axes), *self._frequencies(), *shape[2:])
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=shape, name=name)

    def _transform(self) -> Array:
        """Return the orthonormal transform of one block, a basis function in each row."""
        raise NotImplementedError

    def _frequencies(self) -> tuple[int, int]:
        """Return the shape of one block's coefficients."""
        return self.block, self.block

    def fused(
        self, penalty: Any, channels: int | None, dtype: DTypeLike
    ) -> Callable[[Array, float], tuple[Array, float, float]] | None:
        """Return analysis, prox and synthesis as one compiled step, or None if there is none.

        There is one in float32, for blocks a multiple of 8 long, under `Lq`, `L2q` across channels
        or `PooledGarrote`, with positive weights that are the same for every block. Blocks whose
        weights are all zero are allowed too, and take no time.
        """
        if np.dtype(dtype) != np.float32 or self.block % GROUP:
            return None
        if channels is not None and len(self.dimsd) == 3:
            return None
        dims = self.dims if channels is None else (*self.dims, channels)
        return FusedStep.build(penalty, dims, self._functions, self.hop, self.basis, self._axes)

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1)).ravel()

    def _matmat(self, x: Array, pool: Any = None) -> Array:
        return self._synthesis(
            as_inexact(x, "coefficients").reshape(*self.dims[:4], -1), x.shape[1]
        )

    def _rmatmat(self, x: Array, pool: Any = None) -> Array:
        return self._analysis(as_inexact(x, "the image")).reshape(-1, x.shape[1])

    def _analysis(self, columns: Array) -> Array:
        """Return the separable transform of images, indexed [row, column, u, v, the rest]."""
        if self.basis is not None:
            pixels = columns.reshape(-1, len(self.basis), columns.shape[1])
            columns = np.einsum("cd,pdl->pcl", self.basis.astype(columns.real.dtype), pixels)
        values = columns.reshape(*self.dimsd[:2], -1)
        functions = self._functions.astype(values.real.dtype)
        for axis in self._axes:  # Each pass transforms the first axis and moves it behind.
            blocks = self._cutter(axis, len(values), functions.dtype) @ _rows(values)
            spectra = functions @ blocks.reshape(axis.weights.size, self.block, -1)
            values = spectra.reshape(-1, *values.shape[1:]).swapaxes(0, 1)
        return values.reshape(self.dims[0], self.block, self.dims[1], self.block, -1).swapaxes(1, 2)

    def _synthesis(self, spectra: Array, count: int) -> Array:
        """Apply the adjoint of `_analysis`, giving `count` images as columns."""
        values = spectra.swapaxes(1, 2).reshape(self.dims[0] * self.block, -1, spectra.shape[-1])
        functions = self._functions.astype(values.real.dtype)
        for axis, length in zip(self._axes, self.dimsd, strict=False):
            blocks = functions.T @ values.reshape(axis.weights.size, self.block, -1)
            cutter = self._cutter(axis, length, functions.dtype)
            lines = cutter.T @ blocks.reshape(len(values), -1)
            values = lines.reshape(length, *values.shape[1:]).swapaxes(0, 1)
        if self.basis is not None:
            pixels = values.reshape(-1, len(self.basis), count)
            values = np.einsum("cd,pcl->pdl", self.basis.astype(functions.dtype), pixels)
        return values.reshape(-1, count)

    def _cutter(self, axis: Extension, length: int, dtype: np.dtype) -> scipy.sparse.csr_array:
        """Return the matrix that cuts one axis into weighted blocks, laid end to end."""
        at = _block_indices(axis.weights.size, self.block, self.hop)
        weights = (axis.gains[at] * axis.weights[:, None]).astype(dtype)
        entries = weights.ravel(), axis.sources[at].ravel(), np.arange(at.size + 1)
        return scipy.sparse.csr_array(entries, shape=(at.size, length))


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _block_indices(count: int, block: int, hop: int) -> Array:
    return hop * np.arange(count)[:, None] + np.arange(block)


def _window(block: int, hop: int) -> Array:
    """Return the sine window whose squares, shifted by every multiple of `hop`, sum to one."""
    return np.sin(np.pi * (np.arange(block) + 0.5) / block) * math.sqrt(2 * hop / block)


def _extension(length: int, window: Array, hop: int) -> Extension:
    """Lay blocks along a mirrored axis, centred on the multiples of `hop`.

    A block centred on the border holds everything twice, so it counts half. The last block gets the
    share that covers the samples most evenly, and the gains make up for what is left. They are all
    1 if `length` is a multiple of ``hop / 2``.
    """
    block = window.size
    count = math.ceil(length / hop - 0.5) + 1
    sources = np.pad(np.arange(length), (block // 2, block), "symmetric")
    sources = sources[: (count - 1) * hop + block]
    covered = sources[_block_indices(count, block, hop)]
    shares = np.ones(count)
    shares[0], shares[-1] = 0.5, 0.0
    others = np.bincount(covered.ravel(), np.outer(shares, window**2).ravel(), length)
    last = np.bincount(covered[-1], window**2, length)
    shares[-1] = last @ (1 - others) / (last @ last)
    gains = (others + shares[-1] * last) ** -0.5
    return Extension(sources, gains[sources], np.sqrt(shares))


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(np.atleast_1d(shape).tolist())
    if len(sizes) not in (2, 3) or not all(isinstance(n, int) and n > 0 for n in sizes):
        raise ValueError(f"shape must be (height, width) or (height, width, channels), not {shape}")
    return sizes


def _checked_block(block: int, hop: int | None) -> tuple[int, int]:
    if not isinstance(block, int | np.integer) or block < 2 or block % 2:
        raise ValueError(f"block must be a positive even integer, not {block!r}")
    hop = block // 2 if hop is None else hop
    if not isinstance(hop, int | np.integer) or hop not in range(1, block) or block % hop:
        raise ValueError(f"hop must divide block = {block} and be less than it, not {hop!r}")
    return int(block), int(hop)


def _checked_basis(basis: ArrayLike, shape: tuple[int, ...]) -> Array:
    matrix = np.array(basis, float)
    if len(shape) != 3 or matrix.shape != (shape[2], shape[2]):
        raise ValueError(
            f"basis must be C×C for an image shaped (height, width, C), "
            f"but is {matrix.shape} for {shape}"
        )
    if not np.abs(matrix @ matrix.T - np.eye(len(matrix))).max() <= _ORTHOGONALITY:
        raise ValueError("basis must be an orthogonal matrix")
    return matrix
