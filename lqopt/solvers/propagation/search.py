"""A way out of a stall: many noisy copies of the iteration, until one falls into a sparse fit.

Near the limit of what can be recovered, the iteration settles on a broad, uncertain answer, and a
barrier lies between that and the exact one. Noise in each copy's prior odds carries some across.
The covariance keeps its shape, so a round is two products of matrices, in single precision.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from lqopt.arrays import Array
from lqopt.solvers.linear.stack import DenseStack
from lqopt.solvers.propagation.beliefs import Belief

_COPIES = 32
_FILL = 0.55  # Nonzeros that the prior expects for each measurement: nearly all that can be found.
_JITTER, _MEMORY = 0.7, 0.9  # The deviation of the noise in log-odds, and the share that persists.
_BOLDNESS = 0.8  # The copies understate their error by this factor, and so commit sooner.
_DAMPING, _STEEPEST = 0.75, 0.9
_THROUGH = 0.01  # A copy whose error has fallen to this share is past the barrier.
_PROMISING = 0.15


def search(
    system: DenseStack, beliefs: Sequence[Belief], noise: float, rounds: int
) -> Array | None:
    """Return the best coefficients found, or None if no copy got anywhere.

    All components must group their channels, if there are several.
    """
    if not rounds:
        return None
    copies = _Copies(system, beliefs, noise)
    lowest, best = _PROMISING, None
    for _ in range(rounds):
        errors, estimates = copies.advance()
        leader = errors.argmin()
        if errors[leader] < lowest:
            lowest, best = errors[leader], estimates[leader].T * copies.units[:, None]
        if lowest < _THROUGH:
            break
    return best


class _Copies:
    """Approximate message passing under a spike and one Gaussian, with axes (copy, channel, row).

    Each row is in units of its first error, so that a copy's error is one number, at first near 1.
    """

    def __init__(self, system: DenseStack, beliefs: Sequence[Belief], noise: float) -> None:
        rows, channels = system.data.shape
        sizes = np.array(system.sizes)
        powers = np.array([belief.prior.shares @ belief.prior.variances for belief in beliefs])
        # A stall favours components at random. All start level, as far as their power allows.
        errors = np.array([belief.uncertainty / belief.size for belief in beliefs])
        hidden = noise * rows / sizes.sum()  # What it put down to noise may be signal.
        variances = np.minimum(powers, errors.max()) + hidden
        powers += hidden
        densities = np.clip(_FILL * rows * variances / (variances @ sizes), 0.5 / sizes, 0.8)

        diagonal = variances.repeat(sizes)
        factor = system.cholesky(diagonal, 1e-6)
        white = solve_triangular(factor, system.matrix, lower=True)
        precisions = np.maximum(np.square(white).sum(axis=0), 1e-12)
        self.units = np.sqrt(np.maximum(1 / precisions - diagonal, 1e-6 / precisions))

        def single(array: Array) -> Array:
            return np.ascontiguousarray(array, np.float32)

        self.data = single(solve_triangular(factor, system.data, lower=True).T)
        self.forward = single((white * self.units).T)
        self.backward = single(white / (precisions * self.units))
        self.slab = single((powers / densities).repeat(sizes) / self.units**2)
        self.odds = single(np.log(densities / (1 - densities)).repeat(sizes))
        self.members = single(np.eye(sizes.size).repeat(sizes, axis=1))
        self.averager = single(self.members.T / sizes)
        self.pairs = all(belief.parts == 2 for belief in beliefs)

        self.rng = np.random.default_rng(0)
        self.means = np.zeros((_COPIES, channels, sizes.sum()), np.float32)
        self.pool = self.rng.standard_normal(2 * _COPIES * sizes.sum(), np.float32) * _JITTER
        self.jitter = self._draw().copy()
        self.pool *= (1 - _MEMORY**2) ** 0.5

    def advance(self) -> tuple[Array, Array]:
        """Do one round, and return each copy's error and coefficients."""
        gaps = self.data - _product(self.means, self.forward)
        errors = np.einsum("bcm,bcm->b", gaps, gaps) / self.data.size + 1e-12
        view = self.means + _product(gaps, self.backward)
        self.jitter *= _MEMORY
        self.jitter += self._draw()

        error = _BOLDNESS * errors[:, None]
        missed = error / (self.slab + error)
        gains, energy, width = 1 - missed, np.einsum("bcn,bcn->bn", view, view), view.shape[1]
        if self.pairs:
            energy, width = (energy[:, ::2] + energy[:, 1::2]).repeat(2, axis=1), 2 * width
        evidence = energy * gains / error
        odds = self.odds + self.jitter + 0.5 * (width * np.log(missed) + evidence)
        chances = 1 / (1 + np.exp(-odds.clip(-30, 30)))
        factors = chances * gains

        slopes = (factors * (1 + (1 - chances) * evidence / width)) @ self.averager
        slopes = np.minimum(slopes, _STEEPEST) @ self.members
        self.means *= 1 - _DAMPING
        self.means += view * (_DAMPING * (factors - slopes) / (1 - slopes))[:, None]
        return errors, view * factors[:, None]

    def _draw(self) -> Array:
        """Return normal noise for each copy and row, as a random stretch of the pool."""
        size = self.pool.size // 2
        return self.pool[self.rng.integers(size) :][:size].reshape(_COPIES, -1)


def _product(stack: Array, matrix: Array) -> Array:
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], -1)
