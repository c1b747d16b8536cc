"""One-dimensional transforms of `LANES` blocks at once, a block in each lane.

Basis function 2k is symmetric about the block's centre and 2k + 1 is antisymmetric, so a transform
works on sums and differences of mirrored samples at half the cost. ``table[n, k]`` is sample n of
basis function k, for the first half of the samples. Eight sums are kept in registers at a time,
which is why blocks must be a multiple of `GROUP` long.

Sample n of a block is at ``offsets[n]``, so that the samples may go round a ring.
"""

from typing import Any

from lqopt.arrays import Array
from lqopt.kernels.jit import kernel
from lqopt.kernels.lanes import splat

GROUP = 8


@kernel
def analyse(table: Array, samples: Any, offsets: Array, out: Any, at: int, layout: Any) -> None:
    """Transform several sets of blocks; `layout` is (their count, step in `out`, stride in it)."""
    half, size = table.shape
    count, step, stride = layout
    last = size - 1
    for m in range(count):
        for k in range(0, size, GROUP):
            c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = splat(0)
            for n in range(half):
                near, far = samples[offsets[n] + m], samples[offsets[last - n] + m]
                even, odd = near + far, near - far
                c0 += even * table[n, k]
                c1 += odd * table[n, k + 1]
                c2 += even * table[n, k + 2]
                c3 += odd * table[n, k + 3]
                c4 += even * table[n, k + 4]
                c5 += odd * table[n, k + 5]
                c6 += even * table[n, k + 6]
                c7 += odd * table[n, k + 7]
            to = at + m * step + k * stride
            out[to], out[to + stride] = c0, c1
            out[to + 2 * stride], out[to + 3 * stride] = c2, c3
            out[to + 4 * stride], out[to + 5 * stride] = c4, c5
            out[to + 6 * stride], out[to + 7 * stride] = c6, c7


@kernel
def synthesise(
    table: Array, samples: Any, offsets: Array, source: Any, at: int, layout: Any
) -> None:
    """Add the adjoint of `analyse`, applied to `source`, to `samples`."""
    half, size = table.shape
    count, step, stride = layout
    last = size - 1
    for m in range(count):
        for n in range(0, half, GROUP // 2):
            e0 = e1 = e2 = e3 = o0 = o1 = o2 = o3 = splat(0)
            for k in range(0, size, 2):
                where = at + m * step + k * stride
                even, odd = source[where], source[where + stride]
                e0 += even * table[n, k]
                o0 += odd * table[n, k + 1]
                e1 += even * table[n + 1, k]
                o1 += odd * table[n + 1, k + 1]
                e2 += even * table[n + 2, k]
                o2 += odd * table[n + 2, k + 1]
                e3 += even * table[n + 3, k]
                o3 += odd * table[n + 3, k + 1]
            samples[offsets[n] + m] += e0 + o0
            samples[offsets[last - n] + m] += e0 - o0
            samples[offsets[n + 1] + m] += e1 + o1
            samples[offsets[last - n - 1] + m] += e1 - o1
            samples[offsets[n + 2] + m] += e2 + o2
            samples[offsets[last - n - 2] + m] += e2 - o2
            samples[offsets[n + 3] + m] += e3 + o3
            samples[offsets[last - n - 3] + m] += e3 - o3
