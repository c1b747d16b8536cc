import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primal import ProximalGradient

import lqopt
from lqopt import MCP, SCAD, Confined, L2q, Lq, limit_threads
from tests import reference

QS = [0, 1e-7, 0.01, 0.3, 0.5, 2 / 3, 0.7, 0.9, 0.99, 0.9999, 1]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("q", [*QS, 1.01, 1.5, 1.99, 2])
@pytest.mark.parametrize("tau", [0.03, 1.0, 7.0])
def test_no_grid_point_beats_the_prox_on_either_side_of_the_threshold(q, tau):
    penalty = Lq(q, 0.8)
    inputs = (penalty.threshold(tau) or 1) * np.array([0.3, 0.999, 1.001, 1.1, 3, -0.999, -1.001])
    for t, z in zip(inputs, penalty.prox(inputs, tau), strict=True):
        points = np.append(np.linspace(0, t, 20_001), z)
        costs = tau * 0.8 * np.where(points, np.abs(points) ** q, 0) + (points - t) ** 2 / 2
        assert costs[-1] <= costs.min() + 1e-13 * t**2


@pytest.mark.parametrize("q", QS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_prox_is_accurate_to_its_dtype(q, dtype):
    t = (Lq(q).threshold(0.2) * (1 + np.geomspace(1e-4, 1e5, 150))).astype(dtype)
    expected = [reference.scalar_prox(float(each), q, 5.0) for each in t]
    got = Lq(q).prox(t, 0.2)
    assert got.dtype == dtype
    assert np.all(np.abs(got - expected) <= 12 * np.finfo(dtype).eps * t)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_very_sparse_answer_is_as_exact_as_a_dense_one(dtype):
    x, sigma = normal(3000).astype(dtype), np.random.default_rng(1).uniform(0.8, 1.2, 3000)
    expected = np.array(
        [reference.scalar_prox(abs(t), 0.6, 0.4 / s) for t, s in zip(x, sigma, strict=True)]
    )
    assert 0 < np.count_nonzero(expected) < 60
    got = np.empty_like(x)
    value = Lq(0.6, sigma).bind(x.shape, x.dtype).prox(x, 2.5, got)
    assert_allclose(got, np.sign(x) * expected, rtol=100 * np.finfo(dtype).eps)
    assert value == pytest.approx(sigma @ expected**0.6, rel=1e-5)


def test_prox_agrees_with_skglm():
    from skglm.utils import prox_funcs

    x = 2 * normal(60, 3)
    for q, scalar in ((0.5, prox_funcs.prox_05), (2 / 3, prox_funcs.prox_2_3)):
        expected = [scalar.py_func(t, 0.6) for t in x.ravel()]
        assert_allclose(Lq(q, 2).prox(x, 0.3).ravel(), expected, atol=1e-12)
    assert_allclose(
        L2q(0.5).prox(x, 1.5), [prox_funcs.prox_block_2_05(row, 1.5) for row in x], atol=1e-12
    )


@pytest.mark.parametrize("q", [0, 0.6, 1, 1.4, 2])
def test_weights_act_entry_by_entry_and_zero_leaves_an_entry_free(q):
    x, sigma = 2 * normal(4, 5), np.abs(normal(4, 5, seed=1))
    sigma[0, :2], x[0, 0] = 0, 1e-200
    expected = [Lq(q, s).prox([t], 0.7)[0] for t, s in zip(x.flat, sigma.flat, strict=True)]
    for weights in (sigma, sigma.ravel()):
        got = Lq(q, weights).prox(x, 0.7)
        assert_allclose(got.ravel(), expected, atol=1e-14)
        assert_array_equal(got[0, :2], x[0, :2])
    assert_allclose(Lq(q).prox(x[1:], sigma[1:]), Lq(q, sigma[1:]).prox(x[1:], 1.0), atol=1e-14)
    assert Lq(q, sigma)(x) == pytest.approx(np.sum(sigma * np.abs(x) ** q))


@pytest.mark.parametrize("penalty", [Lq(0.4), Lq(1.3), MCP(0.5), SCAD(0.5)], ids=repr)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_entries_keep_their_phase(penalty, dtype):
    x = (normal(50) + 1j * normal(50, seed=1)).astype(dtype)
    got = penalty.prox(x, 0.5)
    assert got.dtype == dtype
    assert_allclose(got, penalty.prox(np.abs(x), 0.5) * np.exp(1j * np.angle(x)), atol=2e-6)


@pytest.mark.parametrize("q", [0, 0.5, 1])
@pytest.mark.parametrize("width", [1, 2, 3, 7, 3000])
def test_group_prox_is_theorem_3(q, width):
    x = 1.5 * normal(9, width) / np.sqrt(width)
    x[0] = 0
    expected = reference.prox(x, q, 1.25)
    assert_allclose(L2q(q).prox(x, 0.8), expected, atol=1e-14)
    assert_allclose(L2q(q, axis=0).prox(x.T, 0.8), expected.T, atol=1e-14)
    assert_allclose(L2q(q, dims=x.shape).prox(x.ravel(), 0.8), expected.ravel(), atol=1e-14)
    assert L2q(q, 3)(x) == pytest.approx(3 * reference.penalty(x, q))


@pytest.mark.parametrize(
    "penalty", [Lq(0.5), Lq(1.5), L2q(0.5), MCP(1), Confined(Lq(1), sign=1)], ids=repr
)
def test_any_array_is_taken_and_left_alone(penalty):
    x = np.arange(-6, 6).reshape(2, 3, 2)
    expected = penalty.prox(x.astype(float), 0.7)
    frozen = np.asfortranarray(x.astype(float))
    frozen.flags.writeable = False
    for variant in (
        x,
        x.tolist(),
        frozen,
        x.astype(">f8"),
        np.repeat(x, 2, axis=2)[..., ::2] * 1.0,
    ):
        assert_array_equal(pickle.loads(pickle.dumps(penalty)).prox(variant, 0.7), expected)
    assert penalty.prox(np.empty((0, 2)), 1.0).shape == (0, 2)


@pytest.mark.parametrize("q", [0, 0.5, 1, 1.5])
def test_scalars_and_values_that_are_not_finite_pass_through(q):
    assert Lq(q).prox(3.0, 1.0).shape == ()
    assert_array_equal(Lq(q).prox([np.nan, np.inf, -np.inf, 0], 1.0), [np.nan, np.inf, -np.inf, 0])


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f", 1e-25), ("f", 1e25), ("d", 1e-170), ("d", 1e170)]
)
def test_prox_follows_the_scale_where_squares_would_overflow(dtype, scale):
    x = normal(40, 3)
    got = L2q(0.7).prox((scale * x).astype(dtype), 0.9 * scale**1.3)
    assert_allclose(got / scale, L2q(0.7).prox(x, 0.9), atol=1e-5)


def test_threads_change_nothing():
    x = normal(300_001)
    with limit_threads(1):
        alone = Lq(0.7).prox(x, 0.2)
    assert_array_equal(Lq(0.7).prox(x, 0.2), alone)


def test_it_works_inside_pyproximal():
    A, x = normal(30, 50) / 6, reference.sparse(np.random.default_rng(2), 50, 3)
    misfit = pyproximal.L2(pylops.MatrixMult(A), b=A @ x)

    def solve(penalty):
        return ProximalGradient(misfit, penalty, np.zeros(50), tau=0.15, niter=400)

    assert_allclose(solve(Lq(1, 0.01)), solve(pyproximal.L1(0.01)), atol=1e-9)
    assert_array_equal(solve(Lq(0.5, 0.01)) != 0, x != 0)


def test_duality_is_refused_without_convexity():
    x = normal(5)
    assert_allclose(Lq(1).proxdual(x, 2.0), x.clip(-1, 1))
    for use in (lambda p: p.proxdual(x, 1.0), lambda p: p.grad(x), lambda p: p.H):
        with pytest.raises(NotImplementedError, match="convex"):
            use(L2q(0.5))


def test_confined_zeroes_what_is_not_allowed():
    x = np.array([3.0, -3, 3, -3, 3, 0.5])
    penalty = Confined(Lq(1), support=[1, 1, 1, 1, 0, 1], sign=[1, 1, -1, 0, 0, 0])
    assert_allclose(penalty.prox(x, 1.0), [2, 0, 0, -2, 0, 0])
    assert penalty(x) == np.inf
    assert penalty([2, 0, 0, -2, 0, 0]) == 4
    assert_array_equal(Confined(support=[True, False]).prox([1j - 1, 2j], 1.0), [1j - 1, 0])
    assert not Confined(pyproximal.Nuclear((2, 3)), sign=1).exact


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Lq(2.1), "q must"),
        (lambda: Lq(np.nan), "q must"),
        (lambda: L2q(-1), "q must"),
        (lambda: Lq(1, [1, -2]), "sigma.*-2"),
        (lambda: Lq(1, np.inf), "sigma"),
        (lambda: Lq(1).prox([1.0], 0), "tau"),
        (lambda: Lq(1, [1, 2]).prox(np.ones(3), 1), r"\(2,\).*\(3,\)"),
        (lambda: L2q(1, dims=(2, 2)).prox(np.ones(3), 1), "dims"),
        (lambda: L2q(1, axis=2).prox(np.ones(3), 1), "axis"),
        (lambda: MCP(0), "level"),
        (lambda: SCAD(1, a=1), "a must"),
        (lambda: Confined(support=[0, 5]), "support"),
        (lambda: Confined(sign=1).prox([1j], 1), "complex"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    # Files stand where Numba would make its folders, which stops root too.
    package = tmp_path / "lqopt"
    shutil.copytree(
        Path(lqopt.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (package / "accelerators" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home" / "x")
    )
    code = (
        "import numpy; from lqopt.accelerators import vectors as v;"
        "print(v.squared_norm(numpy.ones(4)), type(v._squares._cache).__name__)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | home,
        capture_output=True,
        text=True,
    )
    assert run.stdout.split() == ["4.0", "NullCache"], run.stderr
