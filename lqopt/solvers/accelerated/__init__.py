"""Faster ways to compute what a solver's `update` does, for runs that nobody watches.

Each keeps its iterate in buffers of its own, and is tested against the update that it replaces.
"""

from typing import Protocol

from lqopt.arrays import Array
from lqopt.solvers.state import Progress, State


class Accelerator(Protocol):
    """What the loop asks of an accelerator."""

    #: The most iterations that one call of `advance` may be asked for.
    batch: int
    #: ‖ΣAx − y‖² at the start.
    misfit: float

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        """Iterate for each β, until a squared step from `stop_from` on is below `enough`."""

    def state(self) -> State:
        """Return the state that `update` would have reached. It lasts until the next `advance`."""

    def signals(self) -> tuple[Array, ...] | None:
        """Return each component's signal, if they are at hand."""
