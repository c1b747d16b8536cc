"""Weights and β: those that suit a sparse fit, and the problem that states any of them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproximal
from scipy.special import chdtri

from lqopt.accelerators.shrink import unit_threshold
from lqopt.penalties import L2q, Lq
from lqopt.penalties.entrywise import unconfined
from lqopt.penalties.foreign import bind_penalty
from lqopt.penalties.scaled import scaled
from lqopt.penalties.sums import Sum
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.linear.stack import Stack, joins_channels
from lqopt.solvers.result import Result

#: β times the weight of each part of a penalty that has one, by component and part.
Products = dict[tuple[int, int], float]

_FALSE_SHARE = 0.05  # The share of false nonzeros that a threshold is set to let through.
_SOFT = 0.55  # Soft thresholding does best at about this share of the hard threshold.
# Noise below this share of the data does not tell how the components should be weighed.
_WEIGHING_LEVEL = 1e-2
_NEGLIGIBLE = {"d": 1e-7, "f": 1e-5}  # The least noise, relative to the data, by precision.


def stated(
    problem: Problem,
    products: Products,
    weights: Sequence[float] | None = None,
    beta: float | None = None,
) -> tuple[Problem, tuple[Any, ...]]:
    """Return `problem` with its penalties weighted, and each one's weight: a tuple for a sum.

    The last weight is 1, as in the paper. `weights` and `beta` that are given prevail, and the
    other is then as near to the `products` as it can be.
    """
    last = products[max(products)] if products else 1.0
    factors = {key: weights[key[0]] if weights else p / last for key, p in products.items()}
    ratios = [math.log(products[key] / factor) for key, factor in factors.items() if factor]
    beta = beta or (math.exp(np.mean(ratios)) if ratios else None)
    penalties, chosen = [], []
    for k, component in enumerate(problem.model):
        parts = _parts(component.penalty)
        own = tuple(float(factors.get((k, n), 1.0)) for n in range(len(parts)))
        parts = tuple(
            part if f == 1 else _times(part, f) for part, f in zip(parts, own, strict=True)
        )
        penalties.append(Sum(*parts) if len(parts) > 1 else parts[0])
        chosen.append(own if len(parts) > 1 else own[0])
    return problem._restated(penalties, beta), tuple(chosen)


def part_numbers(term: Term) -> list[int]:
    """Return, for each split of a component's penalty, the part of the sum that it comes from."""
    penalty = term.component.penalty
    if not isinstance(penalty, Sum):
        return [0] * len(term.penalty.splits)
    _, inside, others = penalty._sorted()
    numbers, places = [], list(range(len(penalty.parts)))
    for part in others if inside is None else [*others, inside]:
        places.remove(place := next(n for n in places if penalty.parts[n] is part))
        bound = bind_penalty(part, term.shape, term.dtype, term._data_channels)
        numbers += [place] * len(bound.splits)
    return numbers


def suited_products(problem: Problem, fit: Result, noise: float, keep_ratios: bool) -> Products:
    """Return products whose thresholds lie just above `noise`.

    They are lower for components that `fit` shows to have many nonzeros. With `keep_ratios`, those
    of different exponents keep their ratios as the noise vanishes.
    """
    system = Stack(fit.problem)
    least = _NEGLIGIBLE[system.data.dtype.char]
    deviation = max(noise / system.level / math.sqrt(1 + system.is_complex), least)
    products = _products(problem, system, fit, deviation)
    if not keep_ratios or deviation > _WEIGHING_LEVEL or not products:
        return products
    louder = _products(problem, system, fit, _WEIGHING_LEVEL)
    factor = math.exp(np.mean([math.log(products[key] / louder[key]) for key in products]))
    return {key: factor * product for key, product in louder.items()}


def _products(problem: Problem, system: Stack, fit: Result, deviation: float) -> Products:
    products = {}
    for k, (term, x) in enumerate(zip(system.terms, fit._coefficients, strict=True)):
        penalty = unconfined(problem.terms[k].component.penalty)
        sigma = np.ravel(penalty.sigma if type(penalty) in (Lq, L2q) else 1.0)
        if not sigma.any():
            continue
        groups = term.layout[0] if joins_channels(term) else math.prod(term.layout)
        nonzeros = np.count_nonzero(x.reshape(groups, -1).any(axis=1))
        width = x.size // groups * (2 if term.dtype.kind == "c" else 1)
        chance = min(_FALSE_SHARE * (nonzeros + 1) / (groups - nonzeros + 1), 0.5)
        q = penalty.q if type(penalty) in (Lq, L2q) else None
        softness = 0.5 + problem.terms[k].convex / 2 if q is None else q
        threshold = deviation * math.sqrt(chdtri(width, chance)) * (1 - (1 - _SOFT) * softness)
        # The units take passes over the operator to find, and q = 0 does not need them.
        unit = 1.0 if q == 0 else math.exp(np.log(system.units[k], dtype=float).mean())
        if q is None:
            step = (
                _emptying_step(penalty, term, threshold * unit / math.sqrt(x.size / groups))
                / unit**2
            )
        else:
            step = (threshold / unit_threshold(q)) ** (2 - q) / unit**q
        products[k, 0] = 2 * step * system.level**2 / math.exp(np.log(sigma[sigma > 0]).mean())
    return products


def _emptying_step(penalty: Any, term: Term, size: float) -> float:
    """Return the τ at which the prox makes half of all entries of this size zero."""
    bound = bind_penalty(penalty, term.shape, term.dtype, term._data_channels)
    x, low, high = np.full(term.layout, size, term.dtype), -30.0, 30.0
    while high - low > 0.01:
        middle = (low + high) / 2
        with np.errstate(all="ignore"):
            emptied = 2 * np.count_nonzero(bound.trial(x, size * 10**middle)[0]) < x.size
        low, high = (low, middle) if emptied else (middle, high)
    return size * 10**high


def _parts(penalty: pyproximal.ProxOperator) -> tuple[pyproximal.ProxOperator, ...]:
    return penalty.parts if isinstance(penalty, Sum) else (penalty,)


def _times(penalty: pyproximal.ProxOperator, factor: float) -> pyproximal.ProxOperator:
    """Return the multiple, which keeps the class of `Lq` with no weight and of PyProximal's ℓ1."""
    if not factor and type(penalty) in (Lq, L2q):
        return type(penalty)(penalty.q, 0.0)
    if type(penalty) is pyproximal.L1 and not callable(penalty.sigma):
        return pyproximal.L1(factor * penalty.sigma, penalty.g)
    return scaled(penalty, factor)
