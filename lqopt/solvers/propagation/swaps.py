"""A way out of a wrong choice between similar columns: swap them, one at a time.

In noise the iteration can commit to a neighbour of the right column, or to two in place of one.
Neither is in doubt afterwards, yet a single swap fits far better.
"""

import math

import numpy as np
import scipy.linalg

from lqopt.arrays import Array
from lqopt.solvers.linear.stack import DenseStack

_SIMILAR = 0.6  # Columns that correlate less than this are not mistaken for each other.
_MOST_MOVES = 30
_WORTH_IT = 0.5  # The gain, in prices of a nonzero, for which a new run is worth its time.
_INDEPENDENT = 1e-10  # The least squared distance of a new column from the span of those held.


def swapped(system: DenseStack, x: Array, noise: float) -> Array | None:
    """Return a clearly better support's fit, if adding, dropping and swapping columns finds one."""
    held = np.flatnonzero(x.any(axis=1))
    cosines = np.abs(system.matrix[:, held].T @ system.matrix)
    cosines[np.arange(held.size), held] = 0
    if not cosines.max(initial=0) > _SIMILAR:
        return None
    # The squared residual that a nonzero must explain: for its place, and for its values.
    price = noise * (2 * math.log(len(x)) + 3 * x.shape[1])
    moves = 0
    while moves < _MOST_MOVES and 0 < held.size < len(system.data) // 2:
        gain, support = max(_moves(system, held, price), key=lambda move: move[0])
        if not gain > (0.01 if moves else _WORTH_IT) * price:
            break
        held, moves = support, moves + 1
    if not moves:
        return None
    fit = np.zeros_like(x)
    fit[held] = np.linalg.lstsq(system.matrix[:, held], system.data)[0]
    return fit


def _moves(
    system: DenseStack, held: Array, price: float, look_ahead: bool = True
) -> list[tuple[float, Array]]:
    """Return the gain and the support of the best drop, then of other promising moves."""
    matrix, data = system.matrix, system.data
    basis, triangle, order = scipy.linalg.qr(matrix[:, held], mode="economic", pivoting=True)
    held = held[order]
    if triangle[-1, -1] ** 2 < _INDEPENDENT:
        return [(price, held[:-1])]
    # Row i of these is the direction that only column i adds to the span.
    own = scipy.linalg.solve_triangular(triangle, basis.T)
    own /= np.linalg.norm(own, axis=1, keepdims=True)
    outside = matrix - basis @ (basis.T @ matrix)
    lengths, pulls = np.square(outside).sum(axis=0), outside.T @ data
    overlaps, shares = own @ matrix, own @ data

    losses = np.square(shares).sum(axis=1)
    drop = price - losses.min(), np.delete(held, losses.argmin())
    if not look_ahead:
        return [drop]
    energies = np.square(pulls).sum(axis=1)
    additions = energies / (lengths + _INDEPENDENT) - price
    explained = energies + overlaps * (2 * shares @ pulls.T + overlaps * losses[:, None])
    swaps = explained / (lengths + overlaps**2 + _INDEPENDENT) - losses[:, None]
    swaps[:, held] = -np.inf
    moves = [drop, (additions.max(), np.append(held, additions.argmax()))]
    for leaving, entering in enumerate(swaps.argmax(axis=1)):
        gain, support = swaps[leaving, entering], held.copy()
        support[leaving] = entering
        moves.append((gain, support))
        if -price < gain < price < losses[leaving] / 4:  # An equal stand-in may free another.
            freed, fewer = _moves(system, support, price, look_ahead=False)[0]
            moves.append((gain + freed, fewer))
    return moves
