"""Weights and β that suit what a first fit has shown of the sparsity and the noise."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from lqopt.kernels.shrink import unit_threshold
from lqopt.penalties import L2q, Lq
from lqopt.problem import Problem
from lqopt.solvers.result import Result
from lqopt.solvers.stack import Stack, is_grouped, joins_channels
from lqopt.tuning.variants import restated

_FALSE_SHARE = 0.05  # The share of false nonzeros that a threshold is set to let through.
_SOFT = 0.55  # Soft thresholding does best at about this share of the hard threshold.
# Noise below this share of the data does not tell how the components should be weighed.
_WEIGHING_LEVEL = 1e-2
_NEGLIGIBLE = {"d": 1e-7, "f": 1e-5}  # The least noise, relative to the data, by precision.


def balanced_problem(
    fit: Result,
    noise: float,
    qs: Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
    beta: float | None = None,
) -> Problem:
    """Return the problem of `fit` with ℓq penalties whose thresholds lie just above `noise`.

    By default q is 0. Weights that are not given follow the paper, in that the last is 1.
    """
    problem, system = fit.problem, Stack(fit.problem)
    qs = qs or [0.0] * len(problem.names)
    least = _NEGLIGIBLE[system.data.dtype.char]
    deviation = max(noise / system.level / math.sqrt(1 + system.is_complex), least)
    if weights is None:
        # Equal exponents scale alike, so their weights are kept clear of the noise altogether.
        level = _WEIGHING_LEVEL if len(set(qs)) == 1 else max(deviation, _WEIGHING_LEVEL)
        products = _products(system, fit, qs, level)
        weights = [product / products[-1] for product in products]
    if beta is None:
        pairs = zip(_products(system, fit, qs, deviation), weights, strict=True)
        beta = math.exp(np.mean([math.log(product / w) for product, w in pairs if w] or [0]))
    rows = zip(problem._terms, qs, weights, strict=True)
    return restated(problem, [(L2q if is_grouped(t) else Lq)(q, w) for t, q, w in rows], beta)


def _products(system: Stack, fit: Result, qs: Sequence[float], deviation: float) -> list[float]:
    """Return β·σ for each component, for noise of this `deviation` in the units of the stack."""
    products = []
    parts = fit.coefficients.values()
    for term, x, q, unit in zip(system.terms, parts, qs, system.units, strict=True):
        groups = np.reshape(x, (term.layout[0] if joins_channels(term) else np.size(x), -1))
        width = groups.shape[1] * (2 if term.dtype.kind == "c" else 1)
        nonzeros = np.count_nonzero(groups.any(axis=1))
        chance = min(_FALSE_SHARE * (nonzeros + 1) / (len(groups) - nonzeros + 1), 0.5)
        threshold = deviation * math.sqrt(chdtri(width, chance)) * (1 - (1 - _SOFT) * min(q, 1))
        step = (threshold / unit_threshold(min(q, 1))) ** (2 - q)
        products.append(2 * step * system.level**2 / math.exp(np.log(unit).mean()) ** q)
    return products
