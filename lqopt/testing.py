"""Checks for the authors of penalties and operators. Each failure names a counterexample."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyproximal import ProxOperator

from lqopt.arrays import Array
from lqopt.operators.maps import LinearMap
from lqopt.operators.opaque import OpaqueMap, random_vector
from lqopt.operators.spectrum import attained_bounds
from lqopt.operators.structure import as_operator
from lqopt.penalties.base import Penalty

__all__ = ["check_operator", "check_penalty"]

_TAUS = (0.01, 0.1, 0.5, 1.0, 2.5, 7.0, 30.0)
_HALF_LINE = np.concatenate([np.linspace(0, 12, 601), np.geomspace(1e-4, 100, 200)])
_INPUTS_PER_LINE = 40


def check_penalty(
    penalty: ProxOperator,
    *,
    shape: int | tuple[int, ...] | None = None,
    taus: Sequence[float] = _TAUS,
    scale: float = 1.0,
    rtol: float = 1e-8,
    seed: int = 0,
) -> None:
    """Check that `prox` returns the global minimiser for the penalty's own value.

    The search is global. It lays dense grids along several lines through zero, takes inputs on the
    same lines, among them those on either side of each threshold, and compares each answer with all
    grid points, with all other answers and with its own close neighbours. It also checks that the
    input is left alone, and that the answer is finite and has its shape.

    Parameters
    ----------
    penalty : pyproximal.ProxOperator
        The penalty.
    shape : int or tuple of int, optional
        The shape of its input. By default that of its weights or `dims`, or else three entries.
    taus : sequence of float
        The steps to try.
    scale : float
        The unit of the inputs, which run from 10⁻⁴ to 100 times this.
    rtol : float
        How much better, relatively, another point's objective may be.
    seed : int
        Seeds the inputs.

    Raises
    ------
    AssertionError
        With the input, τ, the answer and a better point.
    """
    rng = np.random.default_rng(seed)
    shape = _natural_shape(penalty) if shape is None else tuple(np.atleast_1d(shape))
    directions = list(_directions(math.prod(shape), rng))
    line = scale * np.concatenate([-_HALF_LINE, _HALF_LINE])
    probe = _Probe(penalty, shape)
    grid = np.concatenate([np.outer(line, direction) for direction in directions])
    grid_values = np.array([probe.value(point) for point in grid])

    for tau in taus:
        inputs = [
            size * direction
            for direction in directions
            for size in (
                0.0,
                *rng.choice(line, _INPUTS_PER_LINE),
                *probe.edges(direction, tau, scale),
            )
        ]
        answers = np.array([probe.prox(x, tau) for x in inputs])
        answer_values = np.array([probe.value(z) for z in answers])
        for x, z, value in zip(inputs, answers, answer_values, strict=True):
            nearby = np.outer([1 - 1e-3, 1 + 1e-3], z)
            rivals = np.concatenate([grid, answers, nearby])
            values = np.concatenate([grid_values, answer_values, [*map(probe.value, nearby)]])
            objectives = tau * values + ((rivals - x) ** 2).sum(axis=1) / 2
            own, best = tau * value + ((z - x) ** 2).sum() / 2, np.argmin(objectives)
            if not own <= objectives[best] + rtol * (abs(objectives[best]) + x @ x):
                raise AssertionError(
                    f"prox({x}, tau={tau}) gave {z}, where τ·penalty + ½‖z − x‖² is {own:.9g}; "
                    f"but it is {objectives[best]:.9g} at {rivals[best] + 0.0}"
                )


def check_operator(operator: Any, *, seed: int = 0) -> None:
    """Check an operator's linearity and adjoint, and any ``spectral_bounds`` that it declares.

    It also checks that the input is left alone, and that batches give the same as single columns.
    Declared bounds are compared with a dense SVD if the operator is small, and otherwise with the
    extreme values that Lanczos' method finds.

    Parameters
    ----------
    operator
        A PyLops or SciPy operator, an array or a sparse matrix.
    seed : int
        Seeds the test vectors.

    Raises
    ------
    AssertionError
        With the numbers that disagree.
    """
    rng, operator = np.random.default_rng(seed), as_operator(operator)
    try:
        linear = OpaqueMap(operator)
    except ValueError as error:
        raise AssertionError(str(error)) from error
    rounding = 1e-4 if operator.dtype.char in "fF" else 1e-9
    sides = (
        ("matvec", operator.matvec, linear.forward, linear.shape[1], linear.complex_input),
        ("rmatvec", operator.rmatvec, linear.adjoint, linear.shape[0], linear.complex_output),
    )
    for name, plain, batched, size, is_complex in sides:
        a, b = (random_vector(rng, size, is_complex) for _ in range(2))
        handed = a.copy()
        images = [np.array(plain(vector)) for vector in (handed, b.copy(), 2 * a - 3 * b)]
        _require(np.array_equal(handed, a), f"{name} changed its input from {a} to {handed}")
        for what, got, expected in (
            ("is not linear at 2a − 3b", images[2], 2 * images[0] - 3 * images[1]),
            ("differs in a batch", batched(np.stack([a, b], axis=1))[:, 1], images[1]),
        ):
            _require(
                np.linalg.norm(got - expected) <= rounding * np.linalg.norm(expected),
                f"{name} {what}: it gave {got}, not {expected}",
            )
    for _ in range(3):
        fault = linear.fault(rng, rounding)
        _require(fault is None, f"{operator!r} fails, because {fault}")
    _check_declared_bounds(linear, rounding)


def _check_declared_bounds(linear: LinearMap, rounding: float) -> None:
    if (declared := linear.known) is None:
        return
    found, slack = attained_bounds(linear), rounding * declared.largest
    _require(
        found.largest <= declared.largest + slack,
        f"λmax is at least {found.largest:.9g}, above the declared {declared.largest:.9g}",
    )
    for name, gram in (("smallest", "AᴴA"), ("smallest_rows", "AAᴴ")):
        actual, claimed = getattr(found, name), getattr(declared, name)
        _require(
            actual >= claimed - slack,
            f"λmin({gram}) is at most {actual:.9g}, below the declared {claimed:.9g}",
        )


class _Probe:
    """Calls a penalty on flat points, and checks what comes back."""

    def __init__(self, penalty: ProxOperator, shape: tuple[int, ...]) -> None:
        self.penalty = penalty
        self.shape = shape if isinstance(penalty, Penalty) else (math.prod(shape),)

    def value(self, point: Array) -> float:
        value = self.penalty(point.reshape(self.shape).copy())
        if isinstance(value, bool | np.bool_):  # An indicator.
            return 0.0 if value else math.inf
        if math.isnan(value):
            raise AssertionError(f"the penalty of {point} is NaN")
        return float(value)

    def prox(self, point: Array, tau: float) -> Array:
        handed = point.reshape(self.shape).copy()
        answer = np.array(self.penalty.prox(handed, tau))
        if not np.array_equal(handed.ravel(), point):
            raise AssertionError(f"prox({point}, tau={tau}) changed its input to {handed}")
        if answer.shape != self.shape or not np.isfinite(answer).all():
            raise AssertionError(f"prox({point}, tau={tau}) gave {answer}")
        return answer.ravel()

    def edges(self, direction: Array, tau: float, scale: float) -> tuple[float, float]:
        """Return sizes just below and above the one from which the prox is not zero."""
        low, high = 1e-4 * scale, 100 * scale
        for _ in range(24):
            middle = math.sqrt(low * high)
            low, high = (
                (low, middle) if self.prox(middle * direction, tau).any() else (middle, high)
            )
        return low, high


def _natural_shape(penalty: ProxOperator) -> tuple[int, ...]:
    for name in ("dims", "support", "sign", "sigma"):
        setting = getattr(penalty, name, None)
        if name == "dims" and isinstance(setting, tuple):
            return setting
        if isinstance(setting, np.ndarray) and setting.ndim:
            return (*setting.shape, 3) if hasattr(penalty, "axis") else setting.shape
    return (3,)


def _directions(size: int, rng: np.random.Generator) -> Iterator[Array]:
    for axis in rng.choice(size, min(size, 2), replace=False):
        yield np.eye(1, size, axis)[0]
    yield random_vector(rng, size, is_complex=False)


def _require(condition: Any, message: str) -> None:
    if not condition:  # Not `assert`, which `python -O` would remove.
        raise AssertionError(message)
