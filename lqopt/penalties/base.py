"""What all of lqopt's penalties share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from lqopt.accelerators.vectors import combine, squared_distance
from lqopt.arrays import Array


class Penalty(ProxOperator):
    """A PyProximal operator that knows whether it is convex, and takes arrays of any shape.

    Attributes
    ----------
    convex : bool
        Whether the penalty is convex. If not, what rests on Moreau's identity is refused.
    exact : bool
        Whether `prox` returns a global minimiser. If not, no convergence theorem is claimed.
    """

    # Defaults on the class, so that a subclass need not call `__init__`.
    Op = None
    hasgrad = False
    sigmame = 1.0
    convex = False
    exact = True

    def __init__(self, *_: Any, **__: Any) -> None:
        pass

    def prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        """Return the prox of `x` and the penalty there. Override it if one pass gives both."""
        shrunk = self.prox(x, tau)
        return shrunk, float(self(shrunk))

    def bind(self, shape: tuple[int, ...], dtype: np.dtype) -> "BoundPenalty":
        """Prepare for the coefficients of one component, checking that they fit."""
        return BoundPenalty(self, shape)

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
            if not name.startswith("_") and value is not None
        )
        return f"{type(self).__name__}({', '.join(settings)})"


class BoundPenalty:
    """A penalty as a solver uses it: on contiguous arrays that it reads as having `shape`."""

    def __init__(self, penalty: Any, shape: tuple[int, ...]) -> None:
        self.penalty = penalty
        self.shape = shape
        self.convex: bool = getattr(penalty, "convex", False)
        self.exact: bool = getattr(penalty, "exact", True)

    def value(self, x: Array) -> float:
        """Return the penalty of `x`."""
        return float(self.penalty(x.reshape(self.shape)))

    def prox(self, x: Array, tau: float, out: Array) -> float:
        """Write the prox of `x` to `out`, and return its penalty. `x` may be overwritten."""
        shrunk, value = self.penalty.prox_and_value(x.reshape(self.shape), tau)
        out[...] = shrunk.reshape(out.shape)
        return value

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
