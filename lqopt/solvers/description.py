"""How briefly a solution describes its data: the yardstick for answers that differ in sparsity."""

import math

import numpy as np
from scipy.special import gammaln

from lqopt.arrays import Array
from lqopt.solvers.linear.stack import Stack

_GAUSSIAN = 0.5 * math.log(2 * math.pi * math.e)  # Nats for a residual entry, beyond its scale's.
_SCALE_FREE = math.log(2 * 7)  # Nats for a coefficient's sign, and its size within three decades.
_EXACT = 1e-5  # A relative residual below this counts as this, since tolerances decide it.


def description_length(system: Stack, x: Array) -> float:
    """Return the nats that tell the data by way of `x`, up to a constant.

    They name the nonzeros, give their values under a prior with no scale, and give the residual as
    Gaussian noise in the dimensions that are left.
    """
    sizes = np.abs(x[x != 0])
    numbers = system.shape[0] * x.shape[1]
    left = max(numbers - sizes.size, 0)
    deviation = max(math.sqrt(system.misfit(x) / max(left, 1)), _EXACT)
    # More coefficients than measurements say no more than the largest of them do.
    largest = np.sort(sizes)[-numbers:] if sizes.size > numbers else sizes
    values = np.log(np.maximum(largest, deviation), dtype=float).sum() + _SCALE_FREE * sizes.size
    parts = (system.grouped(k, x) for k in range(len(system.slices)))
    places = sum(_places(np.count_nonzero(part, axis=1) > 0) for part in parts)
    return float(places + values + left * (math.log(deviation) + _GAUSSIAN))


def _places(support: Array) -> float:
    """Return the nats that name the nonzeros: directly, or the rows first if that is shorter."""
    rows, count = int(np.count_nonzero(support.any(axis=1))), int(np.count_nonzero(support))
    by_rows = _log_choices(len(support), rows) + _log_choices(rows * support.shape[1], count)
    return min(_log_choices(support.size, count), by_rows)


def _log_choices(total: int, chosen: int) -> float:
    return float(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))
