"""The state of one run of expectation propagation, and its iteration."""

import math

import numpy as np

from lqopt.arrays import Array
from lqopt.kernels.vectors import squared_distance
from lqopt.solvers.propagation.beliefs import Belief, FineBelief, SharedBelief
from lqopt.solvers.propagation.cavity import ExactCavity, ProbedCavity, TightCavity
from lqopt.solvers.propagation.mixture import Mixture
from lqopt.solvers.stack import joins_channels

_FIRST_FILL, _FIRST_NOISE = 0.5, 1e-3  # Nonzeros for each measurement, and noise over the data.
_POOLING, _CLEAR = 0.65, 0.02  # Pooling fades once doubts are fewer than this share of the data.
_LEAST_DAMPING = 0.3
_SETTLED = 3e-2  # A squared step of this share of the uncertainty changes nothing that matters.
_STEADY = 0.1  # Nor does this relative change in the noise variance.


class Run:
    """Beliefs about the coefficients of a stack, which begin around `start`.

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
    settled : bool
        Whether the latest step was negligible beside that error.
    """

    def __init__(
        self,
        cavity: ExactCavity | ProbedCavity | TightCavity,
        start: Array,
        known_noise: float | None,
        rounding: float,
    ) -> None:
        self.cavity, self.known_noise, self.rounding = cavity, known_noise, rounding
        system = cavity.system
        rows, columns = system.shape
        self.point, self.means, self.misfit = start, start.copy(), system.misfit(start)
        self.numbers = rows * start.shape[1]
        # The components share what the start leaves unexplained equally.
        unexplained = max(self.misfit / self.numbers, _FIRST_NOISE)
        density = min(_FIRST_FILL * rows / columns, 0.5)
        kind = FineBelief if isinstance(cavity, ExactCavity) else SharedBelief
        self.beliefs: list[Belief] = []
        for k, (term, size) in enumerate(zip(system.terms, system.sizes, strict=True)):
            power = rows / size / len(system.terms)
            prior, joint = Mixture.guess(density, power), joins_channels(term)
            self.beliefs.append(kind(system.grouped(k, start), unexplained * power, prior, joint))
        self.noise = max(known_noise or _FIRST_NOISE * unexplained, rounding)
        self.damping, self.moved, self.age = 1.0, math.inf, 0
        self.doubt, self.uncertainty, self.settled = 1.0, unexplained, False

    def advance(self) -> None:
        """Do one iteration."""
        system, before, earlier = self.cavity.system, self.point, self.noise
        variances = [belief.variance for belief in self.beliefs]
        view, errors, learnt = self.cavity(self.means, variances, self.noise)
        self.noise = max(self.known_noise or learnt, self.rounding)
        self.point = np.empty_like(before)
        for k, (belief, error) in enumerate(zip(self.beliefs, errors, strict=True)):
            belief.pooling = _POOLING * min(self.doubt / _CLEAR, 1)
            seen, means, out = (system.grouped(k, x) for x in (view, self.means, self.point))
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
        self.uncertainty = sum(belief.uncertainty for belief in self.beliefs) / self.numbers
        negligible = _SETTLED * self.damping**2 * self.uncertainty * self.numbers
        self.settled = moved < negligible and abs(noise_ratio - 1) < _STEADY
        factor = 0.8 if moved > self.moved else 1.05
        self.damping = min(max(factor * self.damping, _LEAST_DAMPING), 1.0)
        self.moved, self.age = moved, self.age + 1
