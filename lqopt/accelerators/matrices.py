"""Products of a dense matrix with a very sparse vector."""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array


@kernel
def gather_product(
    start: int, stop: int, matrix: Array, columns: Array, values: Array, out: Array
) -> None:
    """Write rows `start` to `stop` of ``matrix[:, columns] @ values`` to `out`."""
    for i in range(start, stop):
        row, total = matrix[i], out.dtype.type(0)
        for j in range(columns.size):
            total += row[np.uint64(columns[j])] * values[j]
        out[i] = total
