"""What the solvers that are made of proximal gradient steps share."""

from dataclasses import replace
from typing import Any

from lqopt.accelerators.vectors import combine
from lqopt.arrays import Array
from lqopt.solvers.base import Progress, Solver
from lqopt.solvers.blocks import Block, Shrinkage, Sum, Update, make_blocks
from lqopt.solvers.result import Status
from lqopt.solvers.start import Start


class BlockwiseSolver(Solver):
    """A solver whose state is one `Block` for each component."""

    _blocks: list[Block]

    def _begin_blocks(self, etas: list[float], x0: Start, fuse: bool = False) -> float:
        self._blocks = make_blocks(self.problem, etas, x0, fuse)
        self._residual = self._blocks[0].residual
        self._x = [block.now.x for block in self._blocks]
        return self._measure([block.now for block in self._blocks]).residual

    def _sweep(
        self, target: Sum, beta: float, momentum: float = 0.0, residual: Array | None = None
    ) -> list[Update]:
        """Update the components in turn, each seeing those before it, to fit minus `target`.

        `residual` is the first one's, if it is at hand. It is overwritten.
        """
        shares = [block.ahead(momentum) for block in self._blocks]
        updates = []
        for k, block in enumerate(self._blocks):
            others = [part for j, share in enumerate(shares) if j != k for part in share]
            updates.append(block.update([*others, *target], beta, momentum, residual))
            residual = None
            shares[k] = [(1.0, updates[k].observed)]
        return updates

    def _measure(self, updates: list[Update]) -> Progress:
        """Add up the updates, leaving ΣAx − y in `_residual`."""
        shares = [(1.0, update.observed) for update in updates]
        misfit = updates[-1].misfit
        if misfit is None:
            misfit = combine(self._residual, [*shares, (-1.0, self.problem._data)])
        return Progress(
            misfit,
            sum(update.penalty for update in updates),
            sum(update.moved for update in updates),
            sum(update.imbalance for update in updates),
        )

    def _accept(self, updates: list[Update]) -> None:
        for block, update in zip(self._blocks, updates, strict=True):
            block.accept(update)
        self._x = [update.x for update in updates]

    def _kept(self, x: Any) -> Any:
        if self._stacked is None:  # Nobody can step this run any further.
            return x
        return replace(x, source=x.source.copy()) if isinstance(x, Shrinkage) else super()._kept(x)

    def _extras(self) -> dict[str, Any]:
        if self.status is Status.DIVERGED:
            return {}
        return {"_signals": tuple(self._kept(block.now.signal) for block in self._blocks)}
