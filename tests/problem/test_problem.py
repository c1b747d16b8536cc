import pickle

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.signalprocessing import DCT, DWT, FFT

from lqopt import FISTA, MCP, SCAD, Component, FourBlockADMM, L2q, Lq, Problem, ProximalBCD
from tests import reference

N = 64


def spikes(size=N, penalty=None, **options):
    return Component(Identity(size), penalty or Lq(0.5), **options)


def mixture(channels=None, seed=0):
    rng = np.random.default_rng(seed)
    x1, x2 = reference.sparse(rng, N, 4, channels), reference.sparse(rng, N, 4, channels)
    return x1, x2, reference.dct_matrix(N) @ x1 + x2


class OwnDCT(pylops.LinearOperator):
    """As careless as a user's class may be: it spoils its input and reuses its output."""

    def __init__(self):
        super().__init__(shape=(N, N), dtype=float)
        self.matrix, self.buffer = reference.dct_matrix(N), np.empty(N)

    def _matvec(self, x):
        self.buffer[:], x[:] = self.matrix @ x, 0
        return self.buffer

    def _rmatvec(self, y):
        return self.matrix.T @ y


@pytest.mark.parametrize(
    "operator",
    [
        DCT(N).H,
        reference.dct_matrix(N),
        scipy.sparse.csc_matrix(reference.dct_matrix(N)),
        scipy.sparse.linalg.aslinearoperator(reference.dct_matrix(N)),
        pylops.VStack([reference.dct_matrix(N)[:20], reference.dct_matrix(N)[20:]]),
        pylops.HStack([reference.dct_matrix(N)[:, :20], reference.dct_matrix(N)[:, 20:]]),
        OwnDCT(),
    ],
    ids=lambda operator: type(operator).__name__,
)
@pytest.mark.parametrize(("channels", "phase"), [(None, 1), (3, 1), (2, np.exp(0.7j))])
def test_every_kind_of_operator_separates(operator, channels, phase):
    x1, x2, y = mixture(channels)
    problem = Problem(Component(operator, L2q(0.5), name="tones") + spikes(), phase * y)
    result = ProximalBCD(momentum=0.3).solve(problem)
    assert_allclose(result.coefficients["tones"], phase * x1, atol=1e-5)
    assert_allclose(result.signals["x2"], phase * x2, atol=1e-5)


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM, FISTA])
@pytest.mark.parametrize(
    "analysis",
    [FFT(N), FFT(N, real=True, dtype="float64"), DWT(N, wavelet="db4", level=3)],
    ids=["fft", "real fft", "dwt"],
)
def test_fourier_and_wavelet_dictionaries_separate(solver, analysis):
    x = np.zeros(analysis.shape[0], analysis.dtype)
    x[[2, 5]] = [3, -2j] if x.dtype.kind == "c" else [3, -2]
    smooth, outliers = analysis.rmatvec(x), mixture()[1]
    result = solver().solve(Problem(Component(analysis.H, Lq(0.5)) + spikes(), smooth + outliers))
    assert_allclose(result.signals["x1"], smooth, atol=1e-5)
    assert result.coefficients["x2"].dtype == smooth.dtype


def test_through_observes_a_sum_and_signals_come_before_it():
    rng = np.random.default_rng(3)
    Q, kept = reference.orthonormal(rng, N), np.sort(rng.choice(N, 50, replace=False))
    a, b, outliers = (
        reference.sparse(rng, N, 3),
        reference.sparse(rng, N, 3),
        reference.sparse(rng, 50, 2),
    )
    tones = reference.dct_matrix(N) @ a
    pair = Component(DCT(N).H, Lq(0.5)) + Component(Q, Lq(0.5))
    model = pair.through(pylops.Restriction(N, kept)) + spikes(50)
    result = ProximalBCD().solve(Problem(model, (tones + Q @ b)[kept] + outliers))
    assert_allclose(result.signals["x1"], tones, atol=1e-5)
    assert_allclose(result.signals["x3"], outliers, atol=1e-5)
    assert_allclose(result.residual, 0, atol=1e-5)


@pytest.mark.parametrize("shape", [(6, 8), (6, 8, 1), (6, 8, 3)])
def test_images_keep_their_shape_and_precision(shape):
    y = np.random.default_rng(0).random(shape, dtype=np.float32)
    problem = Problem(Component(DCT((6, 8)).H, Lq(1)) + spikes(48), y, beta=0.1)
    result = ProximalBCD().solve(problem)
    assert problem.channels == (shape[2] if shape[2:] else None)
    for array in (result.coefficients["x1"], *result.signals.values(), result.residual):
        assert (array.shape, array.dtype) == (shape, np.float32)
    assert len(result.plot().axes) == 4


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM, FISTA])
@pytest.mark.parametrize(
    "penalty",
    [pyproximal.L1(), pyproximal.L0(1.0), MCP(1.0), SCAD(1.0).grouped()],
    ids=lambda penalty: type(penalty).__name__,
)
def test_any_penalty_works_with_any_proximal_solver(solver, penalty):
    x1, _, y = mixture(2)
    result = solver().solve(Problem(Component(DCT(N).H, penalty) + spikes(penalty=penalty), y))
    assert_allclose(result.coefficients["x1"], x1, atol=1e-4)


def test_an_indicator_costs_nothing_where_it_is_met():
    y = np.linspace(-2, 2, N)
    result = ProximalBCD().solve(Problem(spikes(penalty=pyproximal.Box(0, 1)), y, beta=2))
    assert_allclose(result.coefficients["x1"], y.clip(0, 1), atol=1e-7)
    assert result.objective == pytest.approx(reference.squared(y - y.clip(0, 1)) / 2)


def test_pyproximal_l21_joins_the_channels():
    y = np.random.default_rng(0).standard_normal((N, 3))
    result = ProximalBCD().solve(Problem(spikes(penalty=pyproximal.L21(3)), y, beta=3))
    assert_allclose(result.coefficients["x1"], reference.prox(y, 1, 2 / 3), atol=1e-7)


@pytest.mark.parametrize("q", [0, 0.5, 1])
@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_noise_stays_in_the_residual(q, scale):
    rng = np.random.default_rng(0)
    x = np.sign(reference.sparse(rng, 1024, 15))
    y = (
        DCT(1024).H @ x
        + np.sign(reference.sparse(rng, 1024, 15))
        + 0.02 * rng.standard_normal(1024)
    )
    model = Component(DCT(1024).H, Lq(q)) + spikes(1024, Lq(q))
    result = ProximalBCD().solve(Problem(model, scale * y, noise=0.02 * scale))
    assert result.residual.std() / scale == pytest.approx(0.02, rel=0.25)
    assert np.linalg.norm(result.coefficients["x1"] / scale - x) < 0.07 * np.linalg.norm(x)


def test_a_problem_is_immutable_picklable_and_readable():
    y = np.arange(N)
    problem = Problem(Component(DCT(N).H, Lq(0.5, 2), name="tones") + spikes(), y, beta=0.25)
    y[0] = 9
    copy = pickle.loads(pickle.dumps(problem))
    assert_array_equal(copy.y, np.arange(N, dtype=float), strict=True)
    assert "tones: Component(<64×64 DCT.H>, Lq(q=0.5, sigma=2.0)" in repr(copy)
    with pytest.raises(AttributeError, match="cannot be changed"):
        problem.beta = 1
    with pytest.raises(ValueError, match="read-only"):
        copy.y[0] = 1


def wrong_adjoint(size):
    return pylops.FunctionOperator(lambda x: x + np.roll(x, 1), lambda y: y + np.roll(y, 1), size)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Problem(spikes(name="a"), np.ones(63)), r"'a'.*\(64,\).*\(63,\)"),
        (lambda: Problem(spikes(), np.ones((3, N))), r"\(64,\).*\(3, 64\)"),
        (lambda: Problem(spikes((4, 6)), np.ones((6, 4))), r"\(4, 6\).*\(6, 4\)"),
        (lambda: spikes() + spikes(5, name="b"), r"'b'.*\(5,\).*\(64,\)"),
        (lambda: spikes().through(np.ones((3, 5))), r"'x1'.*\(64,\).*\(5,\)"),
        (lambda: spikes(name="a") + spikes(name="a"), "duplicate name"),
        (lambda: spikes(name="x2") + spikes(), "duplicate name"),
        (lambda: Problem(spikes(2), [1, np.nan]), r"NaN at index \(1,\)"),
        (lambda: Problem(spikes(2), [np.inf, 1]), "infinity"),
        (lambda: Problem(spikes(), []), "empty"),
        (lambda: Problem(spikes(2), np.ma.masked_equal([2, 2], 2)), "every measurement"),
        (lambda: Problem(spikes(), np.ones(N), beta=0), "beta"),
        (lambda: Problem(spikes(), np.ones(N), noise=-1), "noise"),
        (lambda: Problem(spikes(), np.ones(N), beta=1, noise=1), "not both"),
        (lambda: Problem(spikes(penalty=Lq(1, [1, 2])), np.ones(N)), "'x1'.*sigma"),
        (lambda: Problem(Component([[np.nan]], Lq(1)), [1]), "'x1'.*NaN"),
        (lambda: Problem(Component(wrong_adjoint(N), Lq(1)), np.ones(N)), "adjoint is wrong"),
        (lambda: Problem(spikes(10**6).through(wrong_adjoint(10**6)), np.ones(10**6)), "adjoint"),
        (lambda: Problem(Component(2 * np.eye(2), Lq(1), balanced=True), [1, 1]), "Parseval"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
