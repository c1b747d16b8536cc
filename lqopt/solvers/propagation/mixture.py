"""The prior of one component: a spike at zero, and a few Gaussians for everything else."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqopt.accelerators import mixtures
from lqopt.arrays import Array

_SPREAD = np.array([0, 1, 8, 64]) / (73 / 3)  # First variances, relative to a nonzero's.
# Least variances, relative to the error. A narrower Gaussian would pass for the spike and take up
# noise; and two that met would never part again.
_LEAST = np.array([0, 8, 16, 32])
_PSEUDOCOUNT = 0.01  # Lets a Gaussian that has lost all its coefficients win some back.


class Posterior(NamedTuple):
    """What a mixture says of groups seen as r = x + error. Arrays have an entry for each group.

    The mean of x is `factor`·r, its variance is `slope` times that of the error, and `zero` is the
    probability that it is zero. `prior` is the mixture after learning from these groups.
    """

    factor: Array
    slope: Array
    zero: Array
    prior: "Mixture"


@dataclass(frozen=True)
class Mixture:
    """Each group is Gaussian with one of `variances`, the first being 0, in these `shares`."""

    shares: Array
    variances: Array

    @classmethod
    def guess(cls, density: float, mean_square: float) -> "Mixture":
        """Return a broad mixture with this share of nonzeros and this mean square."""
        slabs = _SPREAD.size - 1
        return cls(
            np.array([1 - density, *[density / slabs] * slabs]), _SPREAD * mean_square / density
        )

    def posterior(self, energy: Array, error: Array, width: int, counts: Array) -> Posterior:
        """Infer groups of `width` real numbers from their squared norms, `energy`.

        Each number has Gaussian error of variance `error`, which is given for each group or once.
        An entry of `energy` stands for as many groups as `counts` says.
        """
        seen = np.empty((3, energy.size))
        seen[0], seen[1], seen[2] = energy, error, counts
        variances = np.maximum(self.variances, _LEAST * (error.size / (1 / error).sum()))
        out, sums = np.empty_like(seen), np.zeros((2, variances.size))
        mixtures.infer(seen, width, np.log(self.shares), variances, out, sums)
        shares = sums[0] + _PSEUDOCOUNT
        learnt = (sums[1] + 1e-9 * variances) / (sums[0] + 1e-9)
        return Posterior(out[0], out[1], out[2], Mixture(shares / shares.sum(), learnt))
