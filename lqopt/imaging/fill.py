"""Filling the missing samples of one tile: the problem that the image recipes share."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from pylops import Identity

from lqopt.arrays import Array
from lqopt.imaging.guess import interpolated
from lqopt.imaging.rays import Rays, pooling
from lqopt.imaging.samples import bands, choose, dense
from lqopt.operators.block_fourier import BlockFourier
from lqopt.parallel.tiles import surrounding
from lqopt.penalties.base import Penalty
from lqopt.penalties.confined import Confined
from lqopt.penalties.pooled import PooledGarrote
from lqopt.problem import Problem
from lqopt.problem.model import Component
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.continuation import Continuation

_CHROMINANCE_WEIGHTS = 2.5, 4.0
_RAYS = Rays(width=0.45, length=0.35, growth=0.2, own=0.5, decay=4.7, tilt=0.1)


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
    rays: Rays = _RAYS

    def picture(self, shape: tuple[int, ...]) -> Component:
        """Return the component that stands for an undamaged image, with threshold √β."""
        sigma = (2 * self.hop / self.block) ** 2  # Coefficients shrink as blocks overlap more.
        pools = pooling(self.rays, self.block)
        basis, penalty = None, PooledGarrote(sigma, pooling=pools)
        if self.apart and shape[2] > 1:
            basis = scipy.fft.dct(np.eye(shape[2]), axis=0, norm="ortho")
            weights = np.append(1, np.linspace(*_CHROMINANCE_WEIGHTS, shape[2] - 1))
            penalty = PooledGarrote(sigma * weights, coupling=0.015, pooling=pools)
        frame = BlockFourier(shape, self.block, self.hop, basis=basis, dtype=np.float32)
        return Component(frame, penalty, name="picture", balanced=True)


def stages_for(missing: Array, effort: str) -> tuple[Stage, ...]:
    """Choose the stages for a mask shaped (H, W, C)."""
    work = {"fast": 0.5, "normal": 1, "best": 2}[effort]
    clumping, apart = _character(missing)
    count = round(work * (4 + 22 * min(clumping, 0.8) + 6 * apart))
    first, last = (12, 0.4) if apart else (25, 2.2)
    block = 32 if clumping > 0.75 else 16
    hop = block // (4 if effort == "best" else 2)
    momentum = 0.47 + 0.35 * min(clumping, 0.8)
    return (Stage(first * (1 + clumping), last, count, momentum, apart, block, hop),)


def _character(missing: Array) -> tuple[float, bool]:
    """Return how often a missing sample's neighbour is missing too, and whether channels differ.

    That share is the density of scattered damage, about 0.6 for scratches and nearly 1 for holes.
    """
    count = pairs = partial = np.intp(0)
    for band in bands(missing.shape):
        marks = dense(missing[band])
        count += np.count_nonzero(marks)
        pairs += np.count_nonzero(marks[1:] & marks[:-1])
        pairs += np.count_nonzero(marks[:, 1:] & marks[:, :-1])
        for channel in range(1, marks.shape[2]):
            partial += np.count_nonzero(marks[:, :, channel] != marks[:, :, 0])
    axes = sum(length > 1 for length in missing.shape[:2])
    return float(pairs / max(axes * count, 1)), bool(partial > 0.1 * count)


def fill(
    tile: Array, missing: Array, stages: tuple[Stage, ...], start: Array | None = None
) -> tuple[Array, Array]:
    """Return `tile` with its missing samples estimated, and the change in each iteration.

    All arrays are shaped (H, W, C), and `tile` is float32 in working units. Its values under
    `missing` have no effect: the estimate begins from `start`, or else from their neighbours.
    """
    if start is None:
        estimate = interpolated(choose(missing, np.nan, tile))
    else:
        estimate = choose(missing, start, tile)
    window = surrounding(missing)
    if window is None:
        return estimate, np.empty(0)
    estimate[window], changes = refine(estimate[window], Confined(support=missing[window]), stages)
    return estimate, changes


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
    problem = Problem(model, estimate, beta=stage.last**2)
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
