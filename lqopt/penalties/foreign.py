"""PyProximal's own penalties, and anyone else's, made ready for a solver."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyproximal

from lqopt.arrays import Array
from lqopt.operators.spectrum import spectral_bounds
from lqopt.penalties.base import BoundPenalty, Penalty, as_cost

#: The stock classes whose prox is a global minimiser, with the settings for which it is. No other
#: is trusted, and the tests put each of these through `check_penalty`.
EXACT: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(["Box", "Euclidean", "EuclideanBall", "HalfSpace"], lambda _: True),
    **dict.fromkeys(["HuberCircular", "L1", "L21", "ETP", "Geman", "Log"], lambda _: True),
    "L0Ball": lambda ball: ball.radius >= 1,
    "L2": lambda l2: l2.Op is None,
    "Nuclear": lambda nuclear: np.ndim(nuclear.sigma) == 0,
}
_BISECTED = 1e-5  # How near their sets the projections that PyProximal finds by bisection come.
_NONCONVEX = {"ETP", "Geman", "Log", "L0Ball"}
_TAKE_COMPLEX = {"Euclidean", "EuclideanBall", "HuberCircular", "L0Ball", "L1", "L21"}
#: PyProximal's wrappers of a penalty `f`, and when their formula keeps an exact prox exact.
WRAPPERS: dict[str, Callable[[Any], bool]] = {
    "_PostcompositionOperator": lambda wrapper: wrapper.sigma > 0,
    "_PrecompositionOperator": lambda wrapper: wrapper.a != 0,
    "_SumOperator": lambda _: True,
    "Orthogonal": lambda wrapper: _is_orthogonal(wrapper),
    **dict.fromkeys(["_ChainOperator", "_AdjointOperator"], lambda _: False),
}


def bind_penalty(
    penalty: pyproximal.ProxOperator,
    shape: tuple[int, ...],
    dtype: np.dtype,
    channels: int | None = None,
) -> BoundPenalty:
    """Prepare any penalty for coefficients of this shape and dtype."""
    if isinstance(penalty, Penalty):
        return penalty.bind(shape, dtype, channels)
    return _BoundForeign(penalty, shape, dtype, channels)


class _BoundForeign(BoundPenalty):
    """Hands the penalty flat arrays, which is all that PyProximal promises to take.

    A setting that is a function of the number of calls is held at its first value, except in a run,
    which counts from the start on a copy of its own.
    """

    def __init__(
        self,
        penalty: Any,
        shape: tuple[int, ...],
        dtype: np.dtype,
        channels: int | None,
        running: bool = False,
    ) -> None:
        super().__init__(penalty, shape)
        self.dtype, self.channels, self.heuristic = dtype, channels, False
        kind = type(penalty).__name__ if type(penalty).__module__.startswith("pyproximal.") else ""
        self.operator = penalty
        self.scheduled = hasattr(penalty, "count") and any(
            callable(getattr(penalty, name, None)) for name in ("sigma", "radius", "niter")
        )
        if self.scheduled:
            self.operator = _restarted(penalty, running)
            self.heuristic, trusted, convex = True, False, False
        elif kind in WRAPPERS:
            trusted, convex = self._unwrap(WRAPPERS[kind](penalty), running)
        else:
            trusted = kind in EXACT and EXACT[kind](penalty)
            trusted &= dtype.kind != "c" or kind in _TAKE_COMPLEX
            convex = trusted and kind not in _NONCONVEX
        self.exact = bool(getattr(penalty, "exact", trusted))  # The user's word comes first.
        self.convex = bool(getattr(penalty, "convex", convex))
        # These group channel first, and the coefficients are stored channel last.
        grouping = isinstance(penalty, pyproximal.L21 | pyproximal.L10Ball)
        self.transposed = grouping and penalty.ndim == channels
        self.pieces = 1
        if (fault := self._fault()) and channels:  # It may have been made for one channel.
            self.transposed, self.pieces = True, channels
            fault = self._fault()
        if fault:
            raise ValueError(
                f"{type(penalty).__name__} cannot take coefficients of shape {shape}: {fault}"
            )

    @cached_property
    def constrained(self) -> bool:
        value = self.operator(self._flat(np.zeros(self.shape, self.dtype))[0])
        return isinstance(value, bool | np.bool_) or super().constrained

    def for_run(self) -> BoundPenalty:
        if not self.scheduled:
            return self
        return _BoundForeign(self.penalty, self.shape, self.dtype, self.channels, running=True)

    def trial(self, x: Array, tau: float) -> tuple[Array, float]:
        return BoundPenalty.trial(copy.deepcopy(self) if self.scheduled else self, x, tau)

    def value(self, x: Array) -> float:
        return sum(map(self._value, self._flat(x)))

    def prox(self, x: Array, tau: float, out: Array) -> float:
        shrunk = np.array([np.ravel(self.operator.prox(row, tau)) for row in self._flat(x)])
        out[...] = (
            shrunk.reshape(self.channels or 1, -1).T if self.transposed else shrunk
        ).reshape(out.shape)
        value = sum(as_cost(self.operator(row)) for row in shrunk)
        # A projection is feasible, even if rounding makes the indicator's own test fail.
        return 0.0 if value == math.inf else value

    def _value(self, x: Array) -> float:
        value = as_cost(self.operator(x))
        if value < math.inf:
            return value
        nearest = np.ravel(self.operator.prox(x.copy(), 1.0))
        rounding = max(np.finfo(x.dtype).eps ** 0.5, _BISECTED * (not self.exact)) * np.linalg.norm(
            x
        )
        return 0.0 if np.linalg.norm(nearest - x) <= rounding else value

    def _flat(self, x: Array) -> Array:
        """Return a row for each call of the penalty."""
        arranged = x.reshape(-1, self.channels or 1).T if self.transposed else x
        return np.ascontiguousarray(arranged).reshape(self.pieces, -1)

    def _fault(self) -> str | None:
        """Say why the value of an array of this size cannot be had, if it cannot."""
        try:
            with np.errstate(all="ignore"):
                self.operator(self._flat(np.ones(self.shape, self.dtype))[0])
        except ValueError as error:
            return str(error)
        return None

    def _unwrap(self, sound: bool, running: bool) -> tuple[bool, bool]:
        """Bind the penalties inside a wrapper. Return whether the whole is exact, and convex."""
        wrapper = self.operator = copy.copy(self.penalty)
        layout = self.shape, self.dtype, self.channels
        if hasattr(wrapper, "Q"):
            layout = tuple(map(int, wrapper.Q.dimsd)), self.dtype, None
        for name in ("g", "f"):
            if hasattr(wrapper, name):
                inner = bind_penalty(getattr(wrapper, name), *layout)
                run = inner.for_run()
                self.scheduled |= run is not inner
                setattr(wrapper, name, _Flat(run if running else inner))
        if hasattr(wrapper, "g"):  # A chain has no value of its own.
            self.operator = _Chain(wrapper.f, wrapper.g)
        self.heuristic = inner.heuristic or not sound
        return sound and inner.exact, sound and inner.convex


class _Flat(pyproximal.ProxOperator):
    """A bound penalty as one of PyProximal's wrappers expects it."""

    def __init__(self, bound: BoundPenalty) -> None:
        super().__init__()
        self.bound = bound

    def __call__(self, x: Array) -> float:
        return self.bound.value(np.ascontiguousarray(x))

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        out = np.empty(x.shape, x.dtype)
        self.bound.prox(x.copy(), tau, out)
        return out


class _Chain:
    """One prox after another. Its value is the sum of the two that it stands for."""

    def __init__(self, first: _Flat, second: _Flat) -> None:
        self.first, self.second = first, second

    def __call__(self, x: Array) -> float:
        return self.first(x) + self.second(x)

    def prox(self, x: Array, tau: float) -> Array:
        return self.second.prox(self.first.prox(x, tau), tau)


def _restarted(penalty: Any, running: bool) -> Any:
    twin = copy.deepcopy(penalty)
    twin.count = 0
    for name in ("sigma", "radius", "niter"):
        if callable(schedule := getattr(penalty, name, None)):
            setattr(twin, name, schedule if running else schedule(1))
    return twin


def _is_orthogonal(wrapper: Any) -> bool:
    bounds, gain = spectral_bounds(wrapper.Q), wrapper.alpha if wrapper.partial else 1
    tight = bounds.tight_rows and (wrapper.partial or bounds.tight_columns)
    return tight and math.isclose(bounds.largest, gain, rel_tol=1e-9)
