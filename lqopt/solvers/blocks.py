"""One component's share of a proximal gradient method: its state and its update."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.vectors import combine, norm_and_distance
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap
from lqopt.problem import Problem
from lqopt.problem.terms import Point, Term
from lqopt.solvers.result import Coefficients, Result
from lqopt.solvers.start import Start, fitted, starting_parts

#: A sum of arrays with weights, not yet added up.
Sum = list[tuple[float, Array]]


class Update(NamedTuple):
    """A component's new point, with its terms of `Progress`."""

    x: Coefficients
    signal: Array
    observed: Array
    penalty: float = 0.0
    moved: float = 0.0
    imbalance: float = 0.0
    #: ‖ΣAx − y‖² at the new point, if the block has left that residual in its scratch space.
    misfit: float | None = None


class Block:
    """Takes proximal gradient steps of length 2/η on one component.

    It keeps the current point and the one before. Extrapolating needs no operator, by linearity.
    New points go to the arrays of the one before, so a run allocates nothing of its own.
    """

    #: A multiplier that is added to the gradient.
    push: Array | None = None
    _gradient: Array | None = None

    def __init__(self, term: Term, eta: float, residual: Array, start: Any) -> None:
        self.term, self.eta = term, eta
        self.residual = residual  # Scratch space, which all blocks share.
        self.buffers: dict[str, Array] = {}
        self.side = 0
        self.now = self.before = self._start(start)

    def ahead(self, momentum: float) -> Sum:
        """Return this component's share of the data, extrapolated."""
        return self._extrapolated("observed", momentum)

    def update(
        self, others: Sum, beta: float, momentum: float = 0.0, residual: Array | None = None
    ) -> Update:
        """Return the next point. `others` is the rest of the residual: Σ other shares − y.

        A caller that has the whole `residual` already may hand it over.
        """
        if residual is None:
            residual = self.residual
            combine(residual, [*self.ahead(momentum), *others])
        return self.descend(residual, beta / self.eta, momentum, spent=True)

    def descend(
        self, residual: Array, tau: float, momentum: float = 0.0, spent: bool = False
    ) -> Update:
        """Step from the extrapolated point, whose `residual` may be overwritten if `spent`."""
        term = self.term
        x = self._ahead("x", momentum)
        signal = self._ahead("signal", momentum) if term.balanced else self.now.signal
        in_place = spent and (residual.shape, residual.dtype) == (x.shape, x.dtype)
        scratch = residual if in_place else self._gradient
        gradient = term.gradient(Point(x, signal, signal), residual, scratch)
        self._gradient = None if in_place else gradient
        if self.push is not None:
            gradient = gradient + self.push
        out = self._buffer(f"x{self.side}", x)
        penalty, moved = term.penalty.descend(x, gradient, 2 / self.eta, tau, out)
        old = () if self.before is self.now else (self.before.signal, self.before.observed)
        point = term.point(out, *old)
        return Update(*point, penalty, term.curvature * moved, term.imbalance(point))

    def accept(self, update: Update) -> None:
        """Make `update` the current point."""
        self.before, self.now, self.side = self.now, update, 1 - self.side

    def _start(self, start: Any) -> Update:
        return Update(*self.term.point(fitted(self.term, start)))

    def _extrapolated(self, field: str, momentum: float) -> Sum:
        now, before = getattr(self.now, field), getattr(self.before, field)
        return [(1 + momentum, now), (-momentum, before)] if momentum else [(1.0, now)]

    def _ahead(self, field: str, momentum: float) -> Array:
        now = getattr(self.now, field)
        if not momentum:
            return now
        out = self._buffer(field, now)
        combine(out, self._extrapolated(field, momentum))
        return out

    def _buffer(self, key: str, like: Array) -> Array:
        if key not in self.buffers:
            self.buffers[key] = np.empty(like.shape, like.dtype)
        return self.buffers[key]


class IdentityBlock(Block):
    """The second of two components, if its operator is the identity, as that of impulses is.

    Its penalty gets to compute the residual before the step, the step and the residual after it
    together, which can take a single pass over memory.
    """

    def update(
        self, others: Sum, beta: float, momentum: float = 0.0, residual: Array | None = None
    ) -> Update:
        (_, share), (_, y) = others
        # At η = 2 the step is prox(y − share), wherever it starts.
        if (momentum and self.eta != 2) or share.dtype != y.dtype:
            return super().update(others, beta, momentum)
        x = self.now.signal
        out = self._buffer(f"x{self.side}", x)
        value, moved, misfit = self.term.penalty.descend_beside(
            x, share, y, self.residual, 2 / self.eta, beta / self.eta, out
        )
        return Update(out, out, out, value, moved, misfit=misfit)


class FusedBlock(Block):
    """A balanced component at η = 2, whose frame analyses, shrinks and synthesises in one pass.

    The step is then x = prox(Aᴴ(Ax − Rᴴr)). It depends on x only through the signal Ax, so the
    coefficients are never stored.
    """

    def __init__(
        self,
        term: Term,
        step: Callable[..., Any],
        residual: Array,
        start: Any,
        signal: Array | None,
    ) -> None:
        self.step, self.start_signal = step, signal
        super().__init__(term, 2.0, residual, start)

    def update(
        self, others: Sum, beta: float, momentum: float = 0.0, residual: Array | None = None
    ) -> Update:
        source = self._buffer(f"source{self.side}", self.now.signal)
        if self.term.direct:
            combine(source, [(-weight, array) for weight, array in others])
        else:
            combine(self.residual, [*self.ahead(momentum), *others])
            back = self.term.observation.adjoint(self.residual)
            combine(source, [*self._extrapolated("signal", momentum), (-1.0, back)])
        signal, penalty, energy = self.step(source, beta / 2)
        signal = signal.reshape(source.shape)
        norm, moved = norm_and_distance(signal, self.now.signal)
        return Update(
            Shrinkage(self.term, source, beta / 2),
            signal,
            self.term.observation.forward(signal),
            float(penalty),
            moved,
            max(float(energy) - norm, 0.0),
        )

    def _start(self, start: Any) -> Update:
        if start is None:
            shape = (self.term.synthesis.shape[0], *self.term.layout[1:])
            start, self.start_signal = Zeros(self.term), np.zeros(shape, self.residual.dtype)
        if self.start_signal is None:
            return super()._start(start)
        return Update(start, self.start_signal, self.term.observation.forward(self.start_signal))


@dataclass(frozen=True)
class Shrinkage:
    """The coefficients prox(Aᴴ·source), computed on demand."""

    term: Term
    source: Array
    tau: float

    def __call__(self) -> Array:
        analysis = self.term.cast(self.term.synthesis.adjoint(self.source))
        out = np.empty_like(analysis)
        self.term.penalty.prox(analysis, self.tau, out)
        return out


@dataclass(frozen=True)
class Zeros:
    """Zero coefficients, made on demand."""

    term: Term

    def __call__(self) -> Array:
        return fitted(self.term, None)


def make_blocks(problem: Problem, etas: list[float], x0: Start, fuse: bool = False) -> list[Block]:
    """Return a block for each component, fused where that is wanted and possible."""
    data, blocks = np.empty_like(problem._data), []
    for term, eta, start in zip(problem._terms, etas, starting_parts(problem, x0), strict=True):
        frame, step = term.component.operator, None
        if fuse and term.balanced and eta == 2 and hasattr(frame, "fused"):
            step = frame.fused(term.component.penalty, term.channels, data.dtype)
        if step is None:
            identity = isinstance(term.linear, IdentityMap) and not term.balanced
            kind = IdentityBlock if fuse and identity and problem._terms[1:] == (term,) else Block
            blocks.append(kind(term, eta, data, start))
        else:
            blocks.append(FusedBlock(term, step, data, start, _known_signal(term, start, x0, data)))
    return blocks


def _known_signal(term: Term, start: Any, x0: Start, data: Array) -> Array | None:
    """Return the signal of `start`, if an earlier result holds it for the same frame."""
    if isinstance(x0, Result) and x0._signals:
        for earlier, x, signal in zip(
            x0.problem._terms, x0._coefficients, x0._signals, strict=True
        ):
            same = earlier.component.operator is term.component.operator
            if x is start and same and earlier.layout == term.layout and signal.dtype == data.dtype:
                return signal
    return None
