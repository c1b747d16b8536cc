"""`demix`: one call with nothing to tune."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.penalties import L2q, Lq
from lqopt.problem import Problem
from lqopt.problem.model import Component, Model
from lqopt.restoration import Effort, check_effort
from lqopt.solvers.base import Solver
from lqopt.solvers.irls import IRLS
from lqopt.solvers.result import ConvergenceWarning, Result
from lqopt.solvers.start import Start
from lqopt.tuning.pilot import EFFORTS, pilot, stated
from lqopt.tuning.weights import balanced_problem

_PAPERS_Q = 0.5  # For a caller who asks for problem (11) but names no q.


def demix(
    y: ArrayLike,
    *operators: Any,
    names: Sequence[str] | None = None,
    noise: float | None = None,
    joint: bool | Sequence[bool] | None = None,
    q: float | Sequence[float] | None = None,
    weights: float | Sequence[float] | None = None,
    beta: float | None = None,
    solver: Solver | None = None,
    x0: Start = None,
    effort: Effort = "normal",
    niter: int | None = None,
    tol: float | None = None,
    show: bool = False,
) -> Result:
    """Separate `y` into components that are each sparse under one of the `operators`.

    Whatever is not given is chosen from the data, and recorded in the result's ``choices``.

    Parameters
    ----------
    y : array_like
        The data, real or complex. A trailing axis that the operators lack holds channels.
    *operators
        One for each component, from its coefficients to the data: PyLops or SciPy operators, arrays
        or sparse matrices.
    names : sequence of str, optional
        The keys of the components in the result. By default ``x1``, ``x2``, …
    noise : float, optional
        The standard deviation of white noise in `y`.
    joint : bool or sequence of bool, optional
        Whether the channels share their nonzeros, for all components or for each. By default both
        are tried.
    q, weights : float or sequence of float, optional
        The exponent and the weight of the penalty in (11), for all components or for each.
    beta : float, optional
        β in (11). Weights that are not given then follow the paper, in that the last is 1.
    solver : Solver, optional
        What solves (11), such as ``ProximalBCD()``.
    x0 : Result or sequence of arrays, optional
        The start.
    effort : {"fast", "normal", "best"}
        How long to keep trying when no clearly sparse answer turns up. Easy problems take the same
        time at every effort.
    niter, tol, show
        As for `Solver.solve`.

    Returns
    -------
    Result
        Its ``choices`` are the ``"solver"``, the ``"start"``, the ``"noise"``, ``"beta"``, and for
        each component ``"q"``, ``"weights"`` and ``"joint"``.

    Notes
    -----
    A first fit learns the noise and each component's sparsity, mostly by `ExpectationPropagation`.
    By default that fit is the answer, and the weights and β are those of the ℓ0 problem with about
    the same thresholds. If any of `q`, `weights`, `beta` or `solver` is given, the answer instead
    minimises (11), by `IRLS` unless another solver is named. The first fit then supplies the start
    and the values that are missing, and q is 0.5 if it is one of them.

    Scaling `y` scales the answer, and scaling an operator rescales only its own coefficients.

    Examples
    --------
    >>> from lqopt import datasets
    >>> draw = datasets.separation(20, seed=0)
    >>> result = demix(draw.y, *draw.operators)
    >>> datasets.relative_error(draw.coefficients[0], result.coefficients["x1"]) < 1e-6
    True
    """
    _check_order(y, operators)
    check_effort(effort)
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be a solver such as ProximalBCD(), not {solver!r}")
    count = len(operators)
    qs, sigmas = _each(q, "q", count) or (_PAPERS_Q,) * count, _each(weights, "weights", count)
    problem = Problem(_model(operators, names, qs, sigmas), y, beta=beta, noise=noise)
    groupings = _groupings(problem, _each(joint, "joint", count))
    options: dict[str, Any] = {"niter": niter, "tol": tol, "show": show}

    if any(option is not None for option in (q, weights, beta, solver)):
        fit = pilot(groupings, x0, EFFORTS[effort], {"niter": None})
        problem = balanced_problem(fit.result.problem, fit.result, fit.noise, qs, sigmas, beta)
        solver = solver or IRLS(continuation=max(qs) >= 1 or x0 is not None)
        start = type(fit.solver).__name__ if x0 is None else "x0"
        result = solver.solve(problem, fit.result.coefficients if x0 is None else x0, **options)
    else:
        fit = pilot(groupings, x0, EFFORTS[effort], options)
        result, solver, start = stated(fit), fit.solver, fit.start
        if not result.converged and niter is None and not isinstance(solver, IRLS):
            # Descent ends where propagation wandered.
            solver, start = IRLS(continuation=None), type(solver).__name__
            result = solver.solve(result.problem, result.coefficients, **options)
        elif not result.converged:
            message = f"demix stopped after {result.iterations} iterations. {result.status.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return replace(result, choices=_choices(result.problem, solver, start, fit.noise))


def _check_order(y: Any, operators: Sequence[Any]) -> None:
    """Name the two slips that a call invites."""
    if not operators:
        raise TypeError("demix needs at least one operator after y")
    last = operators[-1]
    if hasattr(y, "matvec") or (getattr(last, "ndim", 2) == 1 and getattr(y, "ndim", 1) == 2):
        raise TypeError("the data comes first, and then the operators: demix(y, A, B)")
    if isinstance(last, list | tuple) and any(len(getattr(a, "shape", ())) == 2 for a in last):
        raise TypeError("pass the operators one by one, not in a list: demix(y, *operators)")


def _choices(problem: Problem, solver: Solver, start: str, noise: float) -> dict[str, Any]:
    penalties = [component.penalty for component in problem.model]
    return {
        "solver": type(solver).__name__,
        "start": start,
        "noise": noise,
        "beta": problem.beta,
        "q": tuple(penalty.q for penalty in penalties),
        "weights": tuple(penalty.sigma for penalty in penalties),
        "joint": tuple(isinstance(penalty, L2q) for penalty in penalties),
    }


def _each(value: Any, what: str, count: int) -> tuple[Any, ...] | None:
    """Return an option once for each component."""
    if value is None:
        return None
    values = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,) * count
    if len(values) != count:
        raise ValueError(f"{what} has {len(values)} values, but there are {count} operators")
    return values


def _model(
    operators: Sequence[Any], names: Any, qs: Sequence[float], sigmas: Sequence[float] | None
) -> Model:
    """Return a model with the values given, so that bad ones are refused before any work."""
    if any(np.ndim(sigma) for sigma in sigmas or ()):
        raise ValueError("weights takes one number for each operator; build a Problem for more")
    count = len(operators)
    keys = _each(names, "names", count) or (None,) * count
    rows = zip(operators, qs, sigmas or (1.0,) * count, keys, strict=True)
    return Model(Component(operator, Lq(q, sigma), name=key) for operator, q, sigma, key in rows)


def _groupings(problem: Problem, joint: Sequence[bool] | None) -> list[Problem]:
    """Return `problem` with each way of grouping its channels that is to be tried.

    The first fit reads nothing else from the penalties, and ignores β.
    """
    count = len(problem.names)
    together, apart = (True,) * count, (False,) * count
    groupings = [apart] if (problem.channels or 1) == 1 else [joint] if joint else [together, apart]
    return [
        problem._restated([(L2q if joined else Lq)(0) for joined in grouping], 1.0, problem.noise)
        for grouping in groupings
    ]
