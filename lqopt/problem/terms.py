"""A component made ready for solvers, once the data is known."""

import copy
from functools import cached_property

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.operators.bounds import SpectralBounds
from lqopt.operators.maps import ChannelsMap, IdentityMap, LinearMap
from lqopt.operators.opaque import first_fault, random_vector
from lqopt.operators.spectrum import bounds_of
from lqopt.operators.structure import as_map, product
from lqopt.penalties.base import BoundPenalty
from lqopt.penalties.foreign import bind_penalty
from lqopt.problem.model import Component
from lqopt.problem.weighting import Weighting


class Term:
    """One component as a solver sees it: its operator, adjoint, prox and spectral bounds.

    The operator includes any `through`, mask and noise weights, so it maps coefficients to a share
    of `Problem.data`. The methods take and return flat arrays, shaped (n,) or (n, channels), and
    leave their arguments alone.

    Attributes
    ----------
    name : str
        The component's name.
    component : Component
        The component, as it was given.
    shape : tuple of int
        The shape in which users and penalties see the coefficients.
    layout : tuple of int
        The shape in which solvers hold them.
    dtype : numpy.dtype
        That of the coefficients.
    """

    dtype: np.dtype
    penalty: BoundPenalty

    def __init__(
        self, name: str, component: Component, channels: int | None, weighting: Weighting | None
    ) -> None:
        self.name, self.component, self.balanced = name, component, component.balanced
        # The component's own operator A, what observes its signal R, and their product.
        self.synthesis = as_map(component.operator)
        self.observation: LinearMap = IdentityMap(self.synthesis.shape[0])
        for operator in component._through:
            self.observation = product(as_map(operator), self.observation)
        self.shape = (*map(int, component.operator.dims), *([channels] if channels else []))
        self._data_channels = self.channels = channels
        if weighting and weighting.interleaves and channels:
            self.synthesis, self.observation = (
                IdentityMap(part.shape[0] * channels)
                if isinstance(part, IdentityMap)
                else ChannelsMap(part, channels)
                for part in (self.synthesis, self.observation)
            )
            self.channels = None
        if weighting:
            self.observation = product(weighting.linear, self.observation)
        self.linear = product(self.observation, self.synthesis)
        self.direct = isinstance(self.observation, IdentityMap)
        self.layout = (self.linear.shape[1], *([self.channels] if self.channels else []))
        if fault := first_fault(self.linear):
            raise ValueError(fault)
        if self.balanced:
            self._require_parseval()

    def forward(self, x: Array) -> Array:
        """Return Ax, this component's share of the data."""
        share = self.linear.forward(x)
        return share.copy() if share is x else share

    def adjoint(self, residual: Array) -> Array:
        """Return Aᴴ·residual."""
        back = self.cast(self.linear.adjoint(residual))
        return back.copy() if back is residual else back

    def gradient(self, x: Array, residual: Array) -> Array:
        """Return half the gradient of the misfit at `x`, given the model's residual ΣAx − y.

        That is Aᴴ·residual, plus (I − AᴴA)x if the component is balanced.
        """
        if not self.balanced:
            return self.adjoint(residual)
        back = self.observation.adjoint(residual) - self.synthesis.forward(x)
        return x + self.cast(self.synthesis.adjoint(back))

    def prox(self, x: Array, tau: float) -> Array:
        """Return the minimiser of τ·penalty(z) + ‖z − x‖²/2."""
        out = np.empty(self.layout, self.dtype)
        self.penalty.prox(np.array(x, self.dtype, order="C"), tau, out)
        return out

    def value(self, x: Array) -> float:
        """Return the penalty of `x`."""
        return self.penalty.value(self.cast(x))

    @property
    def convex(self) -> bool:
        """Whether the penalty is known to be convex."""
        return self.penalty.convex

    @property
    def exact(self) -> bool:
        """Whether `prox` is known to return a global minimiser."""
        return self.penalty.exact

    @cached_property
    def bounds(self) -> SpectralBounds:
        """The spectral bounds of the operator, stacked on I − AᴴA if the component is balanced."""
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

    def imbalance(self, x: Array, signal: Array | None = None) -> float:
        """Return ‖(I − AᴴA)x‖² for a balanced component, and 0 for any other."""
        if not self.balanced:
            return 0.0
        signal = self.synthesis.forward(x) if signal is None else signal
        return max(squared_norm(x) - squared_norm(signal), 0.0)

    def cast(self, x: Array) -> Array:
        """Return `x` contiguous, and in the dtype of the coefficients."""
        return np.ascontiguousarray(x if self.dtype.kind == "c" else x.real, self.dtype)

    def _bind(self, data: np.dtype) -> None:
        """Settle the dtype of the coefficients, which follows the data's, and bind the penalty."""
        is_complex = self.linear.complex_input or (self.linear.clinear and data.kind == "c")
        self.dtype = np.dtype(data.char.upper() if is_complex else data.char.lower())
        penalty = self.component.penalty
        self.penalty = bind_penalty(penalty, self.shape, self.dtype, self._data_channels)

    def _for_run(self) -> "Term":
        if (penalty := self.penalty.for_run()) is self.penalty:
            return self
        _ = self.bounds  # Found once, for all runs.
        twin = copy.copy(self)
        twin.penalty = penalty
        return twin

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
