"""What all of lqopt's penalties share."""

import copy
import math
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from lqopt.accelerators.vectors import combine, squared_distance
from lqopt.arrays import Array, as_inexact

if TYPE_CHECKING:
    from lqopt.operators.maps import LinearMap


class Penalty(ProxOperator):
    """The base of every penalty in lqopt: a PyProximal operator that takes arrays of any shape.

    A subclass defines ``__call__(x)``, the value, and ``prox(x, tau)``, which returns the minimiser
    of τ·penalty(z) + ‖z − x‖²/2 as a new array. Both get the coefficients in their own shape, with
    any channel axis last. ``c * penalty`` is c times as heavy, and ``penalty + other`` is the sum.

    Attributes
    ----------
    convex : bool
        Whether the penalty is convex. If not, what rests on Moreau's identity is refused.
    exact : bool
        Whether `prox` is known to return a global minimiser. Only then is a convergence theorem
        claimed. Set it once `testing.check_penalty` passes.
    """

    # Defaults on the class, so that a subclass need not call `__init__`.
    Op = None
    hasgrad = False
    sigmame = 1.0
    convex = False
    exact = False
    #: Whether the penalty is proportional to its attribute `sigma`.
    _weighted = False
    __array_ufunc__ = None  # NumPy's scalars then leave ``c * penalty`` to `__rmul__`.

    def __init__(self, *_: Any, **__: Any) -> None:
        pass

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Return the minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        raise NotImplementedError(f"{type(self).__name__} must define prox(x, tau)")

    def prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        """Return the prox of `x` and the penalty there. Override it if one pass gives both."""
        shrunk = self.prox(x, tau)
        return shrunk, as_cost(self(shrunk))

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> "BoundPenalty":
        """Prepare for the coefficients of one component, checking that they fit."""
        return BoundPenalty(self, shape)

    def __mul__(self, factor: Any) -> "Penalty":
        if not isinstance(factor, Real) or not 0 < float(factor) < math.inf:
            raise ValueError(f"a penalty can be multiplied by a positive number, not by {factor!r}")
        return self._times(float(factor))

    def __rmul__(self, factor: Any) -> Any:
        return self.chain(factor) if isinstance(factor, ProxOperator) else self * factor

    postcomposition = __mul__

    def __add__(self, other: Any) -> Any:
        from lqopt.penalties.sums import Sum

        return Sum(self, other) if isinstance(other, ProxOperator) else self.affine_addition(other)

    def __radd__(self, other: Any) -> Any:
        return self if isinstance(other, int) and other == 0 else self + other  # For `sum`.

    def _times(self, factor: float) -> "Penalty":
        """Return the multiple. One with a weight keeps its class, and so its fast paths."""
        from lqopt.penalties.scaled import Scaled

        if not self._weighted:
            return Scaled(self, factor)
        twin = copy.copy(self)
        twin.sigma = factor * self.sigma
        return twin

    def proxdual(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Return the prox of the convex conjugate."""
        self._require_convex("proxdual")
        return super().proxdual(x, tau, **kwargs)

    def grad(self, x: Array) -> Array:
        """Return the gradient of the Moreau envelope."""
        self._require_convex("grad")
        return super().grad(x)

    @property
    def H(self) -> ProxOperator:
        """The convex conjugate."""
        self._require_convex("H")
        return self._adjoint()

    def _require_convex(self, what: str) -> None:
        if not self.convex:
            raise NotImplementedError(f"{what} needs a convex penalty, and {self!r} is not convex")

    def __repr__(self) -> str:
        settings = (
            f"{name}=<array {value.shape}>"
            if isinstance(value, np.ndarray)
            else f"{name}={value!r}"
            for name, value in vars(self).items()
            if not name.startswith("_") and name != "exact" and value is not None
        )
        return f"{type(self).__name__}({', '.join(settings)})"


class Split(NamedTuple):
    """One addend g(Dx) of a penalty, for methods that give Dx a variable of its own.

    `linear` is D, or None for the identity, and `penalty` is g, bound to the shape of Dx.
    """

    linear: "LinearMap | None"
    penalty: "BoundPenalty"


class BoundPenalty:
    """A penalty as a solver uses it: on contiguous arrays that it reads as having `shape`.

    Attributes
    ----------
    convex, exact : bool
        As for `Penalty`.
    heuristic : bool
        Whether the prox is a rule of thumb, so that the value says nothing about progress.
    iterative : bool
        Whether the prox is found by an inner iteration.
    """

    iterative = False

    def __init__(self, penalty: Any, shape: tuple[int, ...]) -> None:
        self.penalty = penalty
        self.shape = shape
        self.convex = bool(getattr(penalty, "convex", False))
        self.exact = bool(getattr(penalty, "exact", False))
        self.heuristic = not self.exact

    @property
    def splits(self) -> list[Split]:
        """The penalty as a sum of g(Dx), in which no g needs an inner iteration."""
        return [Split(None, self)]

    @cached_property
    def constrained(self) -> bool:
        """Whether some coefficients are ruled out, as far as two huge ones show."""
        huge = np.linspace(1e15, 2e15, math.prod(self.shape))
        with np.errstate(all="ignore"):
            return math.inf in (self.value(huge), self.value(-huge))

    def for_run(self) -> "BoundPenalty":
        """Return this penalty, or a copy for one run if its prox remembers earlier calls."""
        return self

    def trial(self, x: Array, tau: float) -> tuple[Array, float]:
        """Return the prox of `x` and how far off it may be, and remember nothing of the call."""
        out = np.empty_like(x)
        self.prox(x.copy(), tau, out)
        return out, 0.0

    def value(self, x: Array) -> float:
        """Return the penalty of `x`."""
        return as_cost(self.penalty(x.reshape(self.shape)))

    def prox(self, x: Array, tau: float, out: Array) -> float:
        """Write the prox of `x` to `out`, and return its penalty. `x` may be overwritten."""
        shrunk, value = self.penalty.prox_and_value(x.reshape(self.shape), tau)
        out[...] = np.reshape(shrunk, out.shape)
        return 0.0 if value == math.inf else value  # A projection is feasible but for rounding.

    def descend(
        self, x: Array, gradient: Array, alpha: float, tau: float, out: Array
    ) -> tuple[float, float]:
        """Write the prox of ``x - alpha * gradient`` to `out`; return its penalty, ‖out − x‖²."""
        value = self.prox(x - alpha * gradient, tau, out)
        return value, squared_distance(out, x)

    def descend_beside(
        self,
        x: Array,
        share: Array,
        y: Array,
        residual: Array,
        alpha: float,
        tau: float,
        out: Array,
    ) -> tuple[float, float, float]:
        """Descend along ``x + share - y``, as the coefficients of an identity do.

        ``out + share - y`` is left in `residual`, and its squared norm is the third result.
        """
        combine(residual, [(1.0, x), (1.0, share), (-1.0, y)])
        value, moved = self.descend(x, residual, alpha, tau, out)
        return value, moved, combine(residual, [(1.0, share), (1.0, out), (-1.0, y)])

    def step_for(self, threshold: float) -> float | None:
        """Return the τ at which a typical entry has this threshold, if a formula gives it."""
        return None


def describe(penalty: ProxOperator) -> str:
    """Return the repr of a penalty, or the name of its class if it has none."""
    text = repr(penalty)
    return type(penalty).__name__ if text.startswith("<") else text


def as_cost(value: Any) -> float:
    """Return the value of a penalty as a number. An indicator says whether x is feasible."""
    if isinstance(value, bool | np.bool_):
        return 0.0 if value else math.inf
    return float(np.real(value))


class BoundOnCall(Penalty):
    """A penalty that does its work in `bind`. On its own, it binds to each input."""

    def __call__(self, x: ArrayLike) -> float:
        values = np.asarray(as_inexact(x, "x"), order="C")
        return self.bind(values.shape, values.dtype).value(values)

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        values, step = np.asarray(as_inexact(x, "x"), order="C"), checked_step(tau)
        if isinstance(step, np.ndarray):
            raise ValueError(f"{type(self).__name__} takes one tau for all entries")
        return self.bind(values.shape, values.dtype).trial(values, step)[0]


def checked_step(tau: ArrayLike) -> float | Array:
    """Return `tau` as a float or an array of floats, all positive."""
    steps = np.asarray(tau, float)
    if not ((steps > 0) & (steps < np.inf)).all():
        raise ValueError(f"tau must be positive and finite, not {tau!r}")
    return steps.item() if steps.size == 1 else steps


def checked_weights(sigma: ArrayLike) -> float | Array:
    """Return `sigma` as a float or a private array of floats, none negative."""
    weights = np.array(sigma)
    if weights.dtype.kind not in "biuf":
        raise TypeError(f"sigma must be a real number or an array of them, not {sigma!r}")
    weights = weights.astype(np.float32 if weights.dtype == np.float32 else float, copy=False)
    valid = (weights >= 0) & (weights < np.inf)
    if not valid.all():
        raise ValueError(f"sigma must be finite and not negative, but holds {weights[~valid][0]}")
    return float(weights) if weights.ndim == 0 else weights


def spread(values: Array, shape: tuple[int, ...], what: str) -> Array:
    """Return a view of `values` with one for each entry of `shape`.

    They may broadcast as in NumPy, be flat where `shape` is not or the reverse, or leave out a
    trailing channel axis.
    """
    if values.ndim <= len(shape) and all(
        have in (1, want) for have, want in zip(values.shape[::-1], shape[::-1], strict=False)
    ):
        return np.broadcast_to(values, shape)
    for part, channels in ((shape, ()), (shape[:-1], (1,))):
        flat = 1 in (values.ndim, len(part))
        if values.shape == part or (flat and values.size == np.prod(part)):
            return np.broadcast_to(values.reshape(part + channels), shape)
    raise ValueError(f"{what} has shape {values.shape}, which does not fit shape {shape}")
