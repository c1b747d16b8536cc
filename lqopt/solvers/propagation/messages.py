"""The state of one run of expectation propagation, and its iteration."""

import math

import numpy as np

from lqopt.accelerators.vectors import squared_distance
from lqopt.arrays import Array
from lqopt.solvers.linear.stack import joins_channels
from lqopt.solvers.propagation.beliefs import Belief, FineBelief, SharedBelief
from lqopt.solvers.propagation.cavity import ExactCavity, ProbedCavity, TightCavity
from lqopt.solvers.propagation.mixture import Mixture

_FIRST_FILL, _FIRST_NOISE = 0.5, 1e-3  # Nonzeros for each measurement, and noise over the data.
_POOLING, _CLEAR = 0.65, 0.02  # Pooling fades once doubts are fewer than this share of the data.
_LEAST_DAMPING, _SHARPER = 0.3, 0.55
_SETTLED = 2e-2  # A squared step of this share of the uncertainty changes nothing that matters.
_STEADY = 0.1  # Nor does this relative change in the noise variance.


class Messages:
    """Beliefs about the coefficients of a stack, which begin around `start`.

    They first put `signal_share` of what that leaves unexplained down to signal, and the rest to
    noise. Too large a share can mistake noise for signal for good, and too small a one the reverse.

    Attributes
    ----------
    point : ndarray
        The estimate.
    noise : float
        The variance of the noise: `known_noise`, or else as learnt, but at least `rounding`.
    doubt : float
        How many numbers are expected to be wrongly zero or nonzero, for each measurement.
    uncertainty : float
        The expected squared error of the estimate, for each measurement.
    damping, step_limit : float
        The share of the way to their new values that the beliefs move, and its upper limit.
    settled, sharpening : bool
        Whether the latest step was negligible beside that error, and whether it clearly cut it.
    """

    def __init__(
        self,
        cavity: ExactCavity | ProbedCavity | TightCavity,
        start: Array,
        known_noise: float | None,
        rounding: float,
        signal_share: float,
        step_limit: float = 1.0,
    ) -> None:
        self.cavity, self.known_noise, self.rounding = cavity, known_noise, rounding
        system = cavity.system
        rows, columns = system.shape
        self.point, self.means, self.misfit = start, start.copy(), system.misfit(start)
        self.numbers = rows * start.shape[1]
        unexplained = max(self.misfit / self.numbers, _FIRST_NOISE)
        density = signal_share * min(_FIRST_FILL * rows / columns, 0.5)
        kind = FineBelief if isinstance(cavity, ExactCavity) else SharedBelief
        self.beliefs: list[Belief] = []
        for k, (term, size) in enumerate(zip(system.terms, system.sizes, strict=True)):
            power = signal_share * rows / size / len(system.terms)
            prior, joint = Mixture.guess(density, power), joins_channels(term)
            self.beliefs.append(kind(system.grouped(k, start), unexplained * power, prior, joint))
        self.noise = max(known_noise or (1 - signal_share + _FIRST_NOISE) * unexplained, rounding)
        self.step_limit = self.damping = step_limit
        self.moved, self.age = math.inf, 0
        self.doubt, self.uncertainty = 1.0, unexplained
        self.settled = self.sharpening = False

    def restarted(self, start: Array, signal_share: float, step_limit: float) -> "Messages":
        """Return a new run on the same data."""
        return Messages(
            self.cavity, start, self.known_noise, self.rounding, signal_share, step_limit
        )

    def advance(self) -> None:
        """Do one iteration."""
        system, before, earlier = self.cavity.system, self.point, self.noise
        self.point = np.empty_like(before)
        for _ in range(self.cavity.turns):
            variances = [belief.variance for belief in self.beliefs]
            views, learnt = self.cavity(self.means, variances, self.noise)
            self.noise = max(self.known_noise or min(learnt, 1.0), self.rounding)
            for k, (view, error) in views.items():
                means, out = system.grouped(k, self.means), system.grouped(k, self.point)
                belief, seen = self.beliefs[k], view.reshape(means.shape)
                belief.pooling = _POOLING * min(self.doubt / _CLEAR, 1)
                belief.update(seen, means, out, error + self.rounding, self.damping)
        self.misfit = system.misfit(self.point)
        self._adapt(squared_distance(self.point, before), self.noise / earlier)

    def conclude(self, exact: Array) -> None:
        """Take coefficients that leave nothing in doubt."""
        self.point, self.misfit = exact, self.cavity.system.misfit(exact)
        self.noise, self.doubt, self.uncertainty, self.settled = self.rounding, 0.0, 0.0, True

    def _adapt(self, moved: float, noise_ratio: float) -> None:
        """Damp more when the steps grow, and less while they shrink."""
        self.doubt = sum(belief.doubts for belief in self.beliefs) / self.numbers
        uncertainty = sum(belief.uncertainty for belief in self.beliefs) / self.numbers
        self.sharpening, self.uncertainty = uncertainty < _SHARPER * self.uncertainty, uncertainty
        negligible = _SETTLED * self.damping**2 * self.uncertainty * self.numbers
        self.settled = moved < negligible and abs(noise_ratio - 1) < _STEADY
        factor = 0.8 if moved > self.moved else 1.05
        self.damping = min(max(factor * self.damping, _LEAST_DAMPING), self.step_limit)
        self.moved, self.age = moved, self.age + 1
