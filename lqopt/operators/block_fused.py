"""The compiled step of a balanced block frame, and the penalties that it can stand in for."""

from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import numpy as np

from lqopt.accelerators.block_shrink import Rule
from lqopt.accelerators.block_step import Band, Extension, Plan, shrink_band
from lqopt.accelerators.lanes import LANES
from lqopt.accelerators.shrink import shrink_law
from lqopt.accelerators.threads import in_slices
from lqopt.arrays import Array
from lqopt.operators.rules import fused_rule

_GRAIN = 1 << 15  # Samples that are worth a thread.
_BAND = 16  # Block rows that are arranged together, if some blocks are skipped.
_FLOAT32 = np.finfo(np.float32)


@dataclass(frozen=True, eq=False)
class FusedStep:
    """Maps (signal, τ) to (Ax, penalty(x), ‖x‖²) for x = prox(Aᴴ·signal, τ)."""

    shape: tuple[int, int, int]
    plan: Plan
    penalty: Any
    law: Array | None  # None for the garrote.
    grid: tuple[int, ...]  # The shape that one block's thresholds broadcast to.
    coupling: float
    pools: tuple[Array, Array]  # The neighbours and weights of a `Rule`.
    live: Array  # For each block, whether it has a penalty.
    _bands: dict[tuple[int, int], Band] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        penalty: Any,
        dims: tuple[int, ...],
        functions: Array,
        hop: int,
        basis: Array | None,
        axes: list[Extension],
    ) -> "FusedStep | None":
        """Return the step for coefficients shaped `dims`, or None if `penalty` has none."""
        grid, channels = dims[2:], dims[4] if len(dims) == 5 else 1
        if fused_rule(penalty) == "garrote":
            alike = np.ndim(penalty.sigma) in (0, len(dims)) and set(
                np.shape(penalty.sigma)[2:]
            ) <= {1}
            law, coupling, pools = None, penalty.coupling, penalty._pools(dims)
            if alike and coupling == 1:
                grid = grid[:2] + (1,) * len(grid[2:])
        elif fused_rule(penalty) == "lq" or _joins_channels(penalty, dims):
            joint = fused_rule(penalty) == "l2q"
            law = shrink_law(penalty.q, np.dtype(np.float32))
            coupling, pools = float(joint), np.eye(dims[2] * dims[3])
            grid = grid[:2] if joint else grid
            if law is None:
                return None
        else:
            return None
        if (live := _live_blocks(np.asarray(penalty.sigma), dims[:2], grid)) is None:
            return None
        plan = _plan(functions, hop, basis, axes, channels)
        height, width = (int(axis.sources.max()) + 1 for axis in axes)
        shape = height, width, channels
        return cls(shape, plan, penalty, law, grid, coupling, _taps(pools), live)

    def __call__(self, signal: Array, tau: float) -> tuple[Array, float, float]:
        image = np.require(signal, np.float32, ["C", "W"]).reshape(self.shape)
        out, rule = np.empty(self.shape, np.float32), self._rule(tau)

        def shrink(start: int, stop: int) -> list[tuple[float, float]]:
            bands = self._bands_between(start, stop)
            return [shrink_band(band, image, out, self.plan, rule, self.law) for band in bands]

        grain = max(self._least_rows, _GRAIN // (self.plan.hop * image[0].size))
        parts = in_slices(shrink, len(self.live), grain=grain)
        penalty, energy = map(sum, zip(*chain(*parts), strict=True))
        return out.reshape(signal.shape), penalty, energy

    @property
    def _least_rows(self) -> int:
        """A band must hold every block that is mirrored onto its rows."""
        return self.plan.table.shape[1] // self.plan.hop + 1

    def _bands_between(self, start: int, stop: int) -> list[Band]:
        """Return one thread's share. The order of the sums must not depend on the threads."""
        count, spans = len(self.live), [(start, stop)]
        if not self.live.all():  # The order of the runs depends on the band, so bands are fixed.
            parts = max(count // max(_BAND, self._least_rows), 1)
            edges = [count * part // parts for part in range(parts + 1)]
            spans = [span for span in pairwise(edges) if start <= sum(span) // 2 < stop]
        for span in set(spans) - set(self._bands):
            self._bands[span] = Band.of(self.plan, self.shape[2], self.live, *span)
        return [self._bands[span] for span in spans]

    def _rule(self, tau: float) -> Rule:
        thresholds = np.asarray(self.penalty.threshold(tau))
        if thresholds.ndim > len(self.grid):
            thresholds = thresholds.max(axis=(0, 1))
        squares = np.broadcast_to(np.square(thresholds), self.grid)
        squares = np.atleast_3d(squares).transpose(2, 0, 1)
        scales = 1 / np.maximum(squares, _FLOAT32.tiny)
        units = squares / tau
        if self.law is None:  # Each channel that shares the garrote's factor counts.
            units *= 0.5 * self.shape[2] / len(squares)
        return Rule(_single(scales), _single(units), self.coupling, *self.pools)


def _joins_channels(penalty: Any, dims: tuple[int, ...]) -> bool:
    whole = fused_rule(penalty) == "l2q" and penalty.dims in (None, dims)
    return whole and len(dims) == 5 and penalty.axis in (-1, 4)


def _live_blocks(sigma: Array, blocks: tuple[int, ...], grid: tuple[int, ...]) -> Array | None:
    """Return the blocks that have weights, if those are positive and the same for all of them."""
    if not _broadcasts(sigma.shape, (*blocks, *grid)) or sigma.ndim == len(grid) + 1:
        return None
    if sigma.ndim <= len(grid):
        return np.ones(blocks, bool) if sigma.all() else None
    live = sigma.any(axis=tuple(range(2, sigma.ndim)))
    alike = live.any() and sigma[live].all() and (sigma[live] == sigma[live][0]).all()
    return np.broadcast_to(live, blocks) if alike else None


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(have in (1, want) for have, want in pairs)


def _taps(matrix: Array) -> tuple[Array, Array]:
    """Return the columns and values of each row's nonzeros, filled up with zeros to one length."""
    length = max(np.count_nonzero(matrix, axis=1).max(), 1)
    columns = np.argsort(matrix == 0, kind="stable")[:, :length]
    return np.ascontiguousarray(columns, np.uint32), _single(np.take_along_axis(matrix, columns, 1))


def _single(values: Array) -> Array:
    return np.array(values, np.float32, order="C")


def _plan(
    functions: Array, hop: int, basis: Array | None, axes: list[Extension], channels: int
) -> Plan:
    rows, columns = axes
    size = len(functions)
    sources = (columns.sources[:, None] * channels + np.arange(channels)).ravel()
    columns = Extension(
        np.pad(sources, (0, LANES)),
        _single(np.pad(np.repeat(columns.gains, channels), (0, LANES))),
        _single(columns.weights),
    )
    rows = Extension(rows.sources, _single(rows.gains), _single(rows.weights))
    mixing = _single(np.empty((0, 0)) if basis is None else basis)
    return Plan(_single(functions[:, : size // 2].T), hop, mixing, _single(mixing.T), rows, columns)
