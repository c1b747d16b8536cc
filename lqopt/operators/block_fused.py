"""The compiled step of a balanced block frame, and the penalties that it can stand in for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqopt.accelerators.block_shrink import Rule
from lqopt.accelerators.block_step import Extension, Plan, line_length, shrink_block_rows
from lqopt.accelerators.lanes import LANES
from lqopt.accelerators.shrink import shrink_law
from lqopt.accelerators.threads import in_slices
from lqopt.arrays import Array
from lqopt.operators.rules import fused_rule

_GRAIN = 1 << 15  # Samples that are worth a thread.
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
            law, coupling, pools = None, penalty.coupling, penalty._pools(dims)
            if np.ndim(penalty.sigma) == 0 and coupling == 1:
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
        if not (_broadcasts(np.shape(penalty.sigma), grid) and np.all(penalty.sigma)):
            return None
        plan = _plan(functions, hop, basis, axes, channels)
        height, width = (int(axis.sources.max()) + 1 for axis in axes)
        return cls((height, width, channels), plan, penalty, law, grid, coupling, _taps(pools))

    def __call__(self, signal: Array, tau: float) -> tuple[Array, float, float]:
        image = np.require(signal, np.float32, ["C", "W"]).reshape(self.shape)
        out = np.zeros(self.shape, np.float32)
        size, hop = self.plan.table.shape[1], self.plan.hop
        # A slice must hold every block that is mirrored onto its rows.
        grain = max(size // hop + 1, _GRAIN // (hop * image[0].size))
        arguments = image, out, self.plan, self._rule(tau), self.law
        parts = in_slices(shrink_block_rows, self.plan.rows.weights.size, *arguments, grain=grain)
        penalty, energy = map(sum, zip(*parts, strict=True))
        return out.reshape(signal.shape), penalty, energy

    def _rule(self, tau: float) -> Rule:
        squares = np.broadcast_to(np.square(self.penalty.threshold(tau)), self.grid)
        squares = np.atleast_3d(squares).transpose(2, 0, 1)
        scales = 1 / np.maximum(squares, _FLOAT32.tiny)
        units = squares / tau
        if self.law is None:  # Each channel that shares the garrote's factor counts.
            units *= 0.5 * self.shape[2] / len(squares)
        return Rule(_single(scales), _single(units), self.coupling, *self.pools)


def _joins_channels(penalty: Any, dims: tuple[int, ...]) -> bool:
    whole = fused_rule(penalty) == "l2q" and penalty.dims in (None, dims)
    return whole and len(dims) == 5 and penalty.axis in (-1, 4)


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
    blocks = -(-columns.weights.size // LANES) * LANES
    sources = (columns.sources[:, None] * channels + np.arange(channels)).ravel()
    spare = (blocks - LANES) * hop * channels + line_length(size, hop, channels) - sources.size
    columns = Extension(
        np.pad(sources, (0, spare)),
        _single(np.pad(np.repeat(columns.gains, channels), (0, spare))),
        _single(np.pad(columns.weights, (0, blocks - columns.weights.size))),
    )
    rows = Extension(rows.sources, _single(rows.gains), _single(rows.weights))
    mixing = _single(np.empty((0, 0)) if basis is None else basis)
    return Plan(_single(functions[:, : size // 2].T), hop, mixing, _single(mixing.T), rows, columns)
