"""The Parseval frame of overlapping block Fourier transforms."""

import math
from typing import Any

import numpy as np

from lqopt.arrays import Array
from lqopt.operators.block_frame import BlockFrame


class BlockFourier(BlockFrame):
    """Sine-windowed, overlapping 2-D Fourier transforms of a real image, with AAᴴ = I.

    It takes the parameters of `BlockDCT`, costs the same, and is sparser on photographs: each
    function is a wave in one direction, where the DCT pairs it with its mirror image, and a
    magnitude does not depend on where in the block an edge lies.

    Notes
    -----
    Coefficients are complex and the operator is only real-linear. Entry ``[..., u, v]`` of a block
    of side B has u + ½ cycles down the block and v + ½ − B/2 across it, for u < B/2 and v < B. With
    these half frequencies the window itself is a basis function, so a flat block has just the two
    coefficients u = 0, v = B/2 − 1 and B/2.

    Examples
    --------
    >>> BlockFourier((32, 48, 3)).dims
    (5, 7, 8, 16, 3)
    """

    dtype: np.dtype

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.dtype = np.result_type(self.dtype, np.complex64)
        self.clinear = False

    def _transform(self) -> Array:
        cycles = np.arange(self.block // 2) + 0.5
        phases = np.outer(cycles, np.linspace(-np.pi, np.pi, 2 * self.block + 1)[1::2])
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1)
        return waves.reshape(self.block, self.block) * math.sqrt(2 / self.block)

    def _frequencies(self) -> tuple[int, int]:
        return self.block // 2, self.block

    def _analysis(self, columns: Array) -> Array:
        products = super()._analysis(columns.real) * math.sqrt(0.5)
        down = products[:, :, 0::2] - 1j * products[:, :, 1::2]
        cosines, sines = down[:, :, :, 0::2], 1j * down[:, :, :, 1::2]
        return np.concatenate([np.flip(cosines + sines, 3), cosines - sines], axis=3)

    def _synthesis(self, spectra: Array, count: int) -> Array:
        negative, positive = np.split(spectra * math.sqrt(0.5), 2, axis=3)
        negative = np.flip(negative, 3)
        down = np.stack([positive + negative, 1j * (positive - negative)], axis=4)
        products = np.stack([down.real, -down.imag], axis=3)
        shape = (*spectra.shape[:2], self.block, self.block, -1)
        return super()._synthesis(products.reshape(shape), count)
