"""The report on whether a convergence theorem covers a run."""

from dataclasses import dataclass

from lqopt.operators.bounds import SpectralBounds
from lqopt.penalties.base import describe
from lqopt.penalties.schatten import Schatten
from lqopt.problem import Problem, Term


class StepConditionError(ValueError):
    """A step size breaks the condition of its solver's convergence theorem."""


@dataclass(frozen=True)
class Inequality:
    """One condition, ``left > right`` or ``left ≥ right``, with its numbers."""

    component: str
    statement: str
    left: float
    right: float
    strict: bool = True

    @property
    def holds(self) -> bool:
        """Whether the numbers satisfy it."""
        return self.left > self.right if self.strict else self.left >= self.right

    def __str__(self) -> str:
        numbers = f"{self.left:.6g} {'>' if self.strict else '≥'} {self.right:.6g}"
        return (
            f"{self.component}: {self.statement}, {numbers}: {'holds' if self.holds else 'FAILS'}"
        )


@dataclass(frozen=True, repr=False)
class Conditions:
    """What is guaranteed for one solver on one problem. Print it to read the report.

    Attributes
    ----------
    solver : str
        The solver's name.
    theorem : str or None
        The result that applies if the inequalities hold, or None if there is none.
    claim : str
        What it guarantees, or why none applies.
    inequalities : tuple
        Each condition on the steps, with ``left``, ``right`` and ``holds``.
    bounds : dict of str to SpectralBounds
        The bounds behind those numbers, by component.
    remedy : str
        Steps that would satisfy the inequalities.
    """

    solver: str
    theorem: str | None
    claim: str
    inequalities: tuple[Inequality, ...] = ()
    bounds: dict[str, SpectralBounds] | None = None
    remedy: str = ""

    @property
    def violated(self) -> bool:
        """Whether a step breaks its inequality."""
        return not all(inequality.holds for inequality in self.inequalities)

    @property
    def satisfied(self) -> bool:
        """Whether a theorem applies and all its inequalities hold."""
        return self.theorem is not None and not self.violated

    def __repr__(self) -> str:
        if self.theorem is None:
            lines = [f"{self.solver}: no theorem applies. {self.claim}"]
        elif self.violated:
            lines = [f"{self.solver}: {self.theorem} is violated, so nothing is guaranteed."]
        else:
            lines = [f"{self.solver}: {self.theorem} is satisfied. {self.claim}"]
        lines += [f"  {inequality}" for inequality in self.inequalities]
        lines += [
            f"  {name}: λmax ≤ {bounds.largest:.6g} and λmin ≥ {bounds.smallest:.6g}, "
            f"from {bounds.source}"
            for name, bounds in (self.bounds or {}).items()
        ]
        if self.violated and self.remedy:
            lines.append(f"Use {self.remedy}, or leave the steps out to have them derived.")
        return "\n".join(lines)


def report(
    solver: object,
    problem: Problem,
    theorem: str | None,
    claim: str,
    inequalities: list[Inequality],
    remedy: str = "",
) -> Conditions:
    """Assemble a report, withdrawing the theorem if a prox is not exact: all of them assume it."""
    if inexact := [term for term in problem.terms if not term.exact]:
        theorem = None
        claim = " ".join([*map(_doubt, inexact), "So nothing is guaranteed."])
    if any(term.penalty.iterative for term in problem.terms) or problem.weights is not None:
        misfit = "‖ΣAx − y‖²" if problem.weights is None else "‖weights·(ΣAx − y)‖²"
        penalties = " + ".join(
            f"[{describe(term.component.penalty)}]({term.name})" for term in problem.terms
        )
        claim += f" The objective, with no relaxation, is {misfit}/β + {penalties}."
    bounds = {term.name: term.bounds for term in problem.terms}
    return Conditions(type(solver).__name__, theorem, claim, tuple(inequalities), bounds, remedy)


def require_unconstrained(solver: object, problem: Problem) -> None:
    """Refuse what a solver that reads nothing but sparsity from the penalties would ignore."""
    for term in problem.terms:
        plain = all(split.linear is None for split in term.penalty.splits)
        if term.penalty.constrained or not plain or isinstance(term.penalty.penalty, Schatten):
            raise ValueError(
                f"{type(solver).__name__} looks only for sparse coefficients, and would ignore the "
                f"{describe(term.component.penalty)} of component {term.name!r}; use demix, "
                "SplitBregman or ProximalBCD"
            )


def _doubt(term: Term) -> str:
    """Say why a component's prox is not trusted."""
    if term.penalty.iterative:
        return f"An inner iteration finds the prox of {term.name!r}, so it is not an exact prox."
    return (
        f"The shrinkage of {term.name!r} is not an exact prox, as far as lqopt knows; if it passes "
        "lqopt.testing.check_penalty, set its attribute exact to True."
    )
