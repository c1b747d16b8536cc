"""Independent answers: the paper's equations written out plainly, with no code from lqopt."""

import numpy as np
import scipy.fft
from scipy.optimize import brentq, linprog


def scalar_prox(t, q, eta):
    """Equations (7)–(9)."""
    if q == 1:
        return np.sign(t) * max(abs(t) - 1 / eta, 0)
    jump = (2 * (1 - q) / eta) ** (1 / (2 - q))
    if abs(t) <= jump + q * jump ** (q - 1) / eta:
        return 0.0
    if q == 0:
        return t
    root = brentq(lambda z: q * z ** (q - 1) + eta * (z - abs(t)), jump, abs(t), xtol=1e-300)
    return np.sign(t) * root


def prox(T, q, eta):
    """Equation (30) on the rows of T, which is (9) if T is a vector."""
    rows = T.reshape(len(T), -1)
    norms = np.linalg.norm(rows, axis=1)
    factors = [scalar_prox(1.0, q, eta * norm ** (2 - q)) if norm else 0.0 for norm in norms]
    return (rows * np.array(factors)[:, None]).reshape(T.shape)


def penalty(X, q):
    norms = np.linalg.norm(X.reshape(len(X), -1), axis=1)
    return np.sum(norms[norms > 0] ** q)


def squared(X):
    return np.linalg.norm(X) ** 2


def sparse(rng, size, count, channels=None):
    x = np.zeros((size, channels or 1))
    x[rng.choice(size, count, replace=False)] = rng.standard_normal((count, channels or 1))
    return x if channels else x[:, 0]


def dct_matrix(size):
    return scipy.fft.idct(np.eye(size), axis=0, norm="ortho")


def orthonormal(rng, size):
    return np.linalg.qr(rng.standard_normal((size, size)))[0]


def least_l1(A1, A2, y, mu):
    """Problem (3) as a linear programme. Returns the minimum and the stacked minimiser."""
    A = np.hstack([A1, A2])
    weights = np.repeat([mu, 1.0], [A1.shape[1], A2.shape[1]])
    answer = linprog(np.tile(weights, 2), A_eq=np.hstack([A, -A]), b_eq=y)
    return answer.fun, np.subtract(*np.split(answer.x, 2))


def real_matrix(operator, complex_input):
    """The matrix of a PyLops operator over the real numbers, a column at a time."""
    basis = np.eye(operator.shape[1], dtype=complex if complex_input else float)
    columns = np.array(
        [operator.matvec(e) for e in [*basis, *(1j * basis)[: len(basis) * complex_input]]]
    ).T
    return np.vstack([columns.real, columns.imag]) if np.iscomplexobj(columns) else columns
