"""A component made ready for solvers, once the data is known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.operators.bounds import SpectralBounds
from lqopt.operators.maps import IdentityMap, LinearMap
from lqopt.operators.opaque import first_fault, random_vector
from lqopt.operators.spectrum import bounds_of
from lqopt.operators.structure import as_map, product
from lqopt.penalties.base import BoundPenalty
from lqopt.penalties.foreign import bind_penalty
from lqopt.problem.model import Component


class Point(NamedTuple):
    """The coefficients x of one component, its signal A·x, and its share R·A·x of the data."""

    x: Array
    signal: Array
    observed: Array


class Term:
    """The operators R·A and the penalty of one component.

    Solvers hold coefficients as contiguous arrays of shape `layout`: (n,), or (n, L) with channels.

    Attributes
    ----------
    synthesis, observation, linear : LinearMap
        A, R (the identity, without `through`) and R·A.
    shape : tuple of int
        The shape in which users and penalties see the coefficients.
    """

    dtype: np.dtype
    penalty: BoundPenalty

    def __init__(self, name: str, component: Component, channels: int | None) -> None:
        self.name, self.component, self.channels = name, component, channels
        self.balanced = component.balanced
        self.synthesis = as_map(component.operator)
        self.observation: LinearMap = IdentityMap(self.synthesis.shape[0])
        for operator in component._through:
            self.observation = product(as_map(operator), self.observation)
        self.linear = product(self.observation, self.synthesis)
        self.direct = isinstance(self.observation, IdentityMap)
        trailing = () if channels is None else (channels,)
        self.layout = (self.linear.shape[1], *trailing)
        self.shape = (*map(int, component.operator.dims), *trailing)
        if fault := first_fault(self.linear):
            raise ValueError(fault)
        if self.balanced:
            self._require_parseval()

    def bind(self, data: np.dtype) -> None:
        """Settle the dtype of the coefficients, which follows the data's, and bind the penalty."""
        is_complex = self.linear.complex_input or (self.linear.clinear and data.kind == "c")
        self.dtype = np.dtype(data.char.upper() if is_complex else data.char.lower())
        self.penalty = bind_penalty(self.component.penalty, self.shape, self.dtype, self.channels)

    @cached_property
    def bounds(self) -> SpectralBounds:
        """The spectral bounds of R·A, stacked on I − AᴴA if the component is balanced."""
        if not self.balanced:
            return bounds_of(self.linear)
        # The stack's Gram matrix is I + Aᴴ(RᴴR − I)A: its eigenvalues are those of RᴴR, and 1.
        outer = bounds_of(self.observation)
        source = "the balanced form" if self.direct else f"the balanced form and {outer.source}"
        return SpectralBounds(max(outer.largest, 1.0), min(outer.smallest, 1.0), 0.0, source)

    @property
    def curvature(self) -> float:
        """The bound on λmax, or 1 for a zero operator, so that steps can be derived from it."""
        return self.bounds.largest or 1.0

    def point(self, x: Array, signal: Array | None = None, observed: Array | None = None) -> Point:
        """Apply the operators to `x`. The arrays of a point that is spent may be offered."""
        signal = self.synthesis.forward(x, signal)
        return Point(x, signal, self.observation.forward(signal, observed))

    def gradient(self, point: Point, residual: Array, out: Array | None = None) -> Array:
        """Return half the gradient of the misfit, given the whole model's `residual` at `point`."""
        if not self.balanced:
            return self.cast(self.linear.adjoint(residual, out))
        back = self.observation.adjoint(residual)
        return self.cast(self.synthesis.adjoint(back - point.signal) + point.x)

    def imbalance(self, point: Point) -> float:
        """Return ‖(I − AᴴA)x‖² for a balanced component, and 0 for any other."""
        return (
            max(squared_norm(point.x) - squared_norm(point.signal), 0.0) if self.balanced else 0.0
        )

    def cast(self, x: Array) -> Array:
        """Return `x` contiguous, and in the dtype of the coefficients."""
        return np.ascontiguousarray(x if self.dtype.kind == "c" else x.real, self.dtype)

    def _require_parseval(self) -> None:
        frame, known = self.synthesis, self.synthesis.known
        if known and known.tight_rows and abs(known.largest - 1) < 1e-9:
            return
        probe = random_vector(np.random.default_rng(0), frame.shape[0], frame.complex_output)
        error = np.linalg.norm(frame.forward(frame.adjoint(probe)) - probe)
        if not error < 1e-5:
            raise ValueError(
                "balanced=True needs a Parseval frame, with AAᴴ = I, but this operator's AAᴴ "
                f"moves a unit vector by {error:.3g}"
            )
