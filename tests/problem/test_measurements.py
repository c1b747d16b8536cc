"""Missing measurements, noise of their own, and operators in unusual wrappings."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import (
    FISTA,
    IRLS,
    Component,
    Confined,
    ExpectationPropagation,
    FourBlockADMM,
    L2q,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
)
from tests import reference

N = 64


@pytest.mark.parametrize(
    "solver", [ProximalBCD, FourBlockADMM, StandardADMM, FISTA, IRLS, ExpectationPropagation]
)
@pytest.mark.parametrize("marks", [(N,), (N, 2)], ids=["rows", "each channel"])
def test_masked_values_have_no_effect(solver, marks):
    rng = np.random.default_rng(0)
    x, mask = reference.sparse(rng, N, 3, 2), rng.random(marks) < 0.3
    clean = reference.dct_matrix(N) @ x
    y, q = clean + 2 * (np.arange(N) == 7)[:, None], 1 if solver is StandardADMM else 0.5
    model = Component(DCT(N).H, L2q(q)) + Component(Identity(N), L2q(q))
    results = []
    for filler in (np.nan, np.inf, 1e30):
        y[mask] = filler
        results.append(solver().solve(Problem(model, y, mask=mask)))
    assert_array_equal(results[0].signals["x1"], results[1].signals["x1"])
    assert_array_equal(results[0].signals["x1"], results[2].signals["x1"])
    assert_allclose(results[0].signals["x1"], clean, atol=1e-4)
    assert not results[0].residual[mask].any()
    assert len(results[0].plot().axes) == 4


def test_a_masked_array_is_its_own_mask():
    y = np.ma.masked_invalid([1, np.nan, 3])
    result = ProximalBCD().solve(Problem(Component(np.ones((3, 1)), Confined()), y))
    assert_allclose(result.signals["x1"], 2)


@pytest.mark.parametrize("shape", [(40,), (40, 2)])
def test_noise_for_each_sample_gives_weighted_least_squares(shape):
    rng = np.random.default_rng(0)
    A, y, noise = (
        rng.standard_normal((40, 3)),
        rng.standard_normal((40, 2)),
        rng.uniform(0.1, 3, shape),
    )
    result = ProximalBCD().solve(Problem(Component(A, Confined()), y, noise=noise, beta=2))
    deviations = np.broadcast_to(noise.reshape(40, -1), y.shape)
    fits = [
        np.linalg.lstsq(A / s[:, None], b / s)[0] for b, s in zip(y.T, deviations.T, strict=True)
    ]
    assert_allclose(result.coefficients["x1"].T, fits, atol=1e-5)
    assert_allclose(result.residual, y - result.signals["x1"], atol=1e-12)
    assert result.objective == pytest.approx(
        np.sum((result.residual * np.median(noise) / deviations) ** 2) / 2
    )


def test_one_deviation_for_all_is_the_scalar():
    model, y = Component(DCT(N).H, Lq(0.5)), np.cos(np.arange(N))
    assert Problem(model, y, noise=np.full(N, 0.1)).beta == Problem(model, y, noise=0.1).beta


@pytest.mark.parametrize(
    "operator",
    [
        DCT(N).H.apply_columns(np.arange(0, N, 2)),
        pylops.MatrixMult(reference.dct_matrix(N)).apply_columns(np.arange(0, N, 2)),
        scipy.sparse.dok_array(reference.dct_matrix(N)[:, ::2]),
        scipy.sparse.lil_matrix(reference.dct_matrix(N)[:, ::2]),
    ],
    ids=["columns", "columns of a matrix", "dok", "lil"],
)
def test_operators_in_other_wrappings(operator):
    x = reference.sparse(np.random.default_rng(0), N // 2, 3)
    result = ProximalBCD().solve(
        Problem(Component(operator, Lq(0.5)), reference.dct_matrix(N)[:, ::2] @ x)
    )
    assert_allclose(result.coefficients["x1"], x, atol=1e-6)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1, np.nan, 3], {"mask": [True, False, False]}, r"NaN at index \(1,\).*mask="),
        ([1, 2, 3], {"mask": [True, False]}, r"mask has shape \(2,\)"),
        ([1, 2, 3], {"mask": [0, 2, 1]}, "boolean"),
        ([1, 2, 3], {"noise": [1, 0, 1]}, "positive"),
        ([1, 2, 3], {"noise": [1, 1]}, r"noise has shape \(2,\)"),
        ([1e-200, 0, 0], {}, "1e-200.*rescale"),
        ([1e200, 0, 0], {}, "rescale"),
    ],
)
def test_bad_input_names_its_cause(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(Component(Identity(3), Lq(1)), y, **options)
