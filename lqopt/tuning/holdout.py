"""Which measurements are held out, and problems without them."""

import math
from typing import Any

import numpy as np

from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.problem.model import Model
from lqopt.solvers.splitting.system import System

_HELD, _ENOUGH = 0.1, 1000  # The share held out, which falls to half once it is this many.
_FOLDED = 3000  # A problem with a fraction of this size is fitted in several folds.
_VITAL = 0.01  # A measurement with this share of the energy, such as a mean, is never held out.


def folds(system: System, data: Array, size: int, most: int) -> list[Array]:
    """Return the flat places that each fold holds out of `data`.

    That is weighted, and its `size` measurements that are present have mean square 1.
    """
    present = np.broadcast_to(system.squares, data.shape) > 0
    places = np.flatnonzero(present & (np.abs(data) ** 2 < max(_VITAL * size, 10)))
    places = np.random.default_rng(0).permutation(places)
    count = int(max(min(_HELD * size, _ENOUGH), _HELD * size / 2, size > 1))
    work = max(size, *(math.prod(term.layout) for term in system.terms))
    number = max(min(_FOLDED // work, most, places.size // max(count, 1)), 1)
    return [np.sort(places[n * count : (n + 1) * count]) for n in range(number)]


def remodelled(problem: Problem, model: Model, mask: Array | None = None) -> Problem:
    """Return the problem of another model on the same data, with `mask` in place of its own."""
    noise: Any = problem.noise
    if (weights := problem.weights) is not None:
        mask = weights == 0 if mask is None else mask
        noise = noise and noise / np.where(weights, weights, 1)
    return Problem(model, problem.y, noise=noise, mask=mask)
