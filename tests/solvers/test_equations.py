"""Each solver against the paper's equations, its theorems and linear programming."""

import numpy as np
import pylops
import pytest
import scipy.fft
from numpy.testing import assert_allclose
from pylops.optimization.callback import Callbacks
from pylops.signalprocessing import DCT

from lqopt import (
    FISTA,
    Component,
    Continuation,
    FourBlockADMM,
    L2q,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
)
from tests import reference
from tests.reference import prox, squared

MU, BETA, STEPS = 0.7, 0.3, 12


class Trace(Callbacks):
    def __init__(self, note=lambda solver, x: x):
        self.note, self.notes = note, []

    def on_step_end(self, solver, x):
        self.notes.append(self.note(solver, x))


def matrices(kind, rng):
    if kind == "tight":
        return 1.5 * reference.orthonormal(rng, 16)[:12], reference.orthonormal(rng, 12)[:, :7]
    wide, tall = rng.standard_normal((12, 16)) / 5, rng.standard_normal((12, 7)) / 5
    return (
        (wide + 1j * rng.standard_normal((12, 16)) / 5, tall) if kind == "complex" else (wide, tall)
    )


@pytest.fixture(params=["tight", "dense", "complex", "matrix-free"])
def kind(request):
    return request.param


@pytest.fixture(params=[((0.5, 0.0), ()), ((1, 0.3), (3,))], ids=["one channel", "three"])
def case(request, kind):
    (q, trailing), rng = request.param, np.random.default_rng(1)
    A = matrices(kind, rng)
    y = 2 * rng.standard_normal((12, *trailing))
    hidden = [pylops.FunctionOperator(M.dot, M.T.dot, *M.shape) for M in A]
    first, second = hidden if kind == "matrix-free" else A
    penalty = L2q if trailing else Lq
    model = Component(first, penalty(q[0], MU)) + Component(second, penalty(q[1]))
    start = [np.zeros((M.shape[1], *trailing)) for M in A]
    return Problem(model, y, beta=BETA), A, y, q, start


def assert_follows(solver, problem, expected):
    stacked = [np.concatenate([part.ravel() for part in parts]) for parts in expected]
    unwatched = solver.solve(problem, niter=STEPS, tol=0, warn=False)
    solver.callbacks = [Trace()]
    watched = solver.solve(problem, niter=STEPS, tol=0, warn=False)
    assert np.any(stacked[-1])
    assert_allclose(solver.callbacks[0].notes, stacked, atol=1e-9)
    for got, want in zip(unwatched.coefficients.values(), expected[-1], strict=True):
        assert_allclose(got, want, atol=1e-9)
    for key, values in watched.history.items():
        assert_allclose(unwatched.history[key], values, rtol=1e-9, atol=1e-12)


def test_bcd_follows_15_and_16_with_continuation(case):
    problem, (A1, A2), y, q, (x1, x2) = case
    eta, expected = (9.0, 5.0), []
    for k in range(STEPS):
        beta = max(2 * 0.7**k, BETA)
        x1 = prox(
            x1 - 2 / eta[0] * A1.conj().T @ (A1 @ x1 + A2 @ x2 - y), q[0], eta[0] / (beta * MU)
        )
        x2 = prox(x2 - 2 / eta[1] * A2.T @ (A1 @ x1 + A2 @ x2 - y), q[1], eta[1] / beta)
        expected.append((x1, x2))
    assert_follows(ProximalBCD(eta, continuation=Continuation(2, 0.7)), problem, expected)


@pytest.mark.parametrize("momentum", [0, 1e-14])
def test_bcd_follows_31_and_32_on_a_photograph_of_full_size(momentum):
    y = np.random.default_rng(2).standard_normal((180, 512, 3))
    transform = {"axes": (0, 1), "norm": "ortho"}

    def soft(t, tau):
        return t * np.maximum(1 - tau / np.linalg.norm(t, axis=-1, keepdims=True), 0)

    x1 = x2 = signal = np.zeros_like(y)
    for _ in range(4):
        x1 = soft(x1 - 0.8 * scipy.fft.dctn(signal + x2 - y, **transform), 1.2 * MU)
        signal = scipy.fft.idctn(x1, **transform)
        x2 = soft(x2 - 0.8 * (signal + x2 - y), 1.2 * 0.4)
    model = Component(DCT(y.shape[:2]).H, L2q(1, MU))
    model += Component(pylops.Identity(y.shape[:2]), L2q(1, 0.4))
    solver = ProximalBCD(2.5, momentum=momentum, continuation=None)
    result = solver.solve(Problem(model, y, beta=3), niter=4, warn=False)
    assert x1.any()
    assert x2.any()
    assert_allclose(list(result.coefficients.values()), [x1, x2], atol=1e-12)
    assert result.history["residual"][-1] == pytest.approx(np.linalg.norm(signal + x2 - y))
    assert result.history["objective"][-1] == pytest.approx(result.objective)


def test_admm_follows_18_to_25(case):
    problem, (A1, A2), y, q, (x1, x2) = case
    w1, w2, expected = x1, x2, []
    for k in range(STEPS):
        r1, r2 = min(19 * 1.01**k, 20), 15
        z1, z2 = prox(x1 + w1 / r1, q[0], r1 / (BETA * MU)), prox(x2 + w2 / r2, q[1], r2 / BETA)
        B1, B2 = A1.conj().T, A2.T
        x1 = np.linalg.solve(2 * B1 @ A1 + r1 * np.eye(16), 2 * B1 @ (y - A2 @ x2) + r1 * z1 - w1)
        x2 = np.linalg.solve(2 * B2 @ A2 + r2 * np.eye(7), 2 * B2 @ (y - A1 @ x1) + r2 * z2 - w2)
        w1, w2 = w1 + r1 * (x1 - z1), w2 + r2 * (x2 - z2)
        expected.append((z1, z2))
    assert_follows(
        FourBlockADMM((20, 15), rho_start=(19, 15), continuation=None), problem, expected
    )


def test_standard_admm_follows_appendix_c(case):
    problem, (A1, A2), y, q, (x1, x2) = case
    rho, c, w, expected = 3.0, (4.0, 2.5), 0 * y, []
    for _ in range(STEPS):
        x1 = prox(
            x1 - A1.conj().T @ (A1 @ x1 + A2 @ x2 - y - w / rho) / c[0], q[0], c[0] * rho / MU
        )
        x2 = prox(x2 - A2.T @ (A1 @ x1 + A2 @ x2 - y - w / rho) / c[1], q[1], c[1] * rho)
        w = w - rho * (A1 @ x1 + A2 @ x2 - y)
        expected.append((x1, x2))
    assert_follows(StandardADMM(rho, c), problem, expected)


def test_fista_follows_beck_and_teboulle(case):
    problem, A, y, q, x = case
    eta, ahead, t, expected = [4 * np.linalg.norm(M, 2) ** 2 for M in A], x, 1, []
    for _ in range(STEPS):
        residual = A[0] @ ahead[0] + A[1] @ ahead[1] - y
        new = [
            prox(ahead[k] - 2 / eta[k] * A[k].conj().T @ residual, q[k], eta[k] / (BETA * weight))
            for k, weight in enumerate([MU, 1])
        ]
        t, previous = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        ahead, x = [b + (previous - 1) / t * (b - a) for a, b in zip(x, new, strict=True)], new
        expected.append(x)
    assert_follows(FISTA(continuation=None), problem, expected)


@pytest.mark.parametrize("momentum", [0, 0.95])
def test_bcd_never_raises_its_objective(case, momentum):
    problem, A, y, q, _ = case

    def objective(solver, x):
        x1, x2 = solver.split(x).values()
        misfit = squared(A[0] @ x1 + A[1] @ x2 - y) / BETA
        return misfit + MU * reference.penalty(x1, q[0]) + reference.penalty(x2, q[1])

    trace = Trace(objective)
    solver = ProximalBCD(momentum=momentum, continuation=None, callbacks=[trace])
    result = solver.solve(problem, niter=80, warn=False)
    assert np.diff(trace.notes).max() <= 1e-12 * trace.notes[0]
    assert_allclose(result.history["objective"], trace.notes, rtol=1e-10)
    assert result.objective == pytest.approx(trace.notes[-1])


def test_the_function_of_lemma_1_never_rises(case):
    problem, A, y, q, _ = case
    lam = [np.linalg.norm(M, 2) ** 2 for M in A]
    rho = [5.7 * each for each in lam]

    def lagrangian(solver, _):
        x, z, w = solver.x, solver.z, solver.w
        value = squared(A[0] @ x[0] + A[1] @ x[1] - y)
        for k, weight in enumerate([MU, 1]):
            value += BETA * weight * reference.penalty(z[k], q[k])
            value += np.vdot(w[k], x[k] - z[k]).real + rho[k] / 2 * squared(x[k] - z[k])
        return value, x[1]

    trace = Trace(lagrangian)
    FourBlockADMM(rho, continuation=None, callbacks=[trace]).solve(problem, niter=60, warn=False)
    values, x2 = zip(*trace.notes, strict=True)
    lemma = [
        values[k] + 8 * lam[0] * lam[1] / rho[0] * squared(x2[k] - x2[k - 1]) for k in range(1, 60)
    ]
    assert np.diff(lemma).max() <= 1e-10 * lemma[0]


@pytest.mark.parametrize(
    ("solver", "beta", "accuracy"),
    [
        (StandardADMM(), None, 1e-4),
        (ProximalBCD(continuation=Continuation(rate=0.999)), 1e-4, 2e-3),
        (FourBlockADMM(continuation=Continuation(rate=0.999)), 1e-3, 2e-2),
        (FISTA(), 1e-4, 2e-3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_q_1_reaches_the_linear_programme_where_that_is_not_the_truth(solver, beta, accuracy):
    rng = np.random.default_rng(5)
    A1, A2, y = reference.dct_matrix(16), reference.orthonormal(rng, 16), rng.standard_normal(16)
    least, minimiser = reference.least_l1(A1, A2, y, 0.8)
    result = solver.solve(
        Problem(Component(A1, Lq(1, 0.8)) + Component(A2, Lq(1)), y, beta=beta), warn=False
    )
    assert result.objective == pytest.approx(least, rel=accuracy / 10)
    assert_allclose(np.concatenate([*result.coefficients.values()]), minimiser, atol=accuracy)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "solver",
    [
        ProximalBCD(2.5, continuation=None),
        ProximalBCD(2.0, momentum=0.5, continuation=None, check="off"),
        FourBlockADMM(6, continuation=None),
        StandardADMM(2.0, 1.5),
        FISTA(continuation=None),
    ],
    ids=lambda solver: type(solver).__name__,
)
def test_the_balanced_form_is_the_stacked_model(solver, masked):
    rng = np.random.default_rng(0)
    A, R = reference.orthonormal(rng, 20)[:10], np.eye(10)[: 7 if masked else 10]
    y, m = 2 * rng.standard_normal(len(R)), len(R)
    frame = Component(A, Lq(0.6, 0.3), balanced=True)
    model = (frame.through(R) if masked else frame) + Component(pylops.Identity(m), Lq(0.4))
    stacked = Component(np.vstack([R @ A, np.eye(20) - A.T @ A]), Lq(0.6, 0.3))
    stacked += Component(np.eye(m + 20, m), Lq(0.4))
    got, want = (
        solver.solve(problem, niter=15, tol=0, warn=False)
        for problem in (Problem(model, y, beta=1), Problem(stacked, np.append(y, [0] * 20), beta=1))
    )
    assert np.any(want.coefficients["x1"])
    assert_allclose(got.coefficients["x1"], want.coefficients["x1"], atol=1e-8)
    assert_allclose(got.history["objective"], want.history["objective"], rtol=1e-8)
    assert got.objective == pytest.approx(want.objective)
