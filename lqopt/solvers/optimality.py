"""How far coefficients are from a critical point, in a measure that no unit or β changes."""

import math
from collections.abc import Sequence

import numpy as np

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem

# A fixed point of one step is a fixed point of every shorter one, so this step, 1/16 of the longest
# that is safe, suits a solver whose own steps are unknown.
_SHORT = 32
_WORST_CONDITION = 1e4  # Assumed of an operator whose least singular value is unknown.
_ROUNDINGS = 4  # A step of this many roundings of the data cannot be told from none.
_SPARSE = 0.9  # Nonzeros for each measurement below which an exact fit is a vertex.


def optimality(
    problem: Problem,
    coefficients: Sequence[Array],
    beta: float,
    etas: Sequence[float] | None = None,
    target: Array | None = None,
    offsets: Sequence[Array] | None = None,
) -> float:
    """Return the largest share of a component's forces that is out of balance.

    At a critical point of (11) the gradient of the misfit cancels a subgradient of each penalty.
    One proximal gradient step shows both: its length is what is left of their sum, and what the
    prox takes off is the subgradient. A small β makes both tiny, but leaves their ratio alone.

    A solver that fits the data exactly passes its multipliers: the `target` that they make of the
    data, and their `offsets` to the coefficients of balanced components.
    """
    terms, data, xs = problem.terms, problem.data, list(coefficients)
    fit = sum(term.linear.forward(x) for term, x in zip(terms, xs, strict=True))
    residual = fit - (data if target is None else target)
    scale = math.sqrt(squared_norm(data)) or 1.0
    pull, misfit = math.sqrt(squared_norm(residual)), math.sqrt(squared_norm(fit - data)) / scale
    convex = all(term.convex for term in terms)
    sparse = is_sparse(problem, xs)
    # A dense fit of a convex problem that rounding has stalled may be far from the minimum.
    stalls = convex and not sparse and any(t.value(x) for t, x in zip(terms, xs, strict=True))
    rounding = 0.0 if stalls else _ROUNDINGS * float(np.finfo(data.dtype).eps) * scale

    worst = 0.0
    for k, (term, x) in enumerate(zip(terms, xs, strict=True)):
        eta, gain = etas[k] if etas else _SHORT * term.curvature, math.sqrt(term.curvature)
        c = x - 2 / eta * term.gradient(x + offsets[k] if offsets else x, residual)
        stepped, error = term.penalty.trial(c, beta / eta)
        step = math.sqrt(squared_distance(stepped, x)) + error
        # Where the penalty exerts no force, the residual is the yardstick, as in least squares.
        least = max(math.sqrt(term.bounds.smallest), gain / _WORST_CONDITION)
        force = max(math.sqrt(squared_distance(c, stepped)), 2 / eta * least * pull)
        if not (excess := step - rounding / gain) <= 0:
            worst = max(excess / force if force else math.inf, worst)
    if target is not None:
        return max(worst, misfit)
    # For q < 1 every sparse exact fit is a local minimum as β vanishes.
    return min(worst, misfit) if sparse and not convex else worst


def is_sparse(problem: Problem, coefficients: Sequence[Array]) -> bool:
    """Tell whether there are clearly fewer nonzeros than measurements."""
    return sum(map(np.count_nonzero, coefficients)) < _SPARSE * problem.data.size
