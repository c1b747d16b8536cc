"""The other half of an iteration: what one component's prior makes of the data's view of it."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import chdtri

from lqopt.accelerators import bins
from lqopt.arrays import Array
from lqopt.solvers.propagation.mixture import Mixture, Posterior

_STEEPEST = 0.9  # A slope of 1 would ask for an infinite variance, and more for a negative one.
_NEARLY_ALL = 0.9  # With this share of zeros, their spread shows in the median.
_LEARNING_STEPS = 3  # On a histogram they cost next to nothing.


class Belief(ABC):
    """A Gaussian stand-in for the prior of one component.

    Its arrays are views with axes (coefficient, real or imaginary, channel). A group holds the last
    two axes if the channels are `joint`, and otherwise the middle one.

    Attributes
    ----------
    variance
        That of the Gaussian. Its means are kept by the caller.
    doubts, freedom, uncertainty : float
        After an update, in real numbers: how many are wrongly zero or nonzero, their degrees of
        freedom, and their total variance. All are expectations.
    pooling : float
        How far each group's slope is drawn toward the component's mean, where groups have their
        own. At 0 this is plain expectation propagation, which commits too early; at 1 it is
        approximate message passing, which fails where columns are alike.
    """

    variance: Any
    #: For each row, its group's mean squared view over its error. Only a `FineBelief` keeps it.
    evidence: Array
    doubts = freedom = uncertainty = pooling = 0.0

    def __init__(self, start: Array, variance: float, prior: Mixture, joint: bool) -> None:
        self.variance, self.prior, self.joint = variance, prior, joint
        self.size, self.parts = start.size, start.shape[1]
        self.width = self.parts * (start.shape[2] if joint else 1)

    @abstractmethod
    def update(self, view: Array, means: Array, out: Array, error: Any, damping: float) -> None:
        """Learn from `view`, move `means` by `damping` of the way, and estimate into `out`."""

    def _infer(self, energy: Array, error: Array, counts: Array) -> Posterior:
        posterior = self.prior.posterior(energy, error, self.width, counts)
        self.prior, numbers = posterior.prior, self.width * counts
        self.doubts = float(np.minimum(posterior.zero, 1 - posterior.zero) @ numbers)
        self.freedom = float(posterior.slope @ numbers)
        self.uncertainty = float((posterior.slope * error) @ numbers)
        return posterior


class SharedBelief(Belief):
    """A belief with one variance for all coefficients, so that it can work on their histogram."""

    def update(self, view: Array, means: Array, out: Array, error: Any, damping: float) -> None:
        groups = self._groups(view)
        places, totals = np.empty(len(groups), np.uint16), np.zeros((bins.COUNT, 2))
        bins.tally(groups, 1 / error, places, totals)
        used = np.flatnonzero(totals[:, 0])
        counts = totals[used, 0]
        energies = totals[used, 1] * error / counts
        error = max(error, self._visible_error(energies, counts))
        for _ in range(_LEARNING_STEPS):
            posterior = self._infer(energies, np.array([error]), counts)

        slope = min(self.freedom / self.size, 0.999)
        table = np.zeros(bins.COUNT)
        table[used] = damping * (posterior.factor - slope) / (1 - slope)
        self._rescale(groups, places, table, 1 - damping, means)
        table[used] = posterior.factor * (posterior.zero < 0.5)
        self._rescale(groups, places, table, 0.0, out)
        deviation = math.sqrt(error * slope / (1 - slope))
        self.variance = ((1 - damping) * math.sqrt(self.variance) + damping * deviation) ** 2

    def _visible_error(self, energies: Array, counts: Array) -> float:
        """Read the error off the median of the zeros, if nearly all groups are zero.

        With very few nonzeros the predicted error is erratic, and if it is too small the prior
        learns the excess as signal.
        """
        zeros = self.prior.shares[0]
        if zeros < _NEARLY_ALL:
            return 0.0
        median = energies[np.searchsorted(counts.cumsum(), 0.5 * zeros * counts.sum())]
        return float(median / chdtri(self.width, 0.5))

    def _groups(self, array: Array) -> Array:
        """Return `array` with a row for each group: a copy only for separate complex channels."""
        return (array if self.joint else array.transpose(0, 2, 1)).reshape(-1, self.width)

    def _rescale(self, groups: Array, places: Array, table: Array, keep: float, out: Array) -> None:
        rows = self._groups(out)
        bins.rescale(groups, places, table, keep, rows)
        if not np.may_share_memory(rows, out):
            out[...] = rows.reshape(len(out), out.shape[2], -1).transpose(0, 2, 1)


class FineBelief(Belief):
    """A belief with a variance for every group, as an array of the component's rows."""

    def __init__(self, start: Array, variance: float, prior: Mixture, joint: bool) -> None:
        super().__init__(start, variance, prior, joint)
        self._axes = (1, 2) if joint else (1,)
        # A start is taken as rough: its entries may be off by a third.
        self._set_variance(variance + 0.1 * np.mean(start**2, axis=self._axes, keepdims=True))

    def update(self, view: Array, means: Array, out: Array, error: Any, damping: float) -> None:
        energy = np.square(view).sum(axis=self._axes, keepdims=True)
        error = error.reshape(*view.shape[:2], -1)
        if error.size > energy.size:
            error = error.mean(axis=self._axes, keepdims=True)
        posterior = self._infer(energy.ravel(), error.ravel(), np.ones(energy.size))
        factor, slope, zero = (part.reshape(energy.shape) for part in posterior[:3])
        np.multiply(view, factor * (zero < 0.5), out=out)
        self.evidence = self._for_rows(energy / (self.width * error))

        pooled = self.pooling * self.freedom / self.size
        slope = np.minimum((1 - self.pooling) * slope + (pooled + 1e-9), _STEEPEST)
        variance = np.minimum(error * slope / (1 - slope), 10 * self.prior.variances.max())
        target = view * (factor + (factor - 1) * variance / error)
        # Old and new are weighed as the data would see them, so a tiny variance does not prevail.
        old, new = (1 - damping) / (self._variances + error), damping / (variance + error)
        new /= old + new
        means += new * (target - means)
        self._set_variance((1 - new) * self._variances + new * variance)

    def _set_variance(self, variances: Array) -> None:
        self._variances, self.variance = variances, self._for_rows(variances)

    def _for_rows(self, values: Array) -> Array:
        return values.repeat(self.parts, axis=1).reshape(-1, values.shape[2])
