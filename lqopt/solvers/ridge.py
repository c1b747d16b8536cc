"""The linear step of ADMM, (24)–(25): minimise ‖Ax − b‖² + (ρ/2)‖x − v‖²."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from lqopt.accelerators.vectors import combine, reals
from lqopt.arrays import Array
from lqopt.operators.maps import MatrixMap, room
from lqopt.problem.terms import Point, Term

_FACTORISED_SIDE = 4096  # Beyond this, a few steps of CG cost less than the factorisation saves.
_CG_TOLERANCE = {"d": 1e-12, "f": 1e-6}


class Ridge:
    """Solves by conjugate gradients, from the last solution. It works for any operator."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def solve(self, b: Array, v: Array, rho: float, last: Point) -> Point:
        """Return the minimiser and its images. They may overwrite `v`, and the images in `last`."""
        term = self.term

        def normal(flat: Array) -> Array:  # On real vectors, which suits real-linear operators too.
            point = term.point(flat.view(v.dtype).reshape(v.shape))
            return reals(2 * term.gradient(point, point.observed) + rho * point.x)

        right = reals(term.cast(2 * term.linear.adjoint(b) + rho * v))
        scale = np.abs(right).max() or 1  # Keeps CG's inner products in range.
        system = LinearOperator((right.size,) * 2, normal, dtype=right.dtype)
        x, _ = cg(
            system,
            right / scale,
            reals(last.x) / scale,
            rtol=_CG_TOLERANCE[right.dtype.char],
            maxiter=200,
        )
        return term.point((scale * x).view(v.dtype).reshape(v.shape))


class TightColumns(Ridge):
    """AᴴA = λI, so the inverse is 1/(2λ + ρ)."""

    _back: Array | None = None

    def solve(self, b: Array, v: Array, rho: float, last: Point) -> Point:
        term, total = self.term, 2 * self.term.bounds.largest + rho
        self._back = term.linear.adjoint(b, self._back)
        combine(v, [(rho / total, v), (2 / total, term.cast(self._back))])
        return term.point(v, last.signal, last.observed)


class TightRows(Ridge):
    """AAᴴ = λI, so x = v + Aᴴe with e = 2(b − Av)/(2λ + ρ), and Ax = b − ρe/2."""

    _gap: Array | None = None
    _back: Array | None = None

    def solve(self, b: Array, v: Array, rho: float, last: Point) -> Point:
        linear = self.term.linear
        observed = np.ascontiguousarray(linear.forward(v, last.observed))
        b = b if observed.dtype.kind == "c" else b.real
        self._gap = np.subtract(b, observed, out=room(self._gap, b.shape, observed.dtype))
        e = self._weighted(self._gap, rho)
        self._back = linear.adjoint(e, self._back)
        combine(v, [(1.0, v), (1.0, self.term.cast(self._back))])
        combine(observed, [(1.0, b), (-rho / 2, e)])
        return Point(v, observed, observed)

    def _weighted(self, gap: Array, rho: float) -> Array:
        gap *= 2 / (2 * self.term.bounds.largest + rho)
        return gap


class Factorised(TightRows):
    """An explicit matrix. The eigenvectors of its smaller Gram matrix serve for every ρ."""

    def __init__(self, term: Term, matrix: Array) -> None:
        super().__init__(term)
        self.wide = matrix.shape[0] <= matrix.shape[1]
        side = (matrix if self.wide else matrix.conj().T).astype(np.result_type(matrix, float))
        values, vectors = scipy.linalg.eigh(side @ side.conj().T)
        self.values = (
            values.clip(0)
            .astype(term.dtype.char.lower())
            .reshape(-1, *[1] * (len(term.layout) - 1))
        )
        self.vectors = MatrixMap(vectors)

    def solve(self, b: Array, v: Array, rho: float, last: Point) -> Point:
        if self.wide:
            return super().solve(b, v, rho, last)
        x = self._weighted(self.term.linear.adjoint(b) + rho / 2 * v, rho)
        return self.term.point(self.term.cast(x))

    def _weighted(self, gap: Array, rho: float) -> Array:
        return self.vectors.forward(self.vectors.adjoint(gap) * (2 / (2 * self.values + rho)))


def ridge_for(term: Term) -> Ridge:
    """Return the cheapest exact method for a component."""
    if term.bounds.tight_columns:
        return TightColumns(term)
    if term.balanced:
        return Ridge(term)
    if term.bounds.tight_rows:
        return TightRows(term)
    matrix = term.linear.explicit() if min(term.linear.shape) <= _FACTORISED_SIDE else None
    return Ridge(term) if matrix is None else Factorised(term, matrix)
