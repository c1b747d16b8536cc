import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pylops.signalprocessing import DCT, DWT, FFT, FFT2D

from lqopt import spectral_bounds
from lqopt.operators.structure import as_map, as_operator
from tests import reference


@st.composite
def operators(draw, rows, columns, depth=3):
    """Randomly composed operators, declared complex so that PyLops keeps imaginary parts."""
    rng, dtype = np.random.default_rng(draw(st.integers(0, 999))), "complex128"
    leaves = {
        "matrix": lambda: pylops.MatrixMult(rng.standard_normal((rows, columns)), dtype=dtype),
        "restriction": lambda: pylops.Restriction(
            columns, rng.integers(columns, size=rows), dtype=dtype
        ),
        "identity": lambda: pylops.Identity(rows, columns, dtype=dtype),
    }
    if rows == columns:
        leaves["dct"] = lambda: DCT(rows, dtype=dtype)
        leaves["fft"] = lambda: FFT(rows, norm=draw(st.sampled_from(["ortho", "none"])))
        leaves["diagonal"] = lambda: pylops.Diagonal(rng.standard_normal(rows), dtype=dtype)
        leaves["roll"] = lambda: pylops.Roll(rows, dtype=dtype)

    def part(m, n):
        return draw(operators(m, n, depth - 1))

    inner = draw(st.sampled_from([rows, columns, 6]))
    nodes = {
        "adjoint": lambda: part(columns, rows).H,
        "transpose": lambda: part(columns, rows).T,
        "scaled": lambda: draw(st.sampled_from([-2.5, 0.1, 1 + 2j])) * part(rows, columns),
        "product": lambda: part(rows, inner) @ part(inner, columns),
        "sum": lambda: part(rows, columns) + part(rows, columns),
    }
    if rows > 3:
        nodes["vstack"] = lambda: pylops.VStack(
            [part(rows // 2, columns), part(rows - rows // 2, columns)]
        )
    if columns > 3:
        nodes["hstack"] = lambda: pylops.HStack(
            [part(rows, columns // 2), part(rows, columns - columns // 2)]
        )
    choices = nodes if depth and draw(st.integers(0, 3)) else leaves
    return choices[draw(st.sampled_from(sorted(choices)))]()


def assert_encloses(bounds, matrix):
    columns = np.linalg.eigvalsh(matrix.conj().T @ matrix)
    rows = np.linalg.eigvalsh(matrix @ matrix.conj().T)
    rounding = 1e-13 * max(columns[-1], 1)
    assert columns[-1] - rounding <= bounds.largest <= 1.06 * columns[-1] + rounding
    assert bounds.smallest <= columns[0] + rounding
    assert bounds.smallest_rows <= rows[0] + rounding


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.tuples(*[st.sampled_from([3, 6, 12])] * 2).flatmap(lambda shape: operators(*shape)))
def test_composed_operators_are_applied_and_bounded_like_their_matrix(operator):
    matrix = np.array([operator.matvec(e) for e in np.eye(operator.shape[1], dtype=complex)]).T
    assert_encloses(spectral_bounds(operator), matrix)
    linear = as_map(operator)
    for dtype in "dfF":
        tolerance = 1e-5 * max(np.abs(matrix).max(), 1)
        forward = linear.forward(np.eye(operator.shape[1], dtype=dtype))
        assert forward.dtype.char.lower() == dtype.lower()
        assert_allclose(forward, matrix, atol=tolerance)
        assert_allclose(
            linear.adjoint(np.eye(len(matrix), dtype=dtype)), matrix.conj().T, atol=tolerance
        )
    if (explicit := linear.explicit()) is not None:
        assert_allclose(explicit, matrix, atol=1e-9)


@pytest.mark.parametrize(
    ("operator", "complex_input"),
    [
        (FFT(16, real=True, dtype="float64"), False),
        (FFT(15, real=True, dtype="float64").H, True),
        (FFT(16, dtype="float64"), False),
        (FFT2D((4, 6)).H, True),
        (DCT((4, 6), type=1, axes=0), False),
        (DWT(24, wavelet="db2", level=2).H, False),
        (DWT(32, wavelet="bior2.2", level=2).H, False),
        (pylops.Restriction((4, 6), [0, 2, 2], axis=0), False),
        (pylops.Identity((2, 3), (4, 5)), False),
        (pylops.Diagonal(np.arange(4.0), dims=(4, 6), axis=0), False),
    ],
    ids=repr,
)
def test_stock_operators_are_bounded(operator, complex_input):
    assert_encloses(spectral_bounds(operator), reference.real_matrix(operator, complex_input))


def test_sources_come_in_order_of_preference():
    rng = np.random.default_rng(0)
    sensing = pylops.Restriction(10**5, np.arange(0, 10**5, 3)) @ DCT(10**5).H
    assert spectral_bounds(sensing).source == "structure"
    assert spectral_bounds(sensing).tight_rows
    assert spectral_bounds(3 * reference.orthonormal(rng, 40)[:25]).tight_rows
    assert spectral_bounds(rng.standard_normal((25, 40))).source == "dense SVD"


@pytest.mark.parametrize("top", [1.0, 1.001, 1.2])
def test_lanczos_encloses_a_large_spectrum_without_making_it_dense(top):
    values = np.append(np.linspace(0, 1, 50_000), top)
    operator = as_operator(scipy.sparse.diags_array(values))
    bounds = spectral_bounds(operator)
    assert "Lanczos" in bounds.source
    assert top**2 <= bounds.largest <= 1.06 * top**2
    assert bounds.smallest == 0


@pytest.mark.parametrize("order", "CF")
def test_a_very_sparse_vector_meets_only_its_columns(order):
    rng = np.random.default_rng(0)
    matrix, x = (
        np.array(rng.standard_normal((300, 1000)), order=order),
        reference.sparse(rng, 1000, 12),
    )
    assert_allclose(as_map(as_operator(matrix)).forward(x), matrix @ x, atol=1e-12)


@pytest.mark.parametrize(("kind", "dtype"), [(DCT, "d"), (DCT, "f"), (FFT2D, "D"), (FFT2D, "d")])
@pytest.mark.parametrize("dims", [(200, 1024), (333, 401), (1, 40_000), (40_000, 1)])
def test_large_arrays_are_transformed_alike_in_pieces(kind, dtype, dims):
    operator = kind(dims)
    x = np.random.default_rng(0).standard_normal((operator.shape[1], 2)).astype(dtype)
    linear, expected = as_map(operator), operator.matmat(x)
    for _ in range(2):
        assert_allclose(linear.forward(x, np.empty_like(x)), expected, atol=1e-5)
    assert_allclose(linear.adjoint(expected, expected), x, atol=1e-5)
