"""Weights and β that suit what a first fit has shown of the sparsity and the noise."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from lqopt.accelerators.shrink import unit_threshold
from lqopt.penalties import L2q, Lq
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.linear.stack import Stack, is_grouped, joins_channels
from lqopt.solvers.result import Result

_FALSE_SHARE = 0.05  # The share of false nonzeros that a threshold is set to let through.
_SOFT = 0.55  # Soft thresholding does best at about this share of the hard threshold.
# Noise below this share of the data does not tell how the components should be weighed.
_WEIGHING_LEVEL = 1e-2
_NEGLIGIBLE = {"d": 1e-7, "f": 1e-5}  # The least noise, relative to the data, by precision.


def balanced_problem(
    problem: Problem,
    fit: Result | None,
    noise: float,
    qs: Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
    beta: float | None = None,
) -> Problem:
    """Return `problem` with ℓq penalties whose thresholds lie just above `noise`.

    They are lower for components that `fit` shows to have many nonzeros. By default q is 0. Weights
    that are not given follow the paper, in that the last is 1.
    """
    system, counts = Stack(problem), _nonzero_groups(problem, fit)
    qs = qs or [0.0] * len(problem.names)
    least = _NEGLIGIBLE[system.data.dtype.char]
    deviation = max(noise / system.level / math.sqrt(1 + system.is_complex), least)
    if weights is None:
        # Equal exponents scale alike, so their weights are kept clear of the noise altogether.
        level = _WEIGHING_LEVEL if len(set(qs)) == 1 else max(deviation, _WEIGHING_LEVEL)
        products = _products(system, counts, qs, level)
        weights = [product / products[-1] for product in products]
    if beta is None:
        pairs = zip(_products(system, counts, qs, deviation), weights, strict=True)
        beta = math.exp(np.mean([math.log(product / w) for product, w in pairs if w] or [0]))
    rows = zip(problem.terms, qs, weights, strict=True)
    return problem._restated([(L2q if is_grouped(t) else Lq)(q, w) for t, q, w in rows], beta)


def _products(
    system: Stack, counts: Sequence[int], qs: Sequence[float], deviation: float
) -> list[float]:
    """Return β·σ for each component, for noise of this `deviation` in the units of the stack."""
    products = []
    for k, (term, nonzeros, q) in enumerate(zip(system.terms, counts, qs, strict=True)):
        groups = _group_count(term)
        width = math.prod(term.layout) // groups * (2 if term.dtype.kind == "c" else 1)
        chance = min(_FALSE_SHARE * (nonzeros + 1) / (groups - nonzeros + 1), 0.5)
        threshold = deviation * math.sqrt(chdtri(width, chance)) * (1 - (1 - _SOFT) * min(q, 1))
        step = (threshold / unit_threshold(min(q, 1))) ** (2 - q)
        # The units take passes over the operator to find, and q = 0 does not need them.
        unit = math.exp(np.log(system.units[k], dtype=float).mean()) if q else 1.0
        products.append(2 * step * system.level**2 / unit**q)
    return products


def _nonzero_groups(problem: Problem, fit: Result | None) -> list[int]:
    if fit is None:
        return [0] * len(problem.names)
    pairs = zip(problem.terms, fit.coefficients.values(), strict=True)
    return [int(np.count_nonzero(x.reshape(_group_count(t), -1).any(axis=1))) for t, x in pairs]


def _group_count(term: Term) -> int:
    return term.layout[0] if joins_channels(term) else math.prod(term.layout)
