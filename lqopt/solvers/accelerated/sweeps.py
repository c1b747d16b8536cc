"""Sweeps of block coordinate descent that allocate nothing, and fuse what they can."""

from collections.abc import Callable, Sequence
from typing import Any

from lqopt.accelerators.vectors import combine
from lqopt.arrays import Array
from lqopt.problem import Problem, Term
from lqopt.solvers.accelerated.blocks import FusedBlock, Point, Sum, fused_step, make_blocks
from lqopt.solvers.state import Progress, State

Guard = Callable[[Problem, Progress, Progress, float], bool]


class BufferedSweeps:
    """Stands in for `ProximalBCD.update`. `overshot` is the safeguard of its momentum."""

    batch = 1

    def __init__(
        self, start: Any, momentum: float, overshot: Guard | None, etas: Sequence[float] = ()
    ) -> None:
        self.momentum, self.overshot, self.problem = momentum, overshot, start.problem
        self.blocks = make_blocks(self.problem, etas or start.eta, start.x)
        self.residual, self.settings = self.blocks[0].residual, start.replace(x=())
        self.latest: Progress | None = None
        self.misfit = self._measure([block.now for block in self.blocks]).residual

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        (beta,), y, latest = betas, self.problem.data, self.latest
        momentum = self.momentum if latest else 0.0
        progress = self._measure(points := self._sweep(y, beta, momentum, at_hand=not momentum))
        if (
            momentum
            and latest
            and self.overshot
            and self.overshot(self.problem, latest, progress, beta)
        ):
            progress = self._measure(points := self._sweep(y, beta, 0.0))
        return self._accept(points, progress)

    def state(self) -> State:
        points = [block.now for block in self.blocks]
        return self.settings.replace(x=Coefficients(self.problem.terms, points))

    def signals(self) -> tuple[Array, ...]:
        return tuple(block.now.signal for block in self.blocks)

    def _sweep(self, y: Array, beta: float, momentum: float, at_hand: bool = False) -> list[Point]:
        """Update the components in turn, each seeing those before it."""
        shares: list[Sum] = [block.ahead(momentum) for block in self.blocks]
        points = []
        for k, block in enumerate(self.blocks):
            others = [part for j, share in enumerate(shares) if j != k for part in share]
            points.append(block.update([*others, (-1.0, y)], beta, momentum, at_hand and k == 0))
            shares[k] = [(1.0, points[k].share)]
        if y is not self.problem.data:  # A misfit that a block found on its way is that of y.
            points[-1] = points[-1]._replace(misfit=None)
        return points

    def _measure(self, points: list[Point]) -> Progress:
        """Add up the points, leaving ΣAx − y in `residual`."""
        misfit = points[-1].misfit
        if misfit is None:
            shares = [(1.0, point.share) for point in points]
            misfit = combine(self.residual, [*shares, (-1.0, self.problem.data)])
        penalty, moved, imbalance = map(sum, zip(*(point[3:6] for point in points), strict=True))
        return Progress(misfit, penalty, moved, imbalance)

    def _accept(self, points: list[Point], progress: Progress) -> list[Progress]:
        for block, point in zip(self.blocks, points, strict=True):
            block.accept(point)
        self.latest = progress
        return [progress]


class FeedbackSweeps(BufferedSweeps):
    """Stands in for `BregmanBCD.update`. Frames that take turns need fused steps."""

    def __init__(
        self, start: Any, momentum: float, feedback: float, y: Array, etas: Sequence[float] = ()
    ) -> None:
        super().__init__(start, momentum, None, etas)
        self.feedback, self.y = feedback, y.copy() if feedback else y
        self.steps: list[Any] = [None]
        self.turn = 0

    @classmethod
    def build(cls, start: Any, momentum: float) -> "FeedbackSweeps | None":
        """Return the accelerator of a run, if it has one."""
        sweeps = cls(start, momentum, start.feedback, start.y)
        if len(start.turns) > 1:
            sweeps.steps = [fused_step(term, start.y.dtype) for term in start.turns]
            sweeps.turn = start.turn
            if None in sweeps.steps or not isinstance(sweeps.blocks[0], FusedBlock):
                return None
        return sweeps

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        if step := self.steps[self.turn]:
            self.blocks[0].step = step  # type: ignore[attr-defined]
        points = self._sweep(self.y, betas[0], self.momentum if self.latest else 0.0)
        progress = self._measure(points)
        if self.feedback:
            combine(self.y, [(1.0, self.y), (-self.feedback, self.residual)])
        moved = progress.moved + self.feedback**2 * progress.residual
        ready, self.turn = self.turn == 0, (self.turn - 1) % len(self.steps)
        return self._accept(points, progress._replace(moved=moved, ready=ready))

    def state(self) -> State:
        return super().state().replace(y=self.y, turn=self.turn)


class MultiplierSweeps(FeedbackSweeps):
    """Stands in for `StandardADMM.update`: full feedback at η = 2c and β = 2/ρ, from y + w/ρ."""

    def __init__(self, start: Any) -> None:
        y = start.problem.data + start.w / start.rho
        super().__init__(start, 0.0, 1.0, y, [2 * c for c in start.c])
        self.rho = start.rho

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        return super().advance([2 / self.rho], stop_from, enough)

    def state(self) -> State:
        return BufferedSweeps.state(self).replace(w=self.rho * (self.y - self.problem.data))


class Coefficients(Sequence[Array]):
    """The coefficients of the blocks, each computed when it is first asked for."""

    def __init__(self, terms: Sequence[Term], points: list[Point]) -> None:
        self.terms, self.points = terms, points

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, k: Any) -> Any:
        x = self.points[k].coefficients(self.terms[k])
        self.points[k] = self.points[k]._replace(x=x, tau=None)
        return x
