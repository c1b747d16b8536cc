"""Solving positive definite systems that are made of linear maps."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from lqopt.accelerators.vectors import reals
from lqopt.arrays import Array
from lqopt.operators.gradient import GradientMap
from lqopt.operators.maps import IdentityMap, LinearMap

_DENSE_SIDE = 1024  # Up to here one eigendecomposition costs less than conjugate gradients do.
_CG_REDUCTION, _CG_STEPS = 0.05, 30  # From a warm start, within an outer iteration.


def conjugate_gradients(
    apply: Callable[[Array], Array], right: Array, reduction: float, steps: int
) -> Array:
    """Solve a positive definite system from zero, with all of `right` as one real vector.

    That suits complex systems too, and those that are linear over the real numbers only.
    """
    flat = reals(right)

    def product(vector: Array) -> Array:
        image = apply(vector.view(right.dtype).reshape(right.shape))
        return reals(image.astype(right.dtype, copy=False))

    scale = np.abs(flat).max() or 1  # Keeps the inner products in range.
    system = LinearOperator((flat.size,) * 2, product, dtype=flat.dtype)
    solution, _ = cg(system, flat / scale, rtol=reduction, maxiter=steps)
    return (scale * solution).view(right.dtype).reshape(right.shape)


class ShiftedGram:
    """Solves (I + ρ·ΣwⱼDⱼᴴDⱼ)x = b for any ρ, by the cheapest method that the maps Dⱼ allow.

    The DCT diagonalises identities and a gradient. A small system is diagonalised once, and any
    other gets a few steps of conjugate gradients.
    """

    def __init__(
        self, maps: Sequence[LinearMap], weights: Sequence[float], dtype: np.dtype
    ) -> None:
        self.is_complex = dtype.kind == "c"
        self.pairs = list(zip(weights, maps, strict=True))
        others = [(w, linear) for w, linear in self.pairs if not isinstance(linear, IdentityMap)]
        self.gradient: GradientMap | None = None
        self.vectors: Array | None = None
        self.values: Array | float | None = sum(weights) - sum(w for w, _ in others)
        if len(others) == 1 and isinstance(gradient := others[0][1], GradientMap):
            self.gradient = gradient
            self.values += others[0][0] * gradient.eigenvalues[..., None]
        elif others and (size := maps[0].shape[1]) <= _DENSE_SIDE and all(d.clinear for d in maps):
            values, self.vectors = scipy.linalg.eigh(self._gram(np.eye(size)))
            self.values = values.clip(0)[:, None]
        elif others:
            self.values = None

    def solve(self, b: Array, rho: float, start: Array) -> Array:
        """Return the solution, or a point much nearer to it than `start`."""
        if self.values is None:

            def apply(x: Array) -> Array:
                return x + rho * self._gram(x)

            return start + conjugate_gradients(apply, b - apply(start), _CG_REDUCTION, _CG_STEPS)
        gains = np.asarray(1 / (1 + rho * self.values), b.real.dtype)
        if self.gradient:
            options = {"axes": self.gradient.axes, "norm": "ortho"}
            spectrum = scipy.fft.dctn(b.reshape(*self.gradient.dims, -1), **options)
            spectrum *= gains
            return scipy.fft.idctn(spectrum, overwrite_x=True, **options).reshape(b.shape)
        if self.vectors is None:
            return gains * b
        x = self.vectors @ (gains * (self.vectors.conj().T @ b.reshape(len(b), -1)))
        return x.reshape(b.shape).astype(b.dtype, copy=False)

    def _gram(self, x: Array) -> Array:
        image = np.sum([w * linear.adjoint(linear.forward(x)) for w, linear in self.pairs], axis=0)
        return image if self.is_complex else image.real
