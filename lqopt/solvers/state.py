"""What an algorithm carries from one iteration to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.optimality import optimality


class Progress(NamedTuple):
    """What the loop records of one iteration.

    `residual` is ‖ΣAx − y‖², `imbalance` the rest of the misfit, `penalty` the sum of penalties,
    and `moved` the squared length of the step in the units of the data, Σλmax‖Δx‖². A run is not
    `ready` to end while its parameters still change. An algorithm that knows that it has `settled`
    need not wait for a short step.
    """

    residual: float
    penalty: float
    moved: float
    imbalance: float = 0.0
    ready: bool = True
    settled: bool = False

    def objective(self, beta: float) -> float:
        """Return the objective (11), or that of (2) if `beta` is 0."""
        return self.penalty + (self.residual + self.imbalance) / beta if beta else self.penalty


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The iterate of one run, as `Solver.initial_state` and `Solver.update` return it.

    It is a value: `update` leaves its state alone and returns another, made with `replace`. An
    algorithm that carries more, such as multipliers, subclasses it as a frozen dataclass.

    Attributes
    ----------
    problem : Problem
        What is being solved.
    x : list of numpy.ndarray
        The coefficients of each of the problem's `terms`.
    """

    problem: Problem
    x: Sequence[Array]

    def replace(self, *, shares: Sequence[Array] | None = None, **fields: Any) -> Self:
        """Return the state with other `fields`. `shares` that are at hand spare the operators."""
        state = replace(self, **fields)
        if "x" not in fields and "problem" not in fields and shares is None:
            shares = vars(self).get("shares")
        if shares is not None:
            vars(state)["shares"] = shares
        return state

    @cached_property
    def shares(self) -> Sequence[Array]:
        """Each component's share Aₖxₖ of the data."""
        return [term.linear.forward(x) for term, x in zip(self.problem.terms, self.x, strict=True)]

    @cached_property
    def residual(self) -> Array:
        """ΣAₖxₖ − y, which is the negative of `Result.residual`."""
        return sum(self.shares[1:], self.shares[0] - self.problem.data)

    @property
    def coefficients(self) -> Sequence[Array]:
        """The answer so far, which callbacks and the `Result` get. By default it is `x`."""
        return self.x

    @cached_property
    def _penalty(self) -> float:
        pairs = zip(self.problem.terms, self.coefficients, strict=True)
        return sum(term.value(x) for term, x in pairs)

    @cached_property
    def _parts(self) -> Progress:
        """The parts of the objective here."""
        terms = self.problem.terms
        imbalance = sum(term.imbalance(x) for term, x in zip(terms, self.x, strict=True))
        return Progress(squared_norm(self.residual), self._penalty, 0.0, imbalance)

    def _progress(self, before: Self) -> Progress:
        """Measure the iteration that led here."""
        return self._parts._replace(moved=self._distance(self.x, before.x))

    def _distance(self, these: Sequence[Array], those: Sequence[Array]) -> float:
        return sum(
            term.curvature * squared_distance(term.cast(this), term.cast(that))
            for term, this, that in zip(self.problem.terms, these, those, strict=True)
        )

    def _optimality(self, beta: float) -> Callable[[], float] | None:
        """Return a function that finds `Result.optimality`, or None if (11) is not the aim."""
        return partial(optimality, self.problem, self.coefficients, beta)

    def _edited(self, coefficients: list[Array]) -> Self:
        """Return the state after a caller has changed the coefficients between two steps."""
        return self.replace(x=coefficients)

    def _duals(self) -> tuple[Array, ...]:
        """Return what a later run of the same solver needs, beside the coefficients, to go on."""
        return ()

    def _resumed(self, duals: tuple[Array, ...]) -> Self:
        """Return this first state of a run, going on from the `_duals` of an earlier one."""
        return self


@dataclass(frozen=True, eq=False, repr=False)
class DescentState(State):
    """The state of a proximal gradient method.

    It holds each component's η, the `previous` point, and the `origin` of the step that led here,
    which momentum puts beyond that point.
    """

    eta: Sequence[float]
    previous: State | None = field(default=None, kw_only=True)
    origin: Sequence[Array] = field(default=(), kw_only=True)

    def ahead(self, momentum: float) -> Self:
        """Return the state at x + momentum·(x − previous x), which needs no operator."""
        if not momentum or self.previous is None:
            return self
        x, shares = (
            [now + momentum * (now - before) for now, before in zip(*pair, strict=True)]
            for pair in ((self.x, self.previous.x), (self.shares, self.previous.shares))
        )
        return self.replace(x=x, shares=shares, previous=None)

    def stepped(self, origin: State, **fields: Any) -> Self:
        """Return the state after a step from `origin`, which remembers this one's point."""
        previous = State(self.problem, self.x).replace(shares=self.shares)
        return self.replace(previous=previous, origin=origin.x, **fields)

    def _progress(self, before: Self) -> Progress:
        return self._parts._replace(moved=self._distance(self.x, self.origin or before.x))

    def _optimality(self, beta: float) -> Callable[[], float] | None:
        return partial(optimality, self.problem, self.x, beta, self.eta)

    def _edited(self, coefficients: list[Array]) -> Self:
        previous = self.previous and State(
            self.problem, shifted(self.previous.x, self.x, coefficients)
        )
        return self.replace(x=coefficients, previous=previous)


def shifted(parts: Sequence[Array], old: Sequence[Array], new: Sequence[Array]) -> list[Array]:
    """Return `parts`, moved as far as it is from `old` to `new`."""
    return [part + (b - a) for part, a, b in zip(parts, old, new, strict=True)]
