"""Penalties that are sums over entries or over groups, built from two scalar functions."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step, checked_weights, spread


class SeparablePenalty(Penalty):
    """The base of penalties σ·Σφ(\\|xᵢ\\|): a subclass defines `value` and `shrink`.

    Signs, complex phases, weights, shapes, dtypes and the group version follow from those two.
    Unless the subclass sets `exact`, lqopt finds it by comparing `shrink` with a search on a grid.

    Parameters
    ----------
    sigma : float or array_like
        The weight, or one for each entry. A weight of 0 leaves its entry free.
    """

    sigma: float | Array = 1.0
    _weighted = True

    def __init__(self, sigma: ArrayLike = 1.0) -> None:
        self.sigma = checked_weights(sigma)

    @cached_property
    def exact(self) -> bool:  # type: ignore[override]
        """Whether no magnitude on a grid over ten decades beats `shrink`, at any of many τ."""
        t = np.concatenate([[0], np.geomspace(1e-5, 1e5, 400)])
        with np.errstate(all="ignore"):
            for tau in np.geomspace(1e-6, 1e6, 25).tolist():
                z = self.shrink(t.copy(), tau)
                rivals = np.concatenate([t, z, 0.999 * z, 1.001 * z])
                best = (tau * self.value(rivals) + (rivals - t[:, None]) ** 2 / 2).min(axis=1)
                own = tau * self.value(z) + (z - t) ** 2 / 2
                if not (own <= best + 1e-9 * (abs(best) + t**2)).all():
                    return False
        return True

    def value(self, t: Array) -> Array:
        """Return φ(t) for an array of magnitudes t ≥ 0. It must not fall as t grows."""
        raise NotImplementedError(f"{type(self).__name__} must define value(t)")

    def shrink(self, t: Array, tau: float | Array) -> Array:
        """Return the z ≥ 0 that minimises τ·φ(z) + (z − t)²/2, for an array of magnitudes t.

        `tau` is positive: a float, or an array with the shape of `t`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define shrink(t, tau)")

    def grouped(self, *, dims: tuple[int, ...] | None = None, axis: int = -1) -> "GroupPenalty":
        """Return σ·Σφ(‖group‖₂), with groups along `axis`. `dims` is the shape of flat input."""
        return GroupPenalty(self, dims=dims, axis=axis)

    def __call__(self, x: ArrayLike) -> float:
        sizes = np.abs(as_inexact(x, "x")).astype(float)
        return float(np.sum(self._weights(sizes.shape) * self.value(sizes)))

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the global minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        values = as_inexact(x, "x")
        sizes = np.abs(values).astype(float)
        shrunk = self._shrink_weighted(sizes, tau)
        if values.dtype.kind == "c":
            return (values * _ratio(shrunk, sizes)).astype(values.dtype)
        return np.copysign(shrunk, values).astype(values.dtype)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        self._weights(shape)
        return BoundPenalty(self, shape)

    def _weights(self, shape: tuple[int, ...]) -> float | Array:
        return (
            spread(self.sigma, shape, "sigma") if isinstance(self.sigma, np.ndarray) else self.sigma
        )

    def _shrink_weighted(self, sizes: Array, tau: ArrayLike) -> Array:
        step = checked_step(tau)
        if isinstance(step, np.ndarray):
            step = spread(step, sizes.shape, "tau")
        steps = step * self._weights(sizes.shape)
        flat, penalised = sizes.ravel(), np.ravel(np.isfinite(sizes) & (steps > 0))
        shrunk = flat.copy()
        if penalised.any():
            steps = np.ravel(steps)[penalised] if np.ndim(steps) else steps
            shrunk[penalised] = self.shrink(flat[penalised], steps)
        return shrunk.reshape(sizes.shape)


class GroupPenalty(Penalty):
    """A separable penalty of the ℓ2 norms of groups, as `SeparablePenalty.grouped` makes it.

    Notes
    -----
    The prox keeps the direction of each group and applies the scalar prox to its norm. That is
    Theorem 3, in a form that also holds for a group of zeros.
    """

    def __init__(
        self, scalar: SeparablePenalty, *, dims: tuple[int, ...] | None = None, axis: int = -1
    ) -> None:
        self.scalar = scalar
        self.dims = None if dims is None else tuple(int(n) for n in np.atleast_1d(dims))
        self.axis = axis
        self.convex, self.exact = scalar.convex, scalar.exact
        if self.dims is not None:
            self._layout(self.dims)

    def __call__(self, x: ArrayLike) -> float:
        return self.scalar(self._norms(self._arranged(as_inexact(x, "x"))))

    def prox(self, x: ArrayLike, tau: ArrayLike, **kwargs: Any) -> Array:
        """Return the global minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        values = as_inexact(x, "x")
        groups = self._arranged(values)
        norms = self._norms(groups)
        factors = _ratio(self.scalar._shrink_weighted(norms, tau), norms)
        shrunk = groups * np.expand_dims(factors, self.axis)
        return shrunk.astype(values.dtype).reshape(values.shape)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        if self.dims is None and len(shape) == 1:  # One channel: (28) is then (11).
            return self.scalar.bind(shape, dtype)
        layout = list(self._layout(shape))
        del layout[self.axis]
        self.scalar._weights(tuple(layout))
        return BoundPenalty(self, shape)

    def _times(self, factor: float) -> Penalty:
        twin = copy.copy(self)
        twin.scalar = self.scalar._times(factor)
        return twin

    def _layout(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        layout = shape if self.dims is None else self.dims
        if np.prod(layout) != np.prod(shape):
            raise ValueError(f"dims is {self.dims}, which does not fit shape {shape}")
        if not -len(layout) <= self.axis < len(layout):
            raise ValueError(f"axis {self.axis} is out of range for shape {layout}")
        return layout

    def _arranged(self, values: Array) -> Array:
        return values.reshape(self._layout(values.shape))

    def _norms(self, groups: Array) -> Array:
        return np.asarray(np.hypot.reduce(np.abs(groups), axis=self.axis, dtype=float))


def _ratio(shrunk: Array, sizes: Array) -> Array:
    return np.divide(shrunk, sizes, out=np.ones_like(sizes), where=shrunk != sizes)
