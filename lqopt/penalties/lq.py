"""The ℓq penalty of equations (6)–(9), and its group version from Theorem 3."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.accelerators.prox import shrink_beside, shrink_by_newton, shrink_groups
from lqopt.accelerators.shrink import shrink_law, unit_threshold
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN, reals, summed
from lqopt.arrays import Array, as_inexact, real_dtype
from lqopt.penalties.base import BoundPenalty, checked_step, spread
from lqopt.penalties.separable import GroupPenalty, SeparablePenalty


class Lq(SeparablePenalty):
    """The penalty σ·Σ\\|xᵢ\\|^q, on real or complex arrays of any shape.

    Parameters
    ----------
    q : float
        The exponent, from 0 (the number of nonzeros) to 2. Below 1 the penalty is not convex.
    sigma : float or array_like
        The weight, or one for each entry. A weight of 0 leaves its entry free.

    Notes
    -----
    ``prox(x, tau)`` is the global minimiser in the paper's equation (6), with η = 1/(τσ). For q < 1
    it is zero up to `threshold` and jumps there; a tie goes to zero. The phase of a complex entry
    is kept.

    Examples
    --------
    >>> Lq(0).prox([0.5, -2.0], 0.5)
    array([ 0., -2.])
    """

    q: float
    exact, _fused_rule = True, "lq"

    def __init__(self, q: float, sigma: ArrayLike = 1.0) -> None:
        if not isinstance(q, Real) or not 0 <= float(q) <= 2:
            raise ValueError(f"q must be a number from 0 to 2, not {q!r}")
        self.q = float(q)
        super().__init__(sigma)

    @property
    def convex(self) -> bool:  # type: ignore[override]
        """Whether q ≥ 1."""
        return self.q >= 1

    def threshold(self, tau: float) -> float | Array:
        """Return the magnitude up to which ``prox(x, tau)`` is zero, for each weight."""
        steps = checked_step(tau) * self.sigma
        return 0 * steps if self.q > 1 else unit_threshold(self.q) * steps ** (1 / (2 - self.q))

    def value(self, t: Array) -> Array:
        """Return t^q, which is 0 at t = 0 for every q."""
        return np.sign(t) if self.q == 0 else t**self.q

    def shrink(self, t: Array, tau: float | Array) -> Array:
        """Return the scalar prox of magnitudes, without the weights."""
        if self.q == 0:
            return np.where(t > np.sqrt(2 * tau), t, 0.0)
        if self.q == 1:
            return np.maximum(t - tau, 0.0)
        if self.q == 2:
            return t / (1 + 2 * tau)
        sizes, steps, out = (
            np.ravel(t).astype(float),
            np.full(t.shape, tau, float),
            np.empty(t.size),
        )
        unit = unit_threshold(self.q) if self.q < 1 else 0.0
        in_slices(shrink_by_newton, t.size, sizes, steps.ravel(), self.q, unit, out, grain=2048)
        return out.reshape(t.shape)

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the global minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        values = as_inexact(x, "x")
        compiled = CompiledLq.build(self, values.shape, 1, values.dtype)
        shrunk = compiled.applied(values, checked_step(tau)) if compiled else None
        return super().prox(values, tau) if shrunk is None else shrunk

    def grouped(self, *, dims: tuple[int, ...] | None = None, axis: int = -1) -> "L2q":
        """Return the `L2q` with this q and these weights."""
        return L2q(self.q, self.sigma, dims=dims, axis=axis)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        return CompiledLq.build(self, shape, 1, dtype) or super().bind(shape, dtype)


class L2q(GroupPenalty):
    """The penalty σ·Σ‖group‖₂^q, which makes the entries of a group vanish together.

    Parameters
    ----------
    q : float
        The exponent, from 0 to 2.
    sigma : float or array_like
        The weight, or one for each group.
    dims : tuple of int, optional
        The shape of flat input. Inside a `Problem` the coefficients have their shape already.
    axis : int
        The axis that a group lies along. The default joins the channels of a multichannel problem.

    Examples
    --------
    >>> L2q(1).prox([[3.0, 4.0], [0.3, 0.4]], 1.0)
    array([[2.4, 3.2],
           [0. , 0. ]])
    """

    scalar: Lq
    _fused_rule = "l2q"

    def __init__(
        self,
        q: float,
        sigma: ArrayLike = 1.0,
        *,
        dims: tuple[int, ...] | None = None,
        axis: int = -1,
    ) -> None:
        super().__init__(Lq(q, sigma), dims=dims, axis=axis)

    @property
    def q(self) -> float:
        """The exponent."""
        return self.scalar.q

    @property
    def sigma(self) -> float | Array:
        """The weight, or one for each group."""
        return self.scalar.sigma

    def threshold(self, tau: float) -> float | Array:
        """Return the norm up to which ``prox(x, tau)`` makes a group zero, for each weight."""
        return self.scalar.threshold(tau)

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the global minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        values = as_inexact(x, "x")
        groups = np.moveaxis(self._arranged(values), self.axis, -1)
        compiled = CompiledLq.build(self.scalar, groups.shape[:-1], groups.shape[-1], groups.dtype)
        shrunk = compiled.applied(groups, checked_step(tau)) if compiled else None
        if shrunk is None:
            return super().prox(values, tau)
        return np.moveaxis(shrunk, -1, self.axis).reshape(values.shape)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        general, layout = super().bind(shape, dtype), self._layout(shape)
        if general.penalty is not self or self.axis not in (-1, len(layout) - 1):
            return general
        return CompiledLq.build(self.scalar, layout[:-1], layout[-1], dtype) or general

    def __repr__(self) -> str:
        dims = f", dims={self.dims}" if self.dims else ""
        axis = f", axis={self.axis}" if self.axis != -1 else ""
        return f"L2q{repr(self.scalar)[2:-1]}{dims}{axis})"


class CompiledLq(BoundPenalty):
    """`Lq` of the norms of `members` neighbours, on the vectorised kernel."""

    constrained = False

    def __init__(
        self, penalty: Lq, shape: tuple[int, ...], members: int, dtype: np.dtype, law: Array
    ) -> None:
        super().__init__(penalty if members == 1 else penalty.grouped(), (*shape, members))
        self.q, self.law, self.groups = penalty.q, law, math.prod(shape)
        self.width = members * (2 if dtype.kind == "c" else 1)
        self.gains = self.nothing = np.empty(0, law.dtype)
        if members == 1:
            self.shape = shape
        if isinstance(penalty.sigma, np.ndarray):
            self.weight = _geometric_mean(penalty.sigma)
            with np.errstate(divide="ignore", over="ignore"):
                gains = ((self.weight / penalty.sigma) ** (2 / (2 - self.q))).astype(law.dtype)
            self.gains = np.array(spread(gains, shape, "sigma"), order="C").ravel()
        else:
            self.weight = penalty.sigma
        self.unit = unit_threshold(self.q) * self.weight ** (1 / (2 - self.q))
        self.lowest = float(np.finfo(law.dtype).tiny)

    @classmethod
    def build(
        cls, penalty: Lq, shape: tuple[int, ...], members: int, dtype: np.dtype
    ) -> "CompiledLq | None":
        """Return the compiled form of `penalty`, if it has one."""
        law = shrink_law(penalty.q, real_dtype(dtype))
        if law is None or members == 0 or not np.any(penalty.sigma):
            return None
        return cls(penalty, shape, members, dtype, law)

    def applied(self, x: Array, tau: float | Array) -> Array | None:
        """Return the prox of `x` as a new array, or None if there is a step for each entry."""
        if isinstance(tau, np.ndarray):
            return None
        out = np.empty(x.shape, x.dtype)
        self.prox(x if x.flags.writeable else x.copy(), tau, out)
        return out

    def value(self, x: Array) -> float:
        if self.gains.size:
            return super().value(x)
        return self.weight * _sum_of_powers(reals(x), self.width, self.q)

    def prox(self, x: Array, tau: float, out: Array) -> float:
        return self.descend(x, self.nothing, 0.0, tau, out)[0]

    def descend(
        self, x: Array, gradient: Array, alpha: float, tau: float, out: Array
    ) -> tuple[float, float]:
        return self._run(shrink_groups, tau, reals(x), reals(gradient), alpha, reals(out))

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
        if (
            x.size <= 4 * GRAIN
        ):  # All is in cache anyway, so one more kernel is not worth compiling.
            return super().descend_beside(x, share, y, residual, alpha, tau, out)
        arrays = map(reals, (x, share, y, residual))
        return self._run(shrink_beside, tau, *arrays, alpha, reals(out))

    def _run(self, kernel: Any, tau: float, *arguments: Any) -> Any:
        threshold = max(self.unit * tau ** (1 / (2 - self.q)), self.lowest)
        rule = self.width, threshold, self.gains, self.law
        grain = max(GRAIN // (2 * self.width), 1)
        cost, *sums = summed(in_slices(kernel, self.groups, *arguments, *rule, grain=grain))
        return cost * threshold * (threshold / tau), *sums

    def step_for(self, threshold: float) -> float:
        return (threshold / self.unit) ** (2 - self.q)


def _sum_of_powers(flat: Array, width: int, q: float) -> float:
    """Return Σ‖group‖^q, with a power taken only of the groups that are not zero."""
    groups = flat.reshape(-1, width)
    squares = np.einsum("ij,ij->i", groups, groups, dtype=float)
    return float(np.sum(squares[squares != 0] ** (q / 2) if q else np.sign(squares)))


def _geometric_mean(weights: Array) -> float:
    return float(np.exp(np.mean(np.log(weights[weights > 0]), dtype=float)))
