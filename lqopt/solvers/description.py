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
    parts = (system.grouped(k, x) for k in range(len(system.slices)))
    places = sum(_places(np.count_nonzero(part, axis=1) > 0) for part in parts)
    numbers = system.shape[0] * x.shape[1]
    return places + value_length(np.abs(x[x != 0]), system.misfit(x), numbers, _EXACT)


def value_length(sizes: Array, misfit: float, numbers: int, least: float) -> float:
    """Return the nats for nonzeros of these `sizes`, and for noise no smaller than `least`."""
    left = max(numbers - sizes.size, 0)
    deviation = max(math.sqrt(max(misfit, 0) / max(left, 1)), least)
    # More coefficients than measurements say no more than the largest of them do.
    largest = np.sort(sizes)[-numbers:] if sizes.size > numbers else sizes
    values = np.log(np.maximum(largest, deviation), dtype=float).sum() + _SCALE_FREE * sizes.size
    return float(values + left * (math.log(deviation) + _GAUSSIAN))


def _places(support: Array) -> float:
    """Return the nats that name the nonzeros: directly, or the rows first if that is shorter."""
    rows, count = int(np.count_nonzero(support.any(axis=1))), int(np.count_nonzero(support))
    by_rows = log_choices(len(support), rows) + log_choices(rows * support.shape[1], count)
    return min(log_choices(support.size, count), by_rows)


def log_choices(total: int, chosen: int) -> float:
    """Return the nats that name `chosen` places among `total`."""
    return float(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))
