"""Filling the missing samples of one tile: the problem that the image recipes share."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from pylops import Identity

from lqopt.arrays import Array
from lqopt.imaging.guess import interpolated
from lqopt.imaging.samples import SPAN
from lqopt.model import Component
from lqopt.operators.block_fourier import BlockFourier
from lqopt.penalties.base import Penalty
from lqopt.penalties.confined import Confined
from lqopt.penalties.pooled import PooledGarrote
from lqopt.problem import Problem
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.continuation import Continuation

_CHROMINANCE_WEIGHTS = 3.0, 5.0


@dataclass(frozen=True)
class Stage:
    """One run of the solver, whose threshold falls geometrically from `first` to `last`."""

    first: float
    last: float
    iterations: int
    momentum: float
    apart: bool = False  # Channels are missing in different places, and must inform each other.
    block: int = 16
    hop: int = 8

    def picture(self, shape: tuple[int, ...]) -> Component:
        """Return the component that stands for an undamaged image, with threshold √β."""
        sigma = (2 * self.hop / self.block) ** 2  # Coefficients shrink as blocks overlap more.
        basis, penalty = None, PooledGarrote(sigma, smoothing=0.2)
        if self.apart and shape[2] > 1:
            basis = scipy.fft.dct(np.eye(shape[2]), axis=0, norm="ortho")
            weights = np.append(1, np.linspace(*_CHROMINANCE_WEIGHTS, shape[2] - 1))
            penalty = PooledGarrote(sigma * weights, coupling=0.01, smoothing=0.12)
        frame = BlockFourier(shape, self.block, self.hop, basis=basis, dtype=np.float32)
        return Component(frame, penalty, name="picture", balanced=True)


def stages_for(missing: Array, effort: str) -> tuple[Stage, ...]:
    """Choose the stages for a mask shaped (H, W, C)."""
    work = {"fast": 0.5, "normal": 1, "best": 2}[effort]
    density = missing.mean()
    apart = bool((missing != missing[:, :, :1]).mean() > 0.1 * density)
    count = round(work * (4 + 24 * density + 6 * apart))
    first, last = (15, 0.4) if apart else (25, 2)
    hop = 4 if effort == "best" else 8
    return (Stage(first * (0.5 + 2 * density), last, count, 0.4 + 0.4 * density, apart, hop=hop),)


def fill(
    tile: Array, missing: Array, stages: tuple[Stage, ...], start: Array | None = None
) -> tuple[Array, Array]:
    """Return `tile` with its missing samples estimated, and the change in each iteration.

    All arrays are shaped (H, W, C), and `tile` is float32 in working units. Its values under
    `missing` have no effect: the estimate begins from `start`, or else from their neighbours.
    """
    if start is None:
        estimate = interpolated(np.where(missing, np.float32(np.nan), tile))
    else:
        estimate = np.where(missing, start, tile)
    return refine(estimate, Confined(support=missing), stages)


def refine(estimate: Array, unknown: Penalty, stages: tuple[Stage, ...]) -> tuple[Array, Array]:
    """Return `estimate` less an error that `unknown` allows, and the change in each iteration."""
    changes = [np.empty(0)]
    for stage in stages:
        estimate, change = _solve(estimate, unknown, stage)
        changes.append(change)
    return estimate, np.concatenate(changes)


def _solve(estimate: Array, unknown: Penalty, stage: Stage) -> tuple[Array, Array]:
    error = Component(Identity(estimate.shape, dtype=np.float32), unknown, name="error")
    model = stage.picture(estimate.shape) + error
    problem = Problem(model, estimate - np.float32(SPAN / 2), beta=stage.last**2)
    rate = (stage.last / stage.first) ** (2 / max(stage.iterations - 1, 1))
    continuation = Continuation(stage.first**2, rate) if rate < 1 else None
    solver = ProximalBCD(momentum=stage.momentum, continuation=continuation)
    result = solver.solve(problem, niter=stage.iterations, tol=0, warn=False)
    return estimate - result.signals["error"], result.history["change"]


def joint_history(histories: list[Array]) -> Array:
    """Return the root mean square of the tiles' changes in each iteration."""
    squares = np.zeros(max(map(len, histories), default=0))
    for history in histories:
        squares[: len(history)] += history**2
    return np.sqrt(squares / max(sum(map(bool, map(len, histories))), 1))
