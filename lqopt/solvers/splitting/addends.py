"""The addends g(Dx) of a model's penalties, and how each shrinks its own variable."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyproximal
from scipy.ndimage import gaussian_filter

from lqopt.accelerators import splitting
from lqopt.accelerators.blas import serial_blas
from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.maps import DiagonalMap, IdentityMap, LinearMap
from lqopt.penalties import Confined, L2q, Lq
from lqopt.penalties.base import BoundPenalty, spread
from lqopt.penalties.schatten import Schatten
from lqopt.problem.terms import Term

_NOISE_THRESHOLD = 1.2  # A soft threshold that suits noise, over the noise's root mean square.
_REMOVED = 0.9  # The share of the energy of noise that such a threshold removes.
_SPARE_VECTORS = 10  # Singular vectors that are followed beyond the rank.
_LARGE_MATRIX = 150  # From this side on, a low rank is worth a partial decomposition.
_UNEVEN = 3  # The ratio of column norms from which a matrix is levelled.


class Setting(NamedTuple):
    """The `factor` on one addend beside half the squared residual, and how it is reweighted.

    A size t costs as t + `knee` would. With `pool`, the size that sets an entry's weight is a
    Gaussian mean of that width over its neighbours. A `loose` knee is so far out that it does
    not dictate the step.
    """

    factor: float
    knee: float = 0.0
    pool: float = 0.0
    loose: bool = False


class Shrunk(NamedTuple):
    """The variable of an addend, with the sizes and singular vectors that the next step uses."""

    z: Array
    sizes: Any = 0.0
    vectors: Array | None = None


class Addend:
    """One g(Dx) of component `k`, which shrinks by the prox of g."""

    #: Whether g is replaced by the weighted ℓ1 norm that touches it.
    reweighted = False
    #: The factors in D, if it is there only to level the columns of a matrix.
    units: Array | None = None

    def __init__(self, k: int, linear: LinearMap, bound: BoundPenalty) -> None:
        self.k, self.linear, self.bound = k, linear, bound

    @property
    def direct(self) -> bool:
        """Whether its variable holds the coefficients themselves."""
        return isinstance(self.linear, IdentityMap) or self.units is not None

    def coefficients(self, z: Array) -> Array:
        """Return the coefficients that a `direct` variable stands for."""
        return z if self.units is None else (z.T / self.units).T

    def start(self, z: Array) -> Shrunk:
        """Return the variable at `z`."""
        return Shrunk(z)

    def slopes(self, setting: Setting, last: Shrunk) -> Any:
        """Return what `shrink` needs to know of the weight."""
        return setting.factor

    def shrink(self, v: Array, slopes: Any, step: Any, last: Shrunk) -> Shrunk:
        """Return the minimiser of `step` times the addend, plus ‖z − v‖²/2."""
        z = np.empty_like(v)
        self.bound.prox(v.copy(), max(slopes * step, np.finfo(v.dtype).tiny), z)
        return Shrunk(z)

    def value(self, now: Shrunk) -> float:
        """Return g(z)."""
        return self.bound.value(now.z)

    def threshold_for(self, noise: Array) -> float | None:
        """Return the slope at which a unit step removes most of `noise`; None if none matters."""
        size = math.sqrt(squared_norm(noise) / noise.size) or 1.0

        def shrunk(exponent: float) -> Array:
            return self.shrink(noise, size * 10**exponent, 1.0, Shrunk(noise)).z

        low, high = -12.0, 12.0
        emptied = shrunk(high)
        whole = squared_distance(shrunk(low), emptied)
        if not whole > 1e-9 * squared_norm(noise):  # A constraint, or no penalty.
            return None
        while high - low > 0.1:
            middle = (low + high) / 2
            reached = squared_distance(shrunk(middle), emptied) < (1 - _REMOVED) * whole
            low, high = (low, middle) if reached else (middle, high)
        return size * 10**high

    def factor_for(self, slope: float, knee: float) -> float:
        """Return the factor at which the addend has this slope at zero."""
        return slope


class PowerAddend(Addend):
    """σ·Σtᵢ^q of some sizes t, for q ≤ 1. It shrinks by soft thresholds that follow the sizes.

    With a knee ε, the penalty that they descend is (t + ε)^q, or t/(t + ε) for q = 0.
    """

    def __init__(
        self, k: int, linear: LinearMap, bound: BoundPenalty, q: float, sigma: Any
    ) -> None:
        super().__init__(k, linear, bound)
        self.q, self.sigma, self.reweighted = q, sigma, q < 1
        positive = np.ravel(sigma)[np.ravel(sigma) > 0]
        self.typical = float(np.exp(np.log(positive).mean())) if positive.size else 0.0

    def slopes(self, setting: Setting, last: Shrunk) -> Any:
        factor, knee, pool, _ = setting
        if not self.reweighted:
            return factor * self.sigma
        sizes = last.sizes
        if pool:
            widths = pool * (np.array(sizes.shape) > 8 * pool)  # Channels are not neighbours.
            sizes = np.sqrt(gaussian_filter(sizes**2, widths, truncate=2.5))
        least = max(knee, np.finfo(sizes.dtype).tiny ** 0.25)
        if self.q and splitting.suits(sizes) and not np.ndim(self.sigma):
            return splitting.power_slopes(sizes, least, self.q - 1, factor * self.q * self.sigma)
        sizes = sizes + least
        if self.q:
            return factor * self.q * self.sigma * sizes ** (self.q - 1)
        return factor * self.sigma * (knee / sizes**2 if knee else (last.sizes == 0) / sizes)

    def value(self, now: Shrunk) -> float:
        costs = now.sizes if self.q == 1 else now.sizes**self.q if self.q else now.sizes > 0
        return float(
            np.sum(self.sigma * costs) if np.ndim(self.sigma) else self.sigma * costs.sum()
        )

    def factor_for(self, slope: float, knee: float) -> float:
        bend = knee ** (1 - self.q) / (self.q or 1) if self.reweighted else 1.0
        return slope * bend / self.typical

    def knee_for(self, factor: float, concavity: float) -> float:
        """Return the knee that is the slope at zero over `concavity`."""
        return (factor * self.typical * (self.q or 1) / concavity) ** (1 / (2 - self.q))


class LqAddend(PowerAddend):
    """`Lq` or `L2q`, perhaps `Confined`. Its sizes are magnitudes, or the norms along `axis`."""

    def __init__(
        self, k: int, linear: LinearMap, bound: BoundPenalty, lq: Lq | L2q, limits: Any
    ) -> None:
        self.limits, self.layout, self.axis = limits, (*bound.shape, 1), len(bound.shape)
        if isinstance(lq, L2q) and len(lq.dims or bound.shape) > 1:
            self.layout = lq.dims or bound.shape
            self.axis = lq.axis % len(self.layout)
        self.grouped, sigma = self.layout[self.axis] > 1, lq.sigma
        if isinstance(sigma, np.ndarray):
            groups = self.layout[: self.axis] + self.layout[self.axis + 1 :]
            sigma = np.expand_dims(spread(sigma, groups, "sigma"), self.axis)
        super().__init__(k, linear, bound, lq.q, sigma)

    def levelled(self, norms: Array) -> "LqAddend":
        """Make the variable `norms` × coefficients, which changes the steps but not the penalty."""
        self.linear, self.units = DiagonalMap(norms, norms.size), norms
        sigma = self.sigma / norms.reshape(-1, *[1] * (len(self.layout) - 1)) ** self.q
        super().__init__(self.k, self.linear, self.bound, self.q, sigma)
        return self

    def start(self, z: Array) -> Shrunk:
        return Shrunk(z, self._sizes(z))

    def shrink(self, v: Array, slopes: Any, step: Any, last: Shrunk) -> Shrunk:
        if self.limits is not None:
            v = self.limits.trial(v, 1.0)[0]
        if splitting.suits(v) and math.prod(self.layout[self.axis + 1 :]) == 1:
            left = np.empty((*self.layout[: self.axis], 1, *self.layout[self.axis + 1 :]), v.dtype)
            return Shrunk(splitting.soft_threshold(v, slopes, step, left), left)
        sizes = self._sizes(v)
        left = np.subtract(sizes, slopes * step, dtype=sizes.dtype)
        np.maximum(left, 0, out=left)
        if not self.grouped and v.dtype.kind != "c":
            return Shrunk(np.copysign(left.reshape(v.shape), v), left)
        np.divide(left, np.maximum(sizes, np.finfo(sizes.dtype).tiny, out=sizes), out=sizes)
        return Shrunk((v.reshape(self.layout) * sizes).reshape(v.shape), left)

    def threshold_for(self, noise: Array) -> float | None:
        size = math.sqrt(squared_norm(noise) * self.layout[self.axis] / noise.size)
        return _NOISE_THRESHOLD * size if self.typical else None

    def _sizes(self, z: Array) -> Array:
        z = z.reshape(self.layout)
        if not self.grouped:
            return np.abs(z)
        members = np.moveaxis(z, self.axis, -1)
        energy = np.einsum("...i,...i->...", members, members.conj()).real
        return np.expand_dims(np.sqrt(energy), self.axis)


class SchattenAddend(PowerAddend):
    """`Schatten`, whose sizes are the singular values."""

    def start(self, z: Array) -> Shrunk:
        matrix = z.reshape(-1, self.bound.shape[-1])
        if not z.any():
            return Shrunk(z, np.zeros(min(matrix.shape), z.real.dtype))
        return Shrunk(z, np.linalg.svd(matrix, compute_uv=False))

    def shrink(self, v: Array, slopes: Any, step: Any, last: Shrunk) -> Shrunk:
        if not math.isfinite(squared_norm(v)):
            return Shrunk(v, np.nan * last.sizes)
        with serial_blas():
            return self._shrunk(v, slopes, step, last)

    def _shrunk(self, v: Array, slopes: Any, step: Any, last: Shrunk) -> Shrunk:
        left, values, right = self._decomposed(v.reshape(-1, self.bound.shape[-1]), last)
        sizes = np.zeros_like(last.sizes)
        sizes[: values.size] = values
        sizes = np.maximum(sizes - slopes * step, 0, dtype=sizes.dtype)
        rank = np.count_nonzero(sizes)
        return Shrunk(
            ((left[:, :rank] * sizes[:rank]) @ right[:rank]).reshape(v.shape), sizes, right
        )

    def threshold_for(self, noise: Array) -> float | None:
        columns = self.bound.shape[-1]
        edge = math.sqrt(squared_norm(noise) / noise.size) * (
            math.sqrt(columns) + math.sqrt(noise.size / columns)
        )
        return _NOISE_THRESHOLD * edge / 2 if self.typical else None

    def _decomposed(self, matrix: Array, last: Shrunk) -> tuple[Array, Array, Array]:
        """Return the SVD, or its head by one subspace iteration from the last singular vectors."""
        side, rank = min(matrix.shape), np.count_nonzero(last.sizes)
        known = matrix[:0] if last.vectors is None else last.vectors
        wanted = rank + _SPARE_VECTORS + rank * (rank == len(known))
        if side < _LARGE_MATRIX or wanted > side / 3:
            return np.linalg.svd(matrix, full_matrices=False)
        known = known[:wanted]
        fresh = np.random.default_rng(rank).standard_normal((wanted - len(known), len(matrix)))
        if fresh.size:
            known = np.vstack([known, fresh.astype(matrix.dtype) @ matrix])
        basis = np.linalg.qr(matrix @ known.conj().T).Q
        left, values, right = np.linalg.svd(basis.conj().T @ matrix, full_matrices=False)
        return basis @ left, values, right


def addends_of(k: int, term: Term) -> list[Addend]:
    """Return the addends of the penalty of `term`, the model's component `k`."""
    addends: list[Addend] = []
    for linear, bound in term.penalty.splits:
        linear, penalty, limits = linear or IdentityMap(term.layout[0]), bound.penalty, None
        if isinstance(penalty, Confined) and as_lq(penalty.penalty):
            alone = Confined(support=penalty.support, sign=penalty.sign)
            penalty, limits = penalty.penalty, alone.bind(bound.shape, term.dtype)
        if isinstance(penalty, Schatten) and penalty.q <= 1:
            addends.append(SchattenAddend(k, linear, bound, penalty.q, penalty.sigma))
        elif lq := as_lq(penalty):
            addend = LqAddend(k, linear, bound, lq, limits)
            norms = column_norms(term) if addend.direct and addend.axis else None
            fits = norms is not None and addend.layout[0] == norms.size
            addends.append(addend.levelled(norms) if norms is not None and fits else addend)
        else:
            addends.append(Addend(k, linear, bound))
    return addends


def as_lq(penalty: Any) -> Lq | L2q | None:
    """Return a penalty as an `Lq` or `L2q` with q ≤ 1, if it is one."""
    if type(penalty) is pyproximal.L1 and penalty.g is None and not callable(penalty.sigma):
        return Lq(1, penalty.sigma)
    return penalty if type(penalty) in (Lq, L2q) and penalty.q <= 1 else None


def column_norms(term: Term) -> Array | None:
    """Return the norms of the columns of a component that is a matrix, if they are uneven."""
    if (matrix := term.synthesis.explicit()) is None:
        return None
    norms = np.linalg.norm(matrix, axis=0).astype(term.dtype.char.lower())
    norms[norms == 0] = norms.max() or 1
    return norms if norms.max() > _UNEVEN * norms.min() else None
