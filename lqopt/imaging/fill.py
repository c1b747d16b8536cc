"""The problem that the image recipes share: a tile is a picture plus an error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from pylops import Identity

from lqopt import (
    BlockFourier,
    BregmanBCD,
    Component,
    Conditions,
    Confined,
    Continuation,
    Penalty,
    PooledGarrote,
    Problem,
    ProximalBCD,
    Result,
)
from lqopt.arrays import Array
from lqopt.imaging.pooling import Rays, pooling
from lqopt.imaging.pyramid import interpolated
from lqopt.imaging.samples import bands, choose, dense
from lqopt.parallel.tiles import surrounding

#: The iterations at each effort, relative to the default.
WORK = {"fast": 0.5, "normal": 1, "best": 2}
_RAYS = Rays(width=0.45, length=0.35, growth=0.2, own=0.5, decay=4.7, tilt=0.1)
# Across a scratch or a hole only an edge's direction is known, so energy is pooled along it.
_NARROW_RAYS = Rays(width=0.27, length=0.45, growth=0.39, own=1.15, decay=4.7, tilt=0.6)
_FEW_BLOCKS = 0.7  # Up to this share of blocks, it pays to skip the others.
_SOLID = 0.25  # Damage is solid, and not scattered, if it clumps this much more than by chance.


@dataclass(frozen=True)
class Stage:
    """One run of the solver, whose threshold falls geometrically from `first` to `last`."""

    first: float
    last: float
    iterations: int
    momentum: float = 0.0
    #: The weights of the first and last colour difference. None shrinks the channels together.
    chrominance: tuple[float, float] | None = None
    block: int = 16
    hop: int = 8
    rays: Rays = _RAYS
    turns: tuple[int, ...] = ()  # Other block sizes, which take turns with `block`.
    coupling: float = 0.015  # How far brightness and colour differences vouch for each other.

    def picture(self, shape: tuple[int, ...], wanted: Array | None = None) -> Component:
        """Return the component that stands for an undamaged image, with threshold √β.

        If it is `wanted` only under a mask, blocks elsewhere get no penalty, and take no time.
        """
        sigma: Any = (2 * self.hop / self.block) ** 2  # Coefficients shrink as blocks overlap more.
        if wanted is not None and (blocks := self._blocks_over(wanted)).mean() < _FEW_BLOCKS:
            sigma = sigma * blocks[:, :, None, None, None]
        pools = pooling(self.rays, self.block)
        basis, penalty = None, PooledGarrote(sigma, pooling=pools)
        if self.chrominance and shape[2] > 1:
            basis = scipy.fft.dct(np.eye(shape[2]), axis=0, norm="ortho")
            weights = np.append(1, np.linspace(*self.chrominance, shape[2] - 1))
            penalty = PooledGarrote(sigma * weights, coupling=self.coupling, pooling=pools)
        frame = BlockFourier(shape, self.block, self.hop, basis=basis, dtype=np.float32)
        return Component(frame, penalty, name="picture", balanced=True)

    def _blocks_over(self, mask: Array) -> Array:
        """Tell for each block of the frame whether it holds a part of an (H, W, C) mask."""
        marks: Any = mask.reshape(len(mask), -1)
        overlap = self.block // self.hop
        for length, depth in zip(mask.shape, (1, mask.shape[2]), strict=False):
            count = math.ceil(length / self.hop - 0.5) + overlap
            padded = np.zeros((count * self.hop * depth, marks.shape[1]), bool)
            padded[self.block // 2 * depth :][: len(marks)] = marks
            cells = padded.reshape(count, -1, marks.shape[1]).any(axis=1)
            marks = sliding_window_view(cells, overlap, axis=0).any(axis=2).T
        return marks

    def scaled(self, factor: float) -> "Stage":
        """Return this stage for an image with `factor` times the contrast."""
        return replace(self, first=factor * self.first, last=factor * self.last)

    def split(self, count: int) -> list["Stage"]:
        """Cut the fall of the threshold into `count` runs, each of which gathers momentum anew."""
        thresholds = np.geomspace(self.first, self.last, count + 1).tolist()
        part = replace(self, iterations=-(-self.iterations // count) + 2)
        return [replace(part, first=high, last=low) for high, low in pairwise(thresholds)]


class Run(NamedTuple):
    """What the solver reports: the change in each iteration, and its conditions."""

    history: Array = np.empty(0)
    conditions: Conditions | None = None

    @classmethod
    def of(cls, result: Result) -> "Run":
        return cls(result.history["change"], result.conditions)

    def then(self, later: "Run") -> "Run":
        """Append a run on the same tile, less its first change, which is measured from zero."""
        changes = later.history[self.history.size > 0 :]
        return Run(np.append(self.history, changes), later.conditions or self.conditions)

    @classmethod
    def across(cls, tiles: Sequence["Run"]) -> "Run":
        """Join the tiles' runs, by the root mean square of their changes."""
        solved = [run for run in tiles if run.conditions]
        squares = np.zeros(max((len(run.history) for run in solved), default=0))
        for run in solved:
            squares[: len(run.history)] += run.history**2 / len(solved)
        return cls(np.sqrt(squares), solved[0].conditions if solved else None)


def solve(
    tile: Array,
    penalty: Penalty,
    stage: Stage,
    name: str,
    start: Array | None = None,
    wanted: Array | None = None,
) -> Result:
    """Separate an (H, W, C) float32 tile into a picture and an error that `penalty` describes.

    The error is the component `name`. It begins as the difference of `tile` from `start`.
    """
    error = Component(Identity(tile.shape, dtype=np.float32), penalty, name=name)
    problem = Problem(stage.picture(tile.shape, wanted) + error, tile, beta=stage.last**2)
    rate = (stage.last / stage.first) ** (2 / max(stage.iterations - 1, 1))
    continuation = Continuation(stage.first**2, rate) if rate < 1 else None
    others = (
        replace(stage, block=size, hop=size * stage.hop // stage.block) for size in stage.turns
    )
    turns = [other.picture(tile.shape, wanted) for other in others]
    kind = partial(BregmanBCD, 0, turns=turns) if turns else ProximalBCD
    solver = kind(momentum=stage.momentum, continuation=continuation)
    x0 = None if start is None else {name: tile - start}
    return solver.solve(problem, x0, niter=stage.iterations, tol=0, warn=False)


def fill(
    tile: Array, missing: Array, stage: Stage, start: Array | None = None, name: str = "missing"
) -> tuple[Array, Run]:
    """Return `tile` less an error that is free under `missing`, and zero elsewhere.

    All arrays are shaped (H, W, C), and `tile` is float32 in working units. Its values under
    `missing` have no effect: the estimate begins from `start`, or else from their neighbours.
    """
    if start is None:
        estimate = interpolated(choose(missing, np.nan, tile))
    else:
        estimate = choose(missing, start, tile)
    window = surrounding(missing)
    if window is None:
        return estimate, Run()
    holes = missing[window]
    solved = solve(estimate[window], Confined(support=holes), stage, name, wanted=holes)
    estimate[window] -= solved.signals[name]
    return estimate, Run.of(solved)


def stage_for(missing: Array, effort: str) -> Stage:
    """Choose the stage that fills a mask shaped (H, W, C)."""
    density, clumping, buried, apart = _character(missing)
    block = 32 if clumping > 0.75 else 16
    if clumping > density + _SOLID and not apart:
        # The threshold starts higher and ends sooner, and only the depth of the holes takes time.
        count, last = 6.5 + 28 * min(buried, 0.5) + 10 * density, 4.1 - 2 * buried
        turns = (24, 8) if block == 16 else ()  # Small blocks cannot see across a hole.
        stage = Stage(44, last, 7, 0.72, rays=_NARROW_RAYS, turns=turns)
    else:
        count = 4 + 22 * min(clumping, 0.8) + 6 * apart
        # Channels that are missing in different places must inform each other.
        first, last, chrominance = (12, 0.4, (2.5, 4.0)) if apart else (25, 2.2, None)
        momentum = 0.47 + 0.35 * min(clumping, 0.8)
        stage = Stage(first * (1 + clumping), last, 0, momentum, chrominance)
    hop = block // (4 if effort == "best" else 2)
    iterations = max(round(WORK[effort] * count), stage.iterations)
    return replace(stage, iterations=iterations, block=block, hop=hop)


class _Character(NamedTuple):
    """What the choice of a stage knows of a mask."""

    density: float
    #: How often a missing sample's neighbour is missing too. That is the density for scattered
    #: damage, about 0.6 for scratches and nearly 1 for holes.
    clumping: float
    buried: float  # The share of missing samples whose four neighbours are all missing.
    apart: bool  # Whether the channels are missing in different places.


def _character(missing: Array) -> _Character:
    count = pairs = buried = differing = np.intp(0)
    for band in bands(missing.shape):
        marks = dense(missing[band])
        down, across = marks[1:] & marks[:-1], marks[:, 1:] & marks[:, :-1]
        count += np.count_nonzero(marks)
        pairs += np.count_nonzero(down) + np.count_nonzero(across)
        inside = (down[1:] & down[:-1])[:, 1:-1] & (across[:, 1:] & across[:, :-1])[1:-1]
        buried += np.count_nonzero(inside) if inside.size else np.count_nonzero(marks)
        for channel in range(1, marks.shape[2]):
            differing += np.count_nonzero(marks[:, :, channel] != marks[:, :, 0])
    axes, some = max(sum(length > 1 for length in missing.shape[:2]), 1), max(int(count), 1)
    density, apart = float(count / missing.size), bool(differing > 0.1 * count)
    return _Character(density, float(pairs / (axes * some)), float(buried / some), apart)
