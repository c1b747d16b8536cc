"""Inference under a mixture of Gaussians, for arrays so short that NumPy's calls would dominate."""

import math

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array


@kernel
def infer(
    seen: Array, width: int, log_shares: Array, variances: Array, out: Array, sums: Array
) -> None:
    """Find the posterior of groups of `width` numbers, under a mixture whose first part is zero.

    The rows of `seen` are the groups' squared norms, the variances of their errors, and how many
    groups each stands for. Those of `out` get the factor to the mean, the slope, and the chance of
    zero. Those of `sums` gather each Gaussian's members and their second moment.
    """
    parts = variances.size
    chances, gains = np.empty(parts), np.empty(parts)
    for i in range(seen.shape[1]):
        energy, error, count = seen[0, i], seen[1, i], seen[2, i]
        likeliest = -math.inf
        for j in range(parts):
            total = variances[j] + error
            gains[j] = variances[j] / total
            chances[j] = log_shares[j] - 0.5 * (width * math.log(total) + energy / total)
            likeliest = max(likeliest, chances[j])
        whole = factor = spread = 0.0
        for j in range(parts):
            chances[j] = math.exp(max(chances[j] - likeliest, -600.0))  # Denormals are slow.
            whole += chances[j]
        for j in range(parts):
            chances[j] /= whole
            factor += chances[j] * gains[j]
        for j in range(parts):
            spread += chances[j] * (gains[j] - factor) ** 2
            sums[0, j] += count * chances[j]
            sums[1, j] += count * chances[j] * gains[j] * (gains[j] * energy / width + error)
        out[0, i], out[2, i] = factor, chances[0]
        out[1, i] = factor + spread * energy / (width * error)
