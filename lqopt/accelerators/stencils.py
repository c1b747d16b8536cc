"""Small stencils on flat real arrays: a direct convolution, and forward differences."""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array

_TAPS = 8  # Taps that are added in one pass over a run of samples.
_RUN = 2048  # Samples that stay in the first cache between passes.


def weighted_sums(source: Array, offsets: Array, weights: Array, out: Array) -> None:
    """Write ``out[i] = Σ weights[t] * source[i + offsets[t]]``. Offsets are not negative."""
    spare = -len(offsets) % _TAPS
    offsets = np.append(offsets, offsets[:1].repeat(spare)).astype(np.uint64)
    weights = np.append(weights, np.zeros(spare)).astype(out.dtype)
    grain = 1 + 4 * GRAIN // len(offsets)
    in_slices(_weighted_sums, out.size, source, offsets, weights, out, grain=grain)


@kernel
def _weighted_sums(
    start: int, stop: int, source: Array, offsets: Array, weights: Array, out: Array
) -> None:
    for first in range(start, stop, _RUN):
        run, x = out[first : min(first + _RUN, stop)], source[first:]
        for i in range(run.size):
            run[i] = 0
        for t in range(0, offsets.size, _TAPS):
            a, b, c, d, e, f, g, h = offsets[t : t + _TAPS]
            p, q, r, s, u, v, w, z = weights[t : t + _TAPS]
            for i in range(np.uint64(run.size)):
                near = p * x[i + a] + q * x[i + b] + r * x[i + c] + s * x[i + d]
                run[i] += near + u * x[i + e] + v * x[i + f] + w * x[i + g] + z * x[i + h]


@kernel
def plane_differences(start: int, stop: int, image: Array, out: Array) -> None:
    """Write rows of the differences down and across an (H, W) image, in pairs, to (H, 2W)."""
    height, width = image.shape
    for y in range(start, stop):
        here, below, pairs = image[y], image[min(y + 1, height - 1)], out[y]
        for x in range(width - 1):
            pairs[2 * x], pairs[2 * x + 1] = below[x] - here[x], here[x + 1] - here[x]
        pairs[-2], pairs[-1] = below[-1] - here[-1], 0


@kernel
def plane_differences_adjoint(start: int, stop: int, slopes: Array, out: Array) -> None:
    """Write rows of the adjoint of `plane_differences`."""
    height, width = out.shape
    real = out.dtype.type
    for y in range(start, stop):
        here, above, row = slopes[y], slopes[max(y - 1, 0)], out[y]
        enters, leaves = real(y > 0), real(y < height - 1)
        for x in range(width):
            row[x] = enters * above[2 * x] - leaves * here[2 * x]
        for x in range(width - 1):
            row[x] -= here[2 * x + 1]
        for x in range(width - 1):
            row[x + 1] += here[2 * x + 1]
