"""The x-step: minimise Σρⱼ‖Kⱼx − tⱼ‖², where K₀ is the model and the others are the addends' D."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg

from lqopt.accelerators.vectors import combine, inner, squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.gradient import GradientMap
from lqopt.operators.maps import IdentityMap, LinearMap
from lqopt.operators.transforms import TransformMap
from lqopt.problem.terms import Term

_FACTORISED = 600  # The most unknowns for which the normal equations are factorised.
_PROBES = 3
_DIAGONAL = 1e-8  # An operator with this share of its energy off the diagonal is diagonal.
# Conjugate gradients stop after a step that adds less than this share to the gain so far.
_MOST_STEPS, _MINOR = 10, 0.2
_NEARLY = 1e-2  # With this share, one step of conjugate gradients is enough.
_BASES: dict[str, Any] = {"plain": None, "cosine": ("dct", {"type": 2}), "fourier": ("fft", {})}


class Diagonals:
    """The Gram matrices of the `maps` of one component, as diagonals in the basis that suits all.

    In the basis, a diagonal matrix multiplies a probe of unit magnitudes by its diagonal. For any
    other, the same ratio gives the norms of the rows, and varies from probe to probe.
    """

    def __init__(self, term: Term, maps: Sequence[LinearMap]) -> None:
        self.term, dims = term, tuple(term.component.operator.dims)
        differences = any(isinstance(linear, GradientMap) for linear in maps)
        best: Any = None
        for self.basis in list(_BASES)[differences:]:
            self.transform: LinearMap = IdentityMap(term.layout[0])
            if kind := _BASES[self.basis]:
                self.transform = TransformMap(kind[0], dims, range(len(dims)), None, **kind[1])
            diagonals, errors = zip(*map(self._probed, maps), strict=True)
            if best is None or sum(errors) < 0.8 * best[0]:
                best = sum(errors), self.basis, self.transform, diagonals
            if best[0] < (_NEARLY if differences else _DIAGONAL):
                break
        self.error, self.basis, self.transform, self.diagonals = best
        self._inverse: tuple[Any, Any] = None, None

    def solve(self, right: Array, rhos: Sequence[float]) -> Array:
        """Return `right` divided by Σρⱼ·diagonalⱼ."""
        key, inverse = self._inverse
        if key != tuple(rhos):
            total = sum(rho * values for rho, values in zip(rhos, self.diagonals, strict=True))
            floor = 100 * np.finfo(right.dtype).eps * np.max(total) or 1.0
            inverse = 1 / np.maximum(total, floor)
            self._inverse = tuple(rhos), inverse
        return self._back(self._into(right) * inverse)

    def _probed(self, linear: LinearMap) -> tuple[Any, float]:
        term, rng = self.term, np.random.default_rng(0)
        if isinstance(linear, IdentityMap):
            return 1.0, 0.0
        if isinstance(linear, GradientMap) and self.basis == "cosine":
            values = linear.eigenvalues.astype(term.dtype.char.lower())
            return values.reshape(values.shape + (1,) * (len(term.shape) - values.ndim)), 0.0
        ratios = []
        for _ in range(_PROBES):
            probe = np.sign(self._into(term.cast(rng.standard_normal(term.layout))))
            echo = term.cast(linear.adjoint(linear.forward(self._back(probe.copy()))))
            ratios.append(self._into(echo) * probe.conj())
        scale = float(np.abs(ratios[0]).max()) or 1.0
        scaled = np.array(ratios) / scale
        squares = np.square(np.abs(scaled)).mean(axis=0)
        return scale * np.sqrt(squares), float(scaled.var(axis=0).mean() / (squares.mean() or 1))

    def _into(self, x: Array) -> Array:
        x = x.reshape(self.term.layout)
        return self.transform.forward(x, np.empty_like(x)).reshape(self.term.shape)

    def _back(self, x: Array) -> Array:
        """It may overwrite `x`."""
        x = x.reshape(self.term.layout)
        return self.term.cast(self.transform.adjoint(x, x))


class LeastSquares:
    """The x-step for `terms`, where `maps[j]` acts on the term numbered `owners[j]`.

    It is in closed form if every operator has orthogonal rows of one length and every D is the
    identity. Otherwise conjugate gradients go on from the last x. Their preconditioner is exact for
    small problems, and for operators that a cosine or Fourier transform makes diagonal.

    Attributes
    ----------
    gains : list of float
        For each map, the mean eigenvalue of its term's AᴴA over that of its own DᴴD.
    own_gains : list of float
        The mean eigenvalue of each DᴴD.
    """

    def __init__(
        self, terms: Sequence[Term], owners: Sequence[int], maps: Sequence[LinearMap], data: Array
    ) -> None:
        self.terms, self.owners, self.maps, self.dtype = terms, owners, maps, data.dtype
        self._members = [[j for j, k in enumerate(owners) if k == n] for n in range(len(terms))]
        plain = len(maps) == len(terms) and all(isinstance(m, IdentityMap) for m in maps)
        self._tight = [_row_gain(term, data) for term in terms] if plain else [0.0]
        self._grams: list[Array] = []
        self._factor: tuple[Any, Any] = None, None
        if all(self._tight):
            sizes = [len(data) / term.layout[0] for term in terms]
            self.gains = [gain * size for gain, size in zip(self._tight, sizes, strict=True)]
            self.own_gains = [1.0] * len(terms)
            return
        self._diagonals = [
            Diagonals(term, [term.linear, *(maps[j] for j in members)])
            for term, members in zip(terms, self._members, strict=True)
        ]
        self.own_gains = [_trace(linear, terms[k]) for k, linear in zip(owners, maps, strict=True)]
        traces = [_trace(term.linear, term) for term in terms]
        self.gains = [traces[k] / own for k, own in zip(owners, self.own_gains, strict=True)]
        error = self._diagonals[0].error if len(terms) == 1 else math.inf
        self._exact, self._steps = error < _DIAGONAL, 1 if error < _NEARLY else _MOST_STEPS
        self._edges = list(accumulate(term.layout[0] for term in terms))
        one_field = all(t.linear.clinear and t.dtype == data.dtype for t in terms)
        if not self._exact and one_field and self._edges[-1] <= _FACTORISED:
            self._grams, self._exact = self._dense_grams(), True

    def images(self, x: Sequence[Array]) -> list[Array]:
        """Return every Kⱼx."""
        pairs = zip(self.owners, self.maps, strict=True)
        return [self._model(x), *(np.ascontiguousarray(m.forward(x[k])) for k, m in pairs)]

    def pulls(self, parts: Sequence[Array]) -> list[list[Array]]:
        """Return, for each term, the Kⱼᴴ·partⱼ that act on it."""
        return [
            [term.cast(term.linear.adjoint(parts[0]))]
            + [term.cast(self.maps[j].adjoint(parts[j + 1])) for j in members]
            for term, members in zip(self.terms, self._members, strict=True)
        ]

    def solve(
        self, x: list[Array], images: list[Array], targets: list[Array], rhos: Sequence[float]
    ) -> tuple[list[Array], list[Array]]:
        """Return the new x and its images, given the last. It overwrites `targets`."""
        if all(self._tight):
            return self._projected(targets, rhos)
        for target, image, rho in zip(targets, images, rhos, strict=True):
            combine(target, [(rho, target), (-rho, image)])
        gaps, direction, earlier, gained = targets, x, 0.0, 0.0
        for left in reversed(range(self._steps)):
            descent = [_total(parts) for parts in self.pulls(gaps)]
            step = self._preconditioned(descent, rhos)
            if self._exact:
                x = _added(x, 1.0, step)
                return x, self.images(x)
            slope = sum(map(inner, descent, step))
            direction = _added(step, slope / earlier, direction) if earlier else step
            moves = self.images(direction)
            curvature = sum(rho * squared_norm(move) for rho, move in zip(rhos, moves, strict=True))
            if not (slope > 0 and curvature > 0):
                break
            length, earlier = slope / curvature, slope
            x, images = _added(x, length, direction), _added(images, length, moves)
            gained += length * slope
            if not left or length * slope < _MINOR * gained:
                break
            gaps = [_plus(g, -length * r, m) for g, r, m in zip(gaps, rhos, moves, strict=True)]
        return x, images

    def _model(self, x: Sequence[Array]) -> Array:
        first, *others = (term.linear.forward(a) for term, a in zip(self.terms, x, strict=True))
        total = sum(others, first)
        return np.ascontiguousarray(total if self.dtype.kind == "c" else total.real, self.dtype)

    def _projected(self, targets: list[Array], rhos: Sequence[float]) -> tuple[list, list]:
        model = self._model(targets[1:])
        reach = sum(gain / rho for gain, rho in zip(self._tight, rhos[1:], strict=True))
        share = 1 / (reach + 1 / rhos[0])
        gap = _plus(targets[0], -1.0, model)
        x = [
            _plus(target, share / rho, term.cast(term.linear.adjoint(gap)))
            for term, target, rho in zip(self.terms, targets[1:], rhos[1:], strict=True)
        ]
        return x, [_plus(model, share * reach, gap), *x]

    def _preconditioned(self, descent: list[Array], rhos: Sequence[float]) -> list[Array]:
        if not self._grams:
            return [
                diagonals.solve(part, [rhos[0], *(rhos[j + 1] for j in members)])
                for diagonals, part, members in zip(
                    self._diagonals, descent, self._members, strict=True
                )
            ]
        key, factor = self._factor
        if key != tuple(rhos):
            normal = sum(rho * gram for rho, gram in zip(rhos, self._grams, strict=True))
            diagonal = np.einsum("ii->i", normal)
            diagonal += 1e-11 * diagonal + 1e-30 * (diagonal.real.max() or 1)
            factor = scipy.linalg.cho_factor(normal, overwrite_a=True, check_finite=False)
            self._factor = tuple(rhos), factor
        step = scipy.linalg.cho_solve(factor, np.concatenate(descent), check_finite=False)
        return np.split(step.astype(self.dtype, order="C"), self._edges[:-1])

    def _dense_grams(self) -> list[Array]:
        identity = np.eye(self._edges[-1], dtype=np.promote_types(self.dtype, float))
        units = np.split(identity, self._edges[:-1])
        model: Any = sum(
            term.linear.forward(unit) for term, unit in zip(self.terms, units, strict=True)
        )
        others = (m.forward(units[k]) for k, m in zip(self.owners, self.maps, strict=True))
        grams = [matrix.conj().T @ matrix for matrix in (model, *others)]
        return grams if self.dtype.kind == "c" else [gram.real for gram in grams]


def _row_gain(term: Term, data: Array) -> float:
    """Return c if AAᴴ = cI, and else 0."""
    if isinstance(term.linear, IdentityMap):
        return 1.0
    parts = np.random.default_rng(0).standard_normal((2, *data.shape))
    probe = (parts[0] + 1j * parts[1] if data.dtype.kind == "c" else parts[0]).astype(data.dtype)
    back = term.cast(term.linear.adjoint(probe))
    gain = squared_norm(back) / squared_norm(probe)
    error = squared_distance(term.linear.forward(back).astype(data.dtype), gain * probe)
    return gain if error < (300 * np.finfo(data.dtype).eps) ** 2 * gain**2 * data.size else 0.0


def _trace(linear: LinearMap, term: Term) -> float:
    """Estimate the mean eigenvalue of a map's Gram matrix."""
    if (matrix := linear.explicit()) is not None:
        return float(np.linalg.norm(matrix)) ** 2 / matrix.shape[1] or 1.0
    count = min(-(-4096 // term.layout[0]), 16)
    probes = np.random.default_rng(1).choice([-1.0, 1.0], (count, *term.layout))
    energy = math.fsum(squared_norm(linear.forward(term.cast(probe))) for probe in probes)
    return energy / (count * float(np.prod(term.layout))) or 1.0


def _plus(a: Array, factor: float, b: Array) -> Array:
    total = np.empty_like(a)
    combine(total, [(1.0, a), (factor, b)])
    return total


def _total(parts: Sequence[Array]) -> Array:
    total = np.empty(parts[0].shape, parts[0].dtype)
    combine(total, [(1.0, part) for part in parts])
    return total


def _added(these: Sequence[Array], factor: float, those: Sequence[Array]) -> list[Array]:
    return [_plus(a, factor, b) for a, b in zip(these, those, strict=True)]
