"""`demix`: one call with nothing to tune."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from lqopt.penalties import Lq
from lqopt.penalties.entrywise import unconfined
from lqopt.problem import Problem
from lqopt.problem.model import Component, Model
from lqopt.restoration import Effort, check_effort
from lqopt.solvers.base import Solver
from lqopt.solvers.linear.stack import is_grouped
from lqopt.solvers.progress_bar import progress_bar
from lqopt.solvers.result import ConvergenceWarning, Result
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.tuning.answers import Answer, Request, answer
from lqopt.tuning.checks import doubts_about
from lqopt.tuning.pilot import BUDGETS

_PAPERS_Q = 0.5  # For a caller who asks for problem (11) but names no q.


def demix(
    y: ArrayLike,
    *operators: Any,
    names: Sequence[str] | None = None,
    noise: ArrayLike | None = None,
    mask: ArrayLike | None = None,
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
    progress: bool = False,
) -> Result:
    """Separate `y` into components, and find the weights, the noise and β from the data alone.

    What it chose is recorded in the result's ``choices``. An answer that fails one of its checks
    comes with a `ConvergenceWarning` that says what to try.

    Parameters
    ----------
    y : array_like
        The data, real or complex. A trailing axis that the operators lack holds channels.
    *operators
        The parts of the model. A `Component` or a `Model` keeps the kind, q and constraints of its
        penalties. A bare operator (of PyLops or SciPy, an array or a sparse matrix) stands for a
        component whose coefficients are sparse or compressible, under a prior that is learnt.
    names : sequence of str, optional
        The keys of the components in the result. By default their own, or ``x1``, ``x2``, …
    noise : float or array_like, optional
        The standard deviation of the noise in `y`, or one for each measurement.
    mask : array_like of bool, optional
        True where a measurement is missing. Its value in `y` has no effect, and may be NaN.
    joint : bool or sequence of bool, optional
        Whether the channels of a bare operator share their nonzeros, for all components or for
        each. By default both are tried.
    q : float or sequence of float, optional
        The exponent of the ℓq penalty of each bare operator, for all components or for each.
    weights : float or sequence of float, optional
        The factor on the penalty, for all components or for each.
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
    progress : bool
        Show a progress bar if the work lasts.

    Returns
    -------
    Result
        Its ``choices`` are the ``"solver"``, its ``"start"``, the ``"method"`` in a sentence,
        whether the answer ``"minimises"`` the objective of ``result.problem``, the ``"noise"``,
        ``"beta"``, any ``"doubts"``, and for each component ``"q"``, ``"weights"`` and ``"joint"``.

    Notes
    -----
    Where the penalties ask for sparse coefficients, a fit that needs no weights comes first. If it
    is not clearly sparse, and for every other penalty, the weights are those that best predict
    measurements that were held out.

    With only bare operators, a clearly sparse fit is itself the answer. With a penalty, or any of
    `q`, `weights`, `beta` and `solver`, the answer minimises (11); those four also give bare
    operators the penalty ``Lq(q)``, where q is 0.5 by default.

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
    if niter is not None and not (isinstance(niter, int | np.integer) and niter >= 0):
        raise ValueError(f"niter must be a whole number, at least 0, not {niter!r}")
    model, bare = _model(operators, names, q)
    problem = Problem(model, y, beta=beta, noise=noise, mask=mask)
    if balanced := [term.name for term in problem.terms if term.balanced]:
        raise ValueError(
            f"demix cannot weigh the balanced component {balanced[0]!r}; leave out balanced=True, "
            "or choose its weight with tuning.regularisation_path"
        )
    if x0 is not None:
        starting_coefficients(problem, x0)  # A start that does not fit is refused before any work.
    paper = any(option is not None for option in (q, weights, beta, solver))
    request = Request(
        problem,
        bare,
        [is_bare and not paper for is_bare in bare],
        _each(joint, "joint", len(model)),
        _checked_weights(_each(weights, "weights", len(model))),
        beta,
        solver,
        x0,
        BUDGETS[effort],
        {"niter": niter, "tol": tol, "show": show},
    )
    with progress_bar("demix", progress):
        found = answer(request)
    doubts = (*found.doubts, *doubts_about(found.result, found.noise, problem.noise, tol or 0.0))
    for doubt in doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return replace(found.result, choices=_choices(found) | {"doubts": doubts})


def _check_order(y: Any, operators: Sequence[Any]) -> None:
    """Name the two slips that a call invites."""
    if not operators:
        raise TypeError("demix needs at least one operator after y")
    last = operators[-1]
    if hasattr(y, "matvec") or (getattr(last, "ndim", 2) == 1 and getattr(y, "ndim", 1) == 2):
        raise TypeError("the data comes first, and then the operators: demix(y, A, B)")
    if isinstance(last, list | tuple) and any(len(getattr(a, "shape", ())) == 2 for a in last):
        raise TypeError("pass the operators one by one, not in a list: demix(y, *operators)")
    if any(isinstance(part, ProxOperator) for part in operators):
        raise TypeError("a penalty goes with its operator: demix(y, Component(operator, penalty))")


def _choices(found: Answer) -> dict[str, Any]:
    problem = found.result.problem
    penalties = [unconfined(component.penalty) for component in problem.model]
    return {
        "solver": found.result.conditions.solver,
        "start": found.start,
        "method": found.method,
        "minimises": found.minimises and found.result.converged,
        "noise": float(found.noise),
        "beta": problem.beta,
        "q": tuple(map(_exponent, penalties)),
        "weights": found.weights,
        "joint": tuple(map(is_grouped, problem.terms)),
    }


def _exponent(penalty: Any) -> float | None:
    """Return the q of a penalty, or None if it has none, or no weight."""
    if isinstance(penalty, ProxOperator) and hasattr(penalty, "penalty"):
        return _exponent(penalty.penalty)
    q = getattr(penalty, "q", None)
    return q if isinstance(q, float) and (q < 2 or np.any(penalty.sigma)) else None


def _each(value: Any, what: str, count: int) -> tuple[Any, ...] | None:
    """Return an option once for each component."""
    if value is None:
        return None
    values = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,) * count
    if len(values) != count:
        raise ValueError(f"{what} has {len(values)} values, but there are {count} operators")
    return values


def _checked_weights(weights: Sequence[Any] | None) -> Sequence[float] | None:
    if any(np.ndim(weight) for weight in weights or ()):
        raise ValueError("weights takes one number for each operator; give a Component for more")
    return weights and [float(Lq(1, weight).sigma) for weight in weights]


def _model(parts: Sequence[Any], names: Any, q: Any) -> tuple[Model, list[bool]]:
    """Return the model of all parts, and which of its components were bare operators."""
    items = [item for part in parts for item in (part if isinstance(part, Model) else [part])]
    bare = [not isinstance(item, Component) for item in items]
    if q is not None and not any(bare):
        raise ValueError("q is for bare operators; a Component has the q of its own penalty")
    qs = _each(q, "q", len(items)) or (_PAPERS_Q,) * len(items)
    components = [
        Component(item, Lq(power)) if is_bare else item
        for item, power, is_bare in zip(items, qs, bare, strict=True)
    ]
    if keys := _each(names, "names", len(items)):
        components = [replace(part, name=key) for part, key in zip(components, keys, strict=True)]
    return Model(components), bare
