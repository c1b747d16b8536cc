"""Safe spectral bounds: from structure, else from a dense SVD, else by Lanczos with a margin."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from lqopt.accelerators.vectors import reals
from lqopt.arrays import Array
from lqopt.operators import bounds
from lqopt.operators.bounds import SpectralBounds
from lqopt.operators.maps import AdjointMap, LinearMap
from lqopt.operators.opaque import inner_product, random_vector
from lqopt.operators.structure import as_map

_DENSE_SIDE, _DENSE_ENTRIES = 512, 1 << 20  # The largest operator that is made dense.
_LANCZOS_SHORTFALL, _LANCZOS_RISK = 0.05, 1e-9
_TIGHT = 1e-13  # Rounding error of AᴴA·x = λx, relative to ‖λx‖.


def spectral_bounds(operator: Any) -> SpectralBounds:
    """Return bounds on the spectrum of an operator, as the solvers' checks use them.

    Parameters
    ----------
    operator
        A PyLops or SciPy operator, an array or a sparse matrix.

    Notes
    -----
    The first of these that applies gives the bounds:

    1. Structure, where it shows orthonormal rows or columns or the operator declares its bounds.
    2. A random vector that AᴴA or AAᴴ only scales, which shows the same.
    3. A dense SVD, if the operator is small.
    4. Lanczos' method from a seeded start, raised by 5 %. It takes enough steps that, by the bound
       of Kuczyński and Woźniakowski (1992), one start in 10⁹ would fall short by more than that.
       It says nothing about the smallest eigenvalue.

    Examples
    --------
    >>> spectral_bounds(np.diag([1.0, 3.0])).largest > 9
    True
    """
    return bounds_of(as_map(operator))


def bounds_of(linear: LinearMap) -> SpectralBounds:
    """Return safe bounds for a linear map."""
    known = linear.known
    if known and (known.tight_rows or known.tight_columns or not linear.parts):
        return known
    if _real_size(linear, 0) < _real_size(linear, 1):
        return bounds.of_adjoint(_estimate(AdjointMap(linear)))
    return _estimate(linear)


def attained_bounds(linear: LinearMap) -> SpectralBounds:
    """Return values that the spectrum reaches: the unsafe side, to refute declared bounds."""
    rows, columns = _real_size(linear, 0), _real_size(linear, 1)
    if rows < columns:
        return bounds.of_adjoint(attained_bounds(AdjointMap(linear)))
    if _is_small(linear):
        high, low = scipy.linalg.svdvals(_dense(linear))[[0, -1]] ** 2
    else:
        *_, (low, high) = _ritz_values(linear)
    return SpectralBounds(high, low, low * (rows == columns), "attained")


def _is_small(tall: LinearMap) -> bool:
    rows, columns = _real_size(tall, 0), _real_size(tall, 1)
    return columns <= _DENSE_SIDE and rows * columns <= _DENSE_ENTRIES


def _real_size(linear: LinearMap, axis: int) -> int:
    """Return a side of the matrix of `linear`, which is real if the map is only real-linear."""
    is_complex = linear.complex_input if axis else linear.complex_output
    return linear.shape[axis] * (2 if is_complex and not linear.clinear else 1)


def _estimate(tall: LinearMap) -> SpectralBounds:
    rows, columns = _real_size(tall, 0), _real_size(tall, 1)
    start = random_vector(np.random.default_rng(0), tall.shape[1], tall.complex_input)
    image = tall.adjoint(tall.forward(start))
    gain = inner_product(start, image)
    if np.linalg.norm(image - gain * start) <= _TIGHT * gain:
        # A stray eigenvalue shows in the probe at about 1/√n of its size.
        margin = min(1e-11 * math.sqrt(columns), 4e-10)
        low = gain * (1 - margin)
        return SpectralBounds(gain * (1 + margin), low, low * (rows == columns), "a random probe")
    if _is_small(tall):
        squares = scipy.linalg.svdvals(_dense(tall)) ** 2
        margin = squares[0] * (1e-12 if _in_double(tall) else 1e-5)
        low = max(float(squares[-1] - margin), 0.0)
        return SpectralBounds(float(squares[0] + margin), low, low * (rows == columns), "dense SVD")
    return _lanczos(tall)


def _in_double(linear: LinearMap) -> bool:
    single = hasattr(linear, "operator") and linear.operator.dtype.char in "fF"
    return not single and all(map(_in_double, linear.parts))


def _dense(linear: LinearMap) -> Array:
    basis = np.eye(_real_size(linear, 1))
    if linear.clinear:
        return linear.forward(basis)
    columns = linear.forward(
        np.ascontiguousarray(basis.view(complex if linear.complex_input else float).T)
    )
    return reals(columns.T).reshape(len(basis), -1).T


def _lanczos(linear: LinearMap) -> SpectralBounds:
    known = linear.known or SpectralBounds(math.inf)
    for _, highest in _ritz_values(linear):
        largest = highest / (1 - _LANCZOS_SHORTFALL)
        if largest >= known.largest:
            return known
    return SpectralBounds(largest, known.smallest, known.smallest_rows, "Lanczos, raised by 5 %")


def _ritz_values(linear: LinearMap) -> Iterator[tuple[float, float]]:
    """Yield the lowest and the highest Ritz value of AᴴA after each step of Lanczos' method."""
    vector = random_vector(np.random.default_rng(1), linear.shape[1], linear.complex_input)
    previous, norm = vector, 0.0
    exponent = math.log(1.648 * math.sqrt(2 * vector.size) / _LANCZOS_RISK)
    diagonal: list[float] = []
    beside: list[float] = []
    for _ in range(math.ceil((exponent / math.sqrt(_LANCZOS_SHORTFALL) + 1) / 2)):
        image = linear.adjoint(linear.forward(vector)) - norm * previous
        diagonal.append(inner_product(vector, image))
        values = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside)
        yield max(float(values[0]), 0.0), float(values[-1])
        image -= diagonal[-1] * vector
        norm = float(np.linalg.norm(image))
        if norm <= _TIGHT * values[-1]:  # Every eigenvalue has been found.
            return
        beside.append(norm)
        previous, vector = vector, image / norm
