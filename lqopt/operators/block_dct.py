"""The Parseval frame of overlapping block DCTs."""

import numpy as np
import scipy.fft

from lqopt.arrays import Array
from lqopt.operators.block_frame import BlockFrame


class BlockDCT(BlockFrame):
    """Sine-windowed, overlapping 2-D DCTs, as a synthesis operator with AAᴴ = I.

    Parameters
    ----------
    shape : tuple of int
        (height, width) or (height, width, channels), of any size.
    block : int
        The side of a block, an even number.
    hop : int, optional
        The distance between blocks, a divisor of `block`. The default is half of it.
    basis : array_like, optional
        An orthogonal matrix whose rows are the channels to transform, such as luminance and two
        chrominances. It needs a `shape` with channels.
    dtype : dtype
        The declared type. Results have the precision of the input.
    name : str
        The name in PyLops' descriptions.

    Notes
    -----
    Coefficients are indexed ``[block row, block column, u, v]``, and by channel if `shape` has
    any. There are about (block/hop)² for each sample. Blocks are centred on the multiples of `hop`
    and see the image mirrored at its borders, so opposite sides never meet.

    In a balanced component with float32 data, `ProximalBCD` stores no coefficients: see `fused`.

    Examples
    --------
    >>> frame = BlockDCT((30, 41))
    >>> image = np.arange(30.0 * 41).reshape(30, 41)
    >>> np.allclose(frame @ (frame.H @ image), image)
    True
    """

    def _transform(self) -> Array:
        return scipy.fft.dct(np.eye(self.block), axis=0, norm="ortho")
