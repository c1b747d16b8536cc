"""`TV`, `Analysis`, `Schatten` and sums, against linear algebra and PyProximal's solvers."""

import pickle

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.signalprocessing import DCT
from pyproximal.optimization.primaldual import PrimalDual
from scipy.optimize import lsq_linear

from lqopt import (
    FISTA,
    TV,
    Analysis,
    Component,
    Confined,
    FourBlockADMM,
    Lq,
    Problem,
    ProximalBCD,
    Schatten,
)
from lqopt.testing import check_penalty
from tests import reference

STEPS = np.repeat([3.0, 7, 2, -1, 4], 24)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def generalised_lasso(D, y, tau):
    """The prox of ‖Dx‖₁ by way of its dual, which is least squares within bounds."""
    return y - D.T @ lsq_linear(D.T, y, (-tau, tau), method="bvls", tol=1e-14).x


def denoised(penalty, y, solver=ProximalBCD, shape=None, **options):
    return solver().solve(Problem(Component(Identity(shape or y.shape), penalty), y, **options))


def test_the_value_of_tv_is_its_formula():
    x = noise(4, 5, 3)
    down, across = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
    squares, weights = np.stack([down, across]) ** 2, np.arange(20.0).reshape(4, 5)

    def with_channels(penalty):
        return Problem(Component(Identity((4, 5)), penalty), x).terms[0].value(x.reshape(20, 3))

    assert with_channels(TV(0.5, weights)) == pytest.approx(
        np.sum(weights * squares.sum((0, 3)) ** 0.25)
    )
    assert with_channels(TV(isotropic=False)) == pytest.approx(np.sum(squares.sum(3) ** 0.5))
    assert TV(axes=1)(x) == pytest.approx(abs(across).sum())
    assert TV(0)(STEPS) == 4


@pytest.mark.parametrize("size", [60, 1100], ids=["diagonalised", "by conjugate gradients"])
def test_the_prox_of_analysis_solves_the_generalised_lasso(size):
    D, y = np.diff(np.eye(60), 2, axis=0), noise(size)
    z = Analysis(Lq(1), np.pad(3 * D, [(0, 0), (0, size - 60)])).prox(y, 0.4)
    assert_allclose(z, np.append(generalised_lasso(D, y[:60], 1.2), y[60:]), atol=1e-4)


@pytest.mark.parametrize("solver", [ProximalBCD, FISTA])
@pytest.mark.parametrize(("scale", "dtype"), [(1, "d"), (1e-9, "d"), (1e6, "f")])
def test_convex_tv_reaches_the_minimum(solver, scale, dtype):
    y = STEPS + noise(120) / 2
    result = denoised(TV(1), (scale * y).astype(dtype), solver, beta=6 * scale)
    best = generalised_lasso(np.diff(np.eye(120), axis=0), y, 3)
    assert result.objective / scale == pytest.approx(np.sum((best - y) ** 2) / 6 + TV()(best), 1e-3)
    assert "no relaxation" in str(result.conditions)


def test_tv_of_an_image_reaches_what_primal_dual_does():
    y = np.kron(noise(3, 3), np.ones((6, 5))) + 0.3 * noise(18, 15)
    gradient = pylops.Gradient(y.shape, kind="forward")
    terms = pyproximal.L2(b=y.ravel()), pyproximal.L21(2, 0.4)
    best = PrimalDual(*terms, gradient, y.ravel(), tau=0.05, mu=2.4, niter=1500)
    assert_allclose(denoised(TV(), y, beta=0.8).signals["x1"].ravel(), best, atol=2e-3)


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM])
def test_nonconvex_tv_finds_the_jumps_among_spikes_at_full_height(solver):
    y = STEPS + 0.1 * noise(120) + 9 * (np.arange(120) % 24 == 11)
    model = Component(Identity(120), TV(0.5, 2)) + Component(Identity(120), Lq(0.5))
    result = solver().solve(Problem(model, y, beta=0.3))
    assert np.flatnonzero(abs(np.diff(result.signals["x1"])) > 1e-3).tolist() == [23, 47, 71, 95]
    assert_allclose(result.signals["x1"], STEPS, atol=0.07)


def test_the_objective_of_tv_0_counts_only_true_jumps():
    y = STEPS + 0.3 * noise(120)
    result = pickle.loads(pickle.dumps(denoised(TV(0), y, beta=3)))
    means = y.reshape(5, 24).mean(axis=1).repeat(24)
    assert result.objective == pytest.approx(4 + np.sum((means - y) ** 2) / 3, 1e-3)


def test_runs_on_one_problem_do_not_remember_each_other():
    problem = Problem(Component(Identity(120), TV(0.5)), STEPS + noise(120), beta=5)
    assert_array_equal(*(ProximalBCD().solve(problem).signals["x1"] for _ in range(2)))


def test_the_fused_lasso_is_tv_and_then_soft_thresholding():
    y = STEPS - 2 + noise(120) / 2
    smooth = generalised_lasso(np.diff(np.eye(120), axis=0), y, 2)
    z = denoised(0.25 * Lq(1) + TV(1), y, beta=4).signals["x1"]
    assert_allclose(z, reference.prox(smooth, 1, 2), atol=2e-3)
    assert np.count_nonzero(z[48:72]) < 12


@pytest.mark.parametrize("penalty", [TV() + pyproximal.Box(0, np.inf), Confined(TV(), sign=1)])
def test_a_constraint_on_tv_holds_exactly(penalty):
    y = STEPS + noise(120) / 2
    z = denoised(penalty, y, beta=4).signals["x1"]
    assert z.min() == 0
    assert_allclose(z, generalised_lasso(np.diff(np.eye(120), axis=0), y, 2).clip(0), atol=5e-3)


def test_an_orthogonal_transform_keeps_the_prox_exact():
    y = noise(32, 2)
    analysis = denoised(Analysis(Lq(0.5), 2 * DCT(32)), y, shape=32, beta=0.5)
    C = reference.dct_matrix(32)
    shrunk = reference.prox((C.T @ y).ravel(), 0.5, 4 / 2**0.5).reshape(32, 2)
    assert analysis.conditions.satisfied
    assert_allclose(analysis.signals["x1"], C @ shrunk, atol=1e-6)


@pytest.mark.parametrize("q", [0, 0.5, 1])
def test_schatten_shrinks_singular_values(q):
    x = noise(3, 4, 5) + 1j * noise(5, 4, 3).T
    U, s, V = np.linalg.svd(x.reshape(12, 5), full_matrices=False)
    s = reference.prox(s, q, 1 / 4)
    z = Schatten(q, 2).prox(x, 2.0)
    assert_allclose(z.reshape(12, 5), U * s @ V, atol=1e-12)
    assert Schatten(q)(z) == pytest.approx(reference.penalty(s, q))
    check_penalty(Schatten(q), shape=(2, 2), taus=[1.0])


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM])
def test_robust_pca_with_missing_entries(solver):
    rng = np.random.default_rng(1)
    low = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 30))
    missing = rng.random(low.shape) < 0.15
    y = np.where(missing, np.nan, low + 8 * (rng.random(low.shape) < 0.08))
    model = Component(Identity(y.shape), Schatten(0.5, 30**0.75)) + Component(
        Identity(y.shape), Lq(0.5)
    )
    result = solver().solve(Problem(model, y, mask=missing))
    assert result.conditions.satisfied
    assert_allclose(result.signals["x1"], low, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: denoised(Schatten(1), np.ones(5)), "'x1'.*needs a matrix"),
        (lambda: Schatten(1, [1, 2]), "one weight"),
        (lambda: denoised(TV(axes=1), np.ones(5)), "'x1'.*axis 1"),
        (lambda: TV(3), "q must"),
        (lambda: denoised(Analysis(Lq(1), np.eye(4)), np.ones(5)), r"'x1'.*\(4,\).*\(5,\)"),
        (lambda: Analysis(np.eye(4), Lq(1)), "penalty first"),
        (lambda: denoised(Lq(1) + pyproximal.Box(1, 0), np.ones(5)), "empty"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
