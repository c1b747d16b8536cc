"""The linear step of ADMM, (24)–(25): minimise ‖Ax − b‖² + (ρ/2)‖x − v‖²."""

import numpy as np
import scipy.linalg

from lqopt.arrays import Array
from lqopt.operators.bounds import tight_gain
from lqopt.operators.inverse import conjugate_gradients
from lqopt.operators.maps import MatrixMap
from lqopt.problem import Term

_FACTORISED_SIDE = 4096  # Beyond this, a few steps of CG cost less than the factorisation saves.
_CG_REDUCTION, _CG_STEPS = {"d": 1e-10, "f": 1e-4}, 200


class Ridge:
    """Solves by conjugate gradients, from the last solution. It works for any operator."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def solve(self, b: Array, v: Array, rho: float, last: Array) -> tuple[Array, Array]:
        """Return the minimiser x, and Ax."""
        term = self.term

        def normal(x: Array) -> Array:
            return 2 * term.gradient(x, term.forward(x)) + rho * x

        gap = 2 * term.adjoint(b) + rho * v - normal(last)
        x = last + conjugate_gradients(normal, gap, _CG_REDUCTION[v.real.dtype.char], _CG_STEPS)
        return x, term.forward(x)


class TightColumns(Ridge):
    """AᴴA = λI, so the inverse is 1/(2λ + ρ)."""

    def solve(self, b: Array, v: Array, rho: float, last: Array) -> tuple[Array, Array]:
        x = (2 * self.term.adjoint(b) + rho * v) / (2 * tight_gain(self.term.bounds) + rho)
        return x, self.term.forward(x)


class TightRows(Ridge):
    """AAᴴ = λI, so x = v + Aᴴe with e = 2(b − Av)/(2λ + ρ), and Ax = b − ρe/2."""

    def solve(self, b: Array, v: Array, rho: float, last: Array) -> tuple[Array, Array]:
        share = self.term.linear.forward(v)
        b = b if share.dtype.kind == "c" else b.real
        e = self._weighted(b - share, rho)
        return v + self.term.adjoint(e), b - rho / 2 * e

    def _weighted(self, gap: Array, rho: float) -> Array:
        return 2 / (2 * tight_gain(self.term.bounds) + rho) * gap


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

    def solve(self, b: Array, v: Array, rho: float, last: Array) -> tuple[Array, Array]:
        if self.wide:
            return super().solve(b, v, rho, last)
        x = self.term.cast(self._weighted(self.term.linear.adjoint(b) + rho / 2 * v, rho))
        return x, self.term.forward(x)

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
