"""Weights and β that suit what a first fit has shown of the sparsity and the noise."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from lqopt.kernels.shrink import unit_threshold
from lqopt.solvers.result import Result
from lqopt.solvers.stack import Stack, joins_channels

_FALSE_SHARE = 0.05  # The share of false nonzeros that a threshold is set to let through.
_SOFT = 0.55  # Soft thresholding does best at about this share of the hard threshold.
# Noise below this share of the data does not tell how the components should be weighed.
_WEIGHING_LEVEL = 1e-2
_NEGLIGIBLE = {"d": 1e-7, "f": 1e-5}  # The least noise, relative to the data, by precision.


def balance(
    fit: Result, noise: float, qs: Sequence[float], weights: Sequence[float] | None
) -> tuple[tuple[float, ...], float]:
    """Return weights, unless they are given, and β that put each threshold just above `noise`.

    Derived weights follow the paper, in that the last is 1.
    """
    system = Stack(fit.problem)
    least = _NEGLIGIBLE[system.data.dtype.char]
    deviation = max(noise / system.level / math.sqrt(1 + system.is_complex), least)
    if weights is None:
        products = _products(system, fit, qs, max(deviation, _WEIGHING_LEVEL))
        weights = products / products[-1]
    pairs = zip(_products(system, fit, qs, deviation), weights, strict=True)
    logs = [math.log(product / weight) for product, weight in pairs if weight]
    return tuple(map(float, weights)), math.exp(np.mean(logs)) if logs else 1.0


def _products(system: Stack, fit: Result, qs: Sequence[float], deviation: float) -> np.ndarray:
    """Return β·σ for each component, for noise of this `deviation` in the units of the stack."""
    products = []
    for term, x, q, unit in zip(system.terms, fit._coefficients, qs, system.units, strict=True):
        groups = np.reshape(x, (term.layout[0] if joins_channels(term) else np.size(x), -1))
        width = groups.shape[1] * (2 if term.dtype.kind == "c" else 1)
        nonzeros = np.count_nonzero(groups.any(axis=1))
        chance = min(_FALSE_SHARE * (nonzeros + 1) / (len(groups) - nonzeros + 1), 0.5)
        threshold = deviation * math.sqrt(chdtri(width, chance)) * (1 - (1 - _SOFT) * min(q, 1))
        step = (threshold / unit_threshold(min(q, 1))) ** (2 - q)
        products.append(2 * step * system.level**2 / unit**q)
    return np.array(products)
