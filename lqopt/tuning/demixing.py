"""`demix`: one call with nothing to tune."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lqopt.model import Component, Model
from lqopt.penalties import L2q, Lq
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.irls import IRLS
from lqopt.solvers.result import Result
from lqopt.solvers.stack import joins_channels
from lqopt.solvers.start import Start
from lqopt.tuning.pilot import SEARCH_ROUNDS, pilot
from lqopt.tuning.variants import restated
from lqopt.tuning.weights import balance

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
    effort: Literal["fast", "normal", "best"] = "normal",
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
    if not operators:
        raise TypeError("demix needs at least one operator after y")
    if effort not in SEARCH_ROUNDS:
        raise ValueError(f"effort must be 'fast', 'normal' or 'best', not {effort!r}")
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be a solver such as ProximalBCD(), not {solver!r}")
    count = len(operators)
    minimise = any(option is not None for option in (q, weights, beta, solver))
    qs = _each(q, "q", count) or (_PAPERS_Q if minimise else 0.0,) * count
    given = _each(weights, "weights", count)
    _penalties(qs, given or (1.0,) * count, (False,) * count)  # Refuses bad values before any work.
    problem = Problem(_model(operators, names), y, beta=beta, noise=noise)
    if beta is None:
        vars(problem)["beta"] = 1.0  # The first fit ignores it, and deriving one takes time.

    options = {"niter": niter, "tol": tol, "show": show}
    first = {"niter": None, "tol": None, "show": False} if minimise else options
    fit = pilot(_groupings(problem, _each(joint, "joint", count)), x0, effort, warn=False, **first)
    result, start = fit.result, fit.start
    joined = tuple(
        problem.channels is not None and joins_channels(t) for t in result.problem._terms
    )
    sigmas, suited = balance(result, fit.noise, qs, given)
    final = restated(problem, _penalties(qs, sigmas, joined), beta or suited)

    if minimise or (not result.converged and niter is None):
        solver = solver or IRLS(continuation=max(qs) >= 1)
        own = minimise and x0 is not None
        start = "x0" if own else type(fit.solver).__name__
        result = solver.solve(final, x0 if own else list(result.coefficients.values()), **options)
    else:
        solver, result = fit.solver, replace(result, problem=final, beta=final.beta)
    choices = {"solver": solver, "start": start, "noise": fit.noise, "beta": final.beta}
    choices |= {"q": tuple(map(float, qs)), "weights": sigmas, "joint": joined}
    return replace(result, choices=choices)


def _each(value: Any, what: str, count: int) -> tuple[Any, ...] | None:
    """Return an option once for each component."""
    if value is None:
        return None
    values = (value,) * count if np.ndim(value) == 0 else tuple(value)
    if len(values) != count:
        raise ValueError(f"{what} has {len(values)} values, but there are {count} operators")
    return values


def _model(operators: Sequence[Any], names: Sequence[str] | None) -> Model:
    keys = _each(names, "names", len(operators)) or (None,) * len(operators)
    return Model(Component(op, Lq(0), name=key) for op, key in zip(operators, keys, strict=True))


def _penalties(qs: Sequence[float], sigmas: Sequence[float], joint: Sequence[bool]) -> list[Any]:
    rows = zip(qs, sigmas, joint, strict=True)
    return [(L2q if grouped else Lq)(q, sigma) for q, sigma, grouped in rows]


def _groupings(problem: Problem, joint: Sequence[bool] | None) -> list[Problem]:
    """Return `problem` with each way of grouping its channels that is to be tried."""
    count = len(problem.names)
    if (problem.channels or 1) == 1:
        return [problem]
    problems = []
    for grouping in [joint] if joint else [(True,) * count, (False,) * count]:
        variant = restated(problem, _penalties((0,) * count, (1,) * count, grouping), problem.beta)
        vars(variant)["noise"] = problem.noise
        problems.append(variant)
    return problems
