"""One component's step of block coordinate descent, in arrays that are used again."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.vectors import combine, norm_and_distance
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap
from lqopt.problem import Problem, Term

#: A sum of arrays with weights, not yet added up.
Sum = list[tuple[float, Array]]


class Point(NamedTuple):
    """A component's coefficients, its signal and its share of the data, with its `Progress`."""

    x: Array
    signal: Array
    share: Array
    penalty: float = 0.0
    moved: float = 0.0
    imbalance: float = 0.0
    #: The squared norm of the new residual, if the block has left that in its scratch space.
    misfit: float | None = None
    #: From a fused step, `x` is only the signal whose analysis the prox takes at this τ.
    tau: float | None = None

    def coefficients(self, term: Term) -> Array:
        """Return the coefficients, which a fused step does not store."""
        return self.x if self.tau is None else term.prox(term.synthesis.adjoint(self.x), self.tau)


class Block:
    """Computes x ← prox(x − (2/η)·Aᴴr, β/η), from the extrapolated point.

    It keeps the current point and the one before, whose arrays take the next.
    """

    def __init__(self, term: Term, eta: float, residual: Array, x: Any) -> None:
        self.term, self.eta = term, eta
        self.residual = residual  # Scratch space, which all blocks share.
        self.buffers: dict[str, Array] = {}
        self.gradient: Array | None = None
        self.side = 0
        self.now = self.before = self._start(x)

    def ahead(self, momentum: float, field: str = "share") -> Sum:
        """Return this component's share of the data, or another field, extrapolated."""
        now, before = getattr(self.now, field), getattr(self.before, field)
        return [(1 + momentum, now), (-momentum, before)] if momentum else [(1.0, now)]

    def update(self, others: Sum, beta: float, momentum: float, at_hand: bool) -> Point:
        """Return the next point. `others` is the rest of the residual r: Σ other shares − y.

        If r is `at_hand`, it is in the scratch space already.
        """
        term, residual, x = self.term, self.residual, self.now.x
        if not at_hand:
            combine(residual, [*self.ahead(momentum), *others])
        if momentum:
            combine(x := self._buffer("ahead", x), self.ahead(momentum, "x"))
        if term.balanced:
            back = term.observation.adjoint(residual)
            rest = [(-weight, signal) for weight, signal in self.ahead(momentum, "signal")]
            combine(back := np.array(back), [(1.0, back), *rest])
            gradient = x + term.cast(term.synthesis.adjoint(back))
        elif (residual.shape, residual.dtype) == (x.shape, x.dtype):
            gradient = term.cast(term.linear.adjoint(residual, residual))
        else:
            gradient = self.gradient = term.cast(term.linear.adjoint(residual, self.gradient))
        out = self._buffer(f"x{self.side}", x)
        penalty, moved = term.penalty.descend(x, gradient, 2 / self.eta, beta / self.eta, out)
        spent = (None, None) if self.before is self.now else self.before[1:3]
        signal = term.synthesis.forward(out, spent[0])
        share = term.observation.forward(signal, spent[1])
        return Point(
            out, signal, share, penalty, term.curvature * moved, term.imbalance(out, signal)
        )

    def accept(self, point: Point) -> None:
        """Make `point` the current one."""
        self.before, self.now, self.side = self.now, point, 1 - self.side

    def _start(self, x: Array) -> Point:
        signal = self.term.synthesis.forward(x)
        return Point(x, signal, self.term.observation.forward(signal))

    def _buffer(self, key: str, like: Array) -> Array:
        if key not in self.buffers:
            self.buffers[key] = np.empty(like.shape, like.dtype)
        return self.buffers[key]


class IdentityBlock(Block):
    """The second of two components, if its operator is the identity, as that of impulses is.

    Its penalty gets to compute the residual before the step, the step and the residual after it
    together, which can take a single pass over memory.
    """

    def update(self, others: Sum, beta: float, momentum: float, at_hand: bool) -> Point:
        (_, share), (_, y) = others
        # At η = 2 the step is prox(y − share), wherever it starts.
        if (momentum and self.eta != 2) or share.dtype != y.dtype:
            return super().update(others, beta, momentum, at_hand)
        x = self.now.x
        out = self._buffer(f"x{self.side}", x)
        value, moved, misfit = self.term.penalty.descend_beside(
            x, share, y, self.residual, 2 / self.eta, beta / self.eta, out
        )
        return Point(out, out, out, value, moved, misfit=misfit)


class FusedBlock(Block):
    """A balanced component at η = 2, whose frame analyses, shrinks and synthesises in one pass.

    The step is then x = prox(Aᴴ(Ax − Rᴴr)). It depends on x only through the signal Ax, so the
    coefficients are never stored.
    """

    def __init__(
        self, term: Term, step: Callable[..., Any], residual: Array, x: Array | None
    ) -> None:
        self.step = step
        super().__init__(term, 2.0, residual, x)

    def update(self, others: Sum, beta: float, momentum: float, at_hand: bool) -> Point:
        source = self._buffer(f"source{self.side}", self.now.signal)
        if self.term.direct:
            combine(source, [(-weight, array) for weight, array in others])
        else:
            combine(self.residual, [*self.ahead(momentum), *others])
            back = self.term.observation.adjoint(self.residual)
            combine(source, [*self.ahead(momentum, "signal"), (-1.0, back)])
        signal, penalty, energy = self.step(source, beta / 2)
        signal = signal.reshape(source.shape)
        norm, moved = norm_and_distance(signal, self.now.signal)
        share, imbalance = self.term.observation.forward(signal), max(float(energy) - norm, 0.0)
        return Point(source, signal, share, float(penalty), moved, imbalance, tau=beta / 2)

    def _start(self, x: Array | None) -> Point:
        if x is None:  # Zeros, which spare the frame's slow, general synthesis.
            signal = np.zeros(
                (self.term.synthesis.shape[0], *self.term.layout[1:]), self.residual.dtype
            )
            return Point(signal, signal, self.term.observation.forward(signal), tau=1.0)
        return super()._start(x)


def fused_step(term: Term, dtype: np.dtype) -> Callable[..., Any] | None:
    """Return the compiled step of a balanced component's frame and penalty, if there is one."""
    frame = term.component.operator
    if term.balanced and hasattr(frame, "fused") and term.synthesis.shape == frame.shape:
        return frame.fused(term.component.penalty, term.channels, dtype)
    return None


def make_blocks(problem: Problem, etas: Sequence[float], xs: Sequence[Array]) -> list[Block]:
    """Return the quickest block for each component."""
    residual, blocks = np.empty_like(problem.data), list[Block]()
    blanks = getattr(xs, "blank", [False] * len(xs))
    for term, eta, x, blank in zip(problem.terms, etas, xs, blanks, strict=True):
        if eta == 2 and (step := fused_step(term, residual.dtype)):
            blocks.append(FusedBlock(term, step, residual, None if blank else x))
        else:
            second = problem.terms[1:] == (term,) and not term.balanced
            kind = IdentityBlock if second and isinstance(term.linear, IdentityMap) else Block
            blocks.append(kind(term, eta, residual, x))
    return blocks
