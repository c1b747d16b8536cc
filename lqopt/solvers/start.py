"""Starting points as users give them, turned into one array for each component."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact, require_finite
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.result import Result

Start = Result | Sequence[ArrayLike | None] | Mapping[str, ArrayLike] | Array | None


class Checked(list[Array]):
    """A start that fits its `problem`. Those parts that are `blank` were given as None."""

    problem: Problem
    blank: list[bool]


def starting_coefficients(problem: Problem, x0: Start) -> Checked:
    """Return `x0` as arrays in the solvers' layout, which are not the caller's own."""
    if isinstance(x0, Checked) and x0.problem is problem:
        return x0
    parts = _parts(problem, x0)
    start = Checked(map(_fitted, problem.terms, parts))
    start.problem, start.blank = problem, [part is None for part in parts]
    return start


def _parts(problem: Problem, x0: Start) -> list[Any]:
    """Return what `x0` gives for each component, unchecked. None stands for zeros."""
    names = problem.names
    if x0 is None:
        return [None] * len(names)
    if isinstance(x0, Result):
        earlier, parts = x0.problem.names, list(x0._coefficients)
        if set(earlier) == set(names):
            return [parts[earlier.index(name)] for name in names]
    elif isinstance(x0, Mapping):
        if unknown := set(x0) - set(names):
            raise ValueError(f"x0 names {sorted(unknown)}, but the components are {names}")
        return [x0.get(name) for name in names]
    elif isinstance(x0, np.ndarray) and (x0.ndim == 1 or len(names) == 1):
        return list(unstacked(problem, x0, "x0"))
    else:
        parts = list(x0)  # type: ignore[arg-type]
    if len(parts) != len(names):
        raise ValueError(
            f"x0 has {len(parts)} parts, but there are {len(names)} components, {names}"
        )
    return parts


def _fitted(term: Term, part: Any) -> Array:
    """Return a checked copy of one component's starting coefficients."""
    if part is None:
        return np.zeros(term.layout, term.dtype)
    what = f"x0 for component {term.name!r}"
    x = as_inexact(part, what)
    if x.squeeze().shape not in {
        _squeezed(term.shape),
        _squeezed(term.layout),
        _squeezed((np.prod(term.layout),)),
    }:
        raise ValueError(
            f"{what} has shape {x.shape}, but its coefficients have shape {term.shape}"
        )
    require_finite(x, what)
    if term.dtype.kind != "c" and x.dtype.kind == "c" and x.imag.any():
        raise ValueError(f"{what} is complex, but its coefficients are real")
    return term.cast(x).reshape(term.layout).copy()


def unstacked(problem: Problem, x: Array, what: str) -> list[Array]:
    """Cut stacked flat coefficients into a view for each component."""
    *edges, total = accumulate(int(np.prod(term.layout)) for term in problem.terms)
    if np.size(x) != total:
        raise ValueError(f"{what} has {np.size(x)} entries, but the components have {total} in all")
    return np.split(np.ravel(x), edges)


def _squeezed(shape: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(int(n) for n in shape if n != 1)
