"""One-dimensional transforms of `LANES` blocks at once, a block in each lane.

Basis function 2k is symmetric about the block's centre and 2k + 1 is antisymmetric, so a transform
works on sums and differences of mirrored samples at half the cost. ``table[n, k]`` is sample n of
basis function k, for the first half of the samples. Eight sums are kept in registers at a time,
which is why blocks must be a multiple of `GROUP` long.

Sample n of a block is at ``places[n]``, so that the samples may go round a ring.
"""

from typing import Any

from lqopt.accelerators.lanes import routine, scalars, splat
from lqopt.arrays import Array

GROUP = 8


@routine
def analyse(table: Array, samples: Any, places: Any, out: Any, at: int, layout: Any) -> None:
    """Transform several sets of blocks; `layout` is (their count, step in `out`, stride in it)."""
    half, size = table.shape
    count, step, stride = layout
    waves, last = scalars(table), size - 1
    for m in range(count):
        for k in range(0, size, GROUP):
            c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = splat(0)
            for n in range(half):
                near, far = samples[places[n] + m], samples[places[last - n] + m]
                even, odd, i = near + far, near - far, n * size + k
                c0 += even * waves[i]
                c1 += odd * waves[i + 1]
                c2 += even * waves[i + 2]
                c3 += odd * waves[i + 3]
                c4 += even * waves[i + 4]
                c5 += odd * waves[i + 5]
                c6 += even * waves[i + 6]
                c7 += odd * waves[i + 7]
            to = at + m * step + k * stride
            out[to], out[to + stride] = c0, c1
            out[to + 2 * stride], out[to + 3 * stride] = c2, c3
            out[to + 4 * stride], out[to + 5 * stride] = c4, c5
            out[to + 6 * stride], out[to + 7 * stride] = c6, c7


@routine
def synthesise(table: Array, samples: Any, places: Any, source: Any, at: int, layout: Any) -> None:
    """Add the adjoint of `analyse`, applied to `source`, to `samples`."""
    half, size = table.shape
    count, step, stride = layout
    waves, last = scalars(table), size - 1
    for m in range(count):
        for n in range(0, half, GROUP // 2):
            e0 = e1 = e2 = e3 = o0 = o1 = o2 = o3 = splat(0)
            for k in range(0, size, 2):
                where, i = at + m * step + k * stride, n * size + k
                even, odd = source[where], source[where + stride]
                e0 += even * waves[i]
                o0 += odd * waves[i + 1]
                e1 += even * waves[i + size]
                o1 += odd * waves[i + size + 1]
                e2 += even * waves[i + 2 * size]
                o2 += odd * waves[i + 2 * size + 1]
                e3 += even * waves[i + 3 * size]
                o3 += odd * waves[i + 3 * size + 1]
            samples[places[n] + m] += e0 + o0
            samples[places[last - n] + m] += e0 - o0
            samples[places[n + 1] + m] += e1 + o1
            samples[places[last - n - 1] + m] += e1 - o1
            samples[places[n + 2] + m] += e2 + o2
            samples[places[last - n - 2] + m] += e2 - o2
            samples[places[n + 3] + m] += e3 + o3
            samples[places[last - n - 3] + m] += e3 - o3
