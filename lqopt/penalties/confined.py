"""Penalties confined to a support or to a sign."""

import copy
from typing import Any

import numpy as np
import pyproximal
from numpy.typing import ArrayLike

from lqopt.accelerators.vectors import confine, confine_beside, reals, squared_distance
from lqopt.arrays import Array, as_inexact
from lqopt.penalties.analysis import Analysis
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step, spread
from lqopt.penalties.foreign import bind_penalty
from lqopt.penalties.scaled import scaled
from lqopt.penalties.schatten import Schatten
from lqopt.penalties.separable import GroupPenalty, SeparablePenalty
from lqopt.penalties.splitting import BoundSplits

_POSITIVE, _NEGATIVE = 1, 2


class Confined(Penalty):
    """A penalty whose coefficients are zero off a support, or keep to a sign.

    Parameters
    ----------
    penalty : pyproximal.ProxOperator, optional
        The penalty of the coefficients that are allowed. Without one they are free.
    support : array_like of bool, optional
        True where a coefficient may be nonzero.
    sign : int or array_like, optional
        1 where a coefficient may not be negative, −1 where it may not be positive, 0 for either.

    Notes
    -----
    The prox zeroes what is not allowed and then applies the prox of `penalty`. That is exact for
    every penalty that depends on magnitudes or on the norms of groups and does not fall as they
    grow. With `TV`, `Analysis`, `Schatten` or a sum, an inner iteration finds the prox instead. For
    other penalties it is a heuristic. In both cases no theorem is claimed.

    Examples
    --------
    >>> Confined(sign=1, support=[True, True, False]).prox([2.0, -3.0, 4.0], 1.0)
    array([2., 0., 0.])
    """

    def __init__(
        self,
        penalty: pyproximal.ProxOperator | None = None,
        *,
        support: ArrayLike | None = None,
        sign: ArrayLike | None = None,
    ) -> None:
        if penalty is not None and not isinstance(penalty, pyproximal.ProxOperator):
            raise TypeError(f"penalty must be a ProxOperator or None, not {type(penalty).__name__}")
        self.penalty = penalty
        self.support = None if support is None else _among(support, (0, 1), "support", bool)
        self.sign = None if sign is None else _among(sign, (-1, 0, 1), "sign", np.int8)
        l1: Any = penalty
        stock = type(l1) is pyproximal.L1 and l1.g is None and not callable(l1.sigma)
        by_magnitude = isinstance(penalty, SeparablePenalty | GroupPenalty | Confined)
        self.convex = penalty is None or stock or getattr(penalty, "convex", False)
        self.exact = penalty is None or stock or (by_magnitude and penalty.exact)

    def __call__(self, x: ArrayLike) -> float:
        values = as_inexact(x, "x")
        return self._alone(values).value(values)

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the minimiser of τ·penalty(z) + ‖z − x‖²/2 over the allowed z, as a new array."""
        values = np.asarray(as_inexact(x, "x"), order="C")
        return self._alone(values).trial(values, checked_step(tau))[0]  # type: ignore[arg-type]

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        inner = self.penalty and bind_penalty(self.penalty, shape, dtype, channels)
        if inner and (inner.iterative or isinstance(inner.penalty, Analysis | Schatten)):
            bare = Confined(support=self.support, sign=self.sign).bind(shape, dtype)
            return BoundSplits(self, shape, dtype, channels, [*inner.splits, *bare.splits])
        return _BoundConfined(self, self._allowed(shape, dtype), shape, inner)

    def _alone(self, x: Array) -> BoundPenalty:
        """Bind to `x`, in a form that also takes a τ for each entry."""
        if not isinstance(self.penalty, SeparablePenalty | GroupPenalty):
            return self.bind(x.shape, x.dtype)
        inner = BoundPenalty(self.penalty, x.shape)
        return _BoundConfined(self, self._allowed(x.shape, x.dtype), x.shape, inner)

    def _times(self, factor: float) -> Penalty:
        twin = copy.copy(self)
        twin.penalty = self.penalty and scaled(self.penalty, factor)
        return twin

    def _allowed(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Return the signs that each real number may take, as the kernels read them."""
        allowed = np.full(shape, _POSITIVE | _NEGATIVE, np.uint8)
        if self.sign is not None:
            if dtype.kind == "c":
                raise ValueError("complex coefficients have no sign to be confined to")
            sides = (self.sign >= 0) * np.uint8(_POSITIVE) | (self.sign <= 0) * np.uint8(_NEGATIVE)
            allowed &= spread(np.asarray(sides), shape, "sign")
        if self.support is not None:
            allowed *= spread(self.support, shape, "support")
        return np.repeat(allowed, 2) if dtype.kind == "c" else allowed.ravel()

    def __repr__(self) -> str:
        parts = [] if self.penalty is None else [repr(self.penalty)]
        for name, value in (("support", self.support), ("sign", self.sign)):
            if value is not None:
                parts.append(f"{name}=<array {value.shape}>" if value.ndim else f"{name}={value}")
        return f"Confined({', '.join(parts)})"


class _BoundConfined(BoundPenalty):
    def __init__(
        self, penalty: Confined, allowed: Array, shape: tuple[int, ...], inner: BoundPenalty | None
    ) -> None:
        super().__init__(penalty, shape)
        self.allowed, self.inner = allowed, inner

    def for_run(self) -> BoundPenalty:
        if self.inner is None or (inner := self.inner.for_run()) is self.inner:
            return self
        return _BoundConfined(self.penalty, self.allowed, self.shape, inner)

    def value(self, x: Array) -> float:
        flat = reals(x)
        if ((flat > 0) & (self.allowed & _POSITIVE == 0)).any():
            return np.inf
        if ((flat < 0) & (self.allowed & _NEGATIVE == 0)).any():
            return np.inf
        return 0.0 if self.inner is None else self.inner.value(x)

    def prox(self, x: Array, tau: float, out: Array) -> float:
        return self.descend(x, x, 0.0, tau, out)[0]

    def descend(
        self, x: Array, gradient: Array, alpha: float, tau: float, out: Array
    ) -> tuple[float, float]:
        if self.inner is None:
            return 0.0, confine(x, gradient, alpha, self.allowed, out)
        confined = np.empty_like(out)
        confine(x, gradient, alpha, self.allowed, confined)
        value = self.inner.prox(confined, tau, out)
        if not self.exact:
            confine(out, out, 0.0, self.allowed, out)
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
        if self.inner is None and alpha == 1:
            return 0.0, *confine_beside(x, share, y, self.allowed, residual, out)
        return super().descend_beside(x, share, y, residual, alpha, tau, out)

    def step_for(self, threshold: float) -> float | None:
        return np.inf if self.inner is None else self.inner.step_for(threshold)


def _among(values: ArrayLike, choices: tuple[int, ...], what: str, dtype: type) -> Array:
    array = np.asarray(values)
    if array.dtype != bool and not np.logical_or.reduce([array == c for c in choices]).all():
        raise ValueError(f"{what} may hold only the values {choices}")
    return array.astype(dtype)
