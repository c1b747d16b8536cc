"""Penalties on a linear transform of the coefficients, total variation among them."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from lqopt.arrays import Array
from lqopt.operators.bounds import tight_gain
from lqopt.operators.gradient import GradientMap
from lqopt.operators.maps import LinearMap
from lqopt.operators.opaque import first_fault
from lqopt.operators.spectrum import bounds_of
from lqopt.operators.structure import as_map, as_operator, formula, product
from lqopt.penalties.base import BoundOnCall, BoundPenalty, Penalty, Split, describe, spread
from lqopt.penalties.foreign import bind_penalty
from lqopt.penalties.lq import L2q, Lq
from lqopt.penalties.scaled import scaled
from lqopt.penalties.splitting import BoundSplits


class Analysis(BoundOnCall):
    """The penalty g(Dx), for a signal that is sparse after a transform D.

    Parameters
    ----------
    penalty : pyproximal.ProxOperator
        g. It sees Dx in the shape of the operator's output, with any channel axis last.
    operator
        D: a PyLops or SciPy operator, an array or a sparse matrix.

    Notes
    -----
    If D has orthogonal rows of one length, as an orthogonal wavelet transform has, the prox follows
    from that of g and is as exact. Otherwise an inner iteration finds it, and no theorem is
    claimed.

    Examples
    --------
    >>> from pylops import SecondDerivative
    >>> Analysis(Lq(1), SecondDerivative(5))([0.0, 1, 2, 1, 0])  # One kink.
    2.0
    """

    def __init__(self, penalty: ProxOperator, operator: Any) -> None:
        if not isinstance(penalty, ProxOperator):
            raise TypeError(
                "Analysis takes the penalty first and then the operator, as in "
                f"Analysis(Lq(1), D), but got {type(penalty).__name__} first"
            )
        self.penalty, self.operator = penalty, as_operator(operator)
        self._linear = as_map(self.operator)
        if fault := first_fault(self._linear):
            raise ValueError(fault)
        self._bounds = bounds_of(self._linear)
        self.convex = getattr(penalty, "convex", False)
        self.exact = getattr(penalty, "exact", False) and self._bounds.tight_rows

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        size, columns = np.prod(shape), self._linear.shape[1]
        if not channels and len(shape) > 1 and size == columns * shape[-1] != columns:
            channels = shape[-1]
        if size != columns * (channels or 1):
            raise ValueError(
                f"the operator of Analysis takes shape {tuple(map(int, self.operator.dims))}, but "
                f"the coefficients have shape {shape}"
            )
        inner = self._inner(dtype, channels)
        splits = [
            Split(self._linear if outer is None else product(outer, self._linear), leaf)
            for outer, leaf in inner.splits
        ]
        # Real coefficients reach only a part of a complex range, which is then not tight.
        onto = dtype.kind == "c" or not self._linear.complex_input
        if self._bounds.tight_rows and self._bounds.largest and onto and not inner.iterative:
            return _BoundTight(self, shape, channels, self._linear, inner)
        return BoundSplits(self, shape, dtype, channels, splits)

    def _inner(self, dtype: np.dtype, channels: int | None) -> BoundPenalty:
        linear, shape = self._linear, tuple(map(int, self.operator.dimsd))
        is_complex = linear.complex_output or (linear.clinear and dtype.kind == "c")
        dtype = np.dtype(dtype.char.upper() if is_complex else dtype.char.lower())
        return bind_penalty(
            self.penalty, (*shape, channels) if channels else shape, dtype, channels
        )

    def _times(self, factor: float) -> Penalty:
        twin = copy.copy(self)
        twin.penalty = scaled(self.penalty, factor)
        return twin

    def __repr__(self) -> str:
        return f"Analysis({describe(self.penalty)}, <{formula(self.operator)}>)"


class _BoundTight(BoundPenalty):
    """g(Dx) with DDᴴ = λI, whose prox is x + Dᴴ(prox(Dx, λτ) − Dx)/λ."""

    def __init__(
        self,
        penalty: Analysis,
        shape: tuple[int, ...],
        channels: int | None,
        linear: LinearMap,
        inner: BoundPenalty,
    ) -> None:
        super().__init__(penalty, shape)
        self.linear, self.inner, self.gain = linear, inner, tight_gain(penalty._bounds)
        self.layout = (-1, channels) if channels else (-1,)
        self.convex, self.exact, self.heuristic = inner.convex, inner.exact, inner.heuristic

    @property
    def splits(self) -> list[Split]:
        return [Split(self.linear, self.inner)]

    def value(self, x: Array) -> float:
        image = np.array(self.linear.forward(x.reshape(self.layout)), order="C")
        sizes = np.abs(image)
        image[sizes < 64 * np.finfo(image.dtype).eps * sizes.max()] = 0  # Rounding is no nonzero.
        return self.inner.value(image)

    def prox(self, x: Array, tau: float, out: Array) -> float:
        image = np.ascontiguousarray(self.linear.forward(x.reshape(self.layout)))
        shrunk = np.empty_like(image)
        value = self.inner.prox(image.copy(), self.gain * tau, shrunk)
        out[...] = x + self.linear.adjoint((shrunk - image) / self.gain).reshape(x.shape)
        return value

    def step_for(self, threshold: float) -> float | None:
        step = self.inner.step_for(threshold * self.gain**0.5)
        return step and step / self.gain


class TV(BoundOnCall):
    """Total variation: σ·Σ‖∇x‖^q over the samples, for signals that are piecewise constant.

    It takes its shape from its component, in any number of dimensions, and the channels of a
    sample share their edges.

    Parameters
    ----------
    q : float
        The exponent, from 0 (the number of jumps) to 2. Below 1 the penalty is not convex, and it
        no longer shrinks high edges.
    sigma : float or array_like
        The weight, or one for each sample.
    isotropic : bool
        Whether the differences along all axes form one norm, or are penalised one by one.
    axes : int or sequence of int, optional
        The axes of the operator's input to take forward differences along. By default, all.

    Notes
    -----
    An inner iteration finds the prox, so the paper's solvers claim no theorem with it.

    Examples
    --------
    >>> TV().prox([0.0, 0.0, 3.0, 3.0], 1.0).round(3)
    array([0.5, 0.5, 2.5, 2.5])
    """

    _weighted = True

    def __init__(
        self,
        q: float = 1,
        sigma: ArrayLike = 1.0,
        *,
        isotropic: bool = True,
        axes: int | Sequence[int] | None = None,
    ) -> None:
        scalar = Lq(q, sigma)
        self.q, self.sigma, self.isotropic = scalar.q, scalar.sigma, bool(isotropic)
        self.axes = None if axes is None else tuple(np.atleast_1d(axes).tolist())
        if self.axes == ():
            raise ValueError("axes must name at least one axis")

    @property
    def convex(self) -> bool:  # type: ignore[override]
        """Whether q ≥ 1."""
        return self.q >= 1

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        dims = shape[:-1] if channels else shape
        axes = normalize_axis_tuple(self.axes or range(len(dims)), len(dims), "axes")
        sigma = spread(self.sigma, dims, "sigma") if np.ndim(self.sigma) else self.sigma  # type: ignore[arg-type]
        if self.isotropic:
            groups = (*dims, len(axes) * (channels or 1))
        else:
            groups = (*dims, len(axes), channels or 1)
            sigma = np.expand_dims(sigma, -1) if np.ndim(sigma) else sigma
        split = Split(GradientMap(dims, axes), L2q(self.q, sigma).bind(groups, dtype))
        return BoundSplits(self, shape, dtype, channels, [split])
