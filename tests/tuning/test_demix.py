"""`demix`, on problems with known answers."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from pylops import Identity, Restriction
from pylops.signalprocessing import DCT, DWT, FFT

from lqopt import ConvergenceWarning, FourBlockADMM, ProximalBCD, datasets, demix
from tests.tuning.problems import error, gaussian, mixture, sparse, tones_and_spikes, with_noise

SMALL, LARGE = tones_and_spikes(128), tones_and_spikes(4096)
SOME = np.sort(np.random.default_rng(0).choice(4096, 1500, replace=False))


def overcomplete(size):
    return Restriction(2 * size, np.arange(size)) @ DCT(2 * size).H


# Operators, the nonzeros under each, and the solver that suits them.
CASES = {
    "tiny": (lambda: tones_and_spikes(16), 1, "Exp"),
    "beyond ℓ1": (lambda: SMALL, 32, "Exp"),
    "three": (lambda: [*SMALL, gaussian(128, 128)], 12, "Exp"),
    "tall": (lambda: [gaussian(200, 30)], 30, "Exp"),
    "uneven columns": (lambda: [gaussian(80, 200) * np.geomspace(1e-2, 1e2, 200)], 15, "Exp"),
    "positive entries": (lambda: [np.abs(gaussian(80, 200))], 15, "Exp"),
    "overlapping bases": (lambda: [Identity(128), DWT(128, wavelet="db4", level=3).H], 6, "Exp"),
    "large matrix": (lambda: [gaussian(500, 1500)], 50, "Sta"),
    "large uneven rows": (lambda: [(gaussian(1500, 400) * np.geomspace(1, 1e3, 400)).T], 80, "Exp"),
    "large tight": (lambda: LARGE, 700, "Exp"),
    "large and nearly empty": (lambda: LARGE, 3, "Exp"),
    "wavelets": (lambda: [DCT(4096).H, DWT(4096, level=3).H], 100, "Exp"),
    "large uneven columns": (
        lambda: [
            Restriction(4096, SOME) @ DCT(4096).H @ pylops.Diagonal(np.geomspace(1, 100, 4096))
        ],
        150,
        "Exp",
    ),
    "large coherent": (lambda: [overcomplete(2048), Identity(2048)], 20, "Ste"),
    "sparse matrix": (
        lambda: [scipy.sparse.diags_array([1, 0.8, 0.5], offsets=[0, 1, 2], shape=(3000, 3002))],
        60,
        "Ste",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_noiseless_data_is_recovered(case):
    make, count, solver = CASES[case]
    operators = make()
    y, truth = mixture(operators, count)
    result = demix(y, *operators)
    assert result.converged
    assert error(truth, result) < 1e-5
    assert result.choices["solver"].startswith(solver)


@pytest.mark.parametrize("law", ["signs", "standard_cauchy"])
@pytest.mark.parametrize(
    ("operators", "count"), [(SMALL, 18), (LARGE, 580)], ids=["small", "large"]
)
def test_any_law_of_amplitudes(operators, count, law):
    y, truth = mixture(operators, count, law=law)
    assert error(truth, demix(y, *operators)) < 1e-5


@pytest.mark.parametrize("shape", [(16, 16), (96, 96)])
def test_outliers_on_one_side_are_not_taken_for_an_offset(shape):
    clean = datasets.photograph()[: 2 * shape[0] : 2, : 2 * shape[1] : 2].mean(axis=2) / 2
    y = np.where(np.random.default_rng(0).random(shape) < 0.3, 255, clean)
    found = demix(y, DCT(shape).H, Identity(shape)).signals["x1"]
    assert np.linalg.norm(found - clean) < 0.1 * np.linalg.norm(y - clean)


def test_robust_sensing():
    draw = datasets.robust_sensing(32, seed=0)
    found = demix(draw.y, *draw.operators).coefficients["x1"]
    assert datasets.relative_error(draw.coefficients[0], found) < 0.01


@pytest.mark.parametrize("size", [64, 4096])
def test_complex_data(size):
    operators = [FFT(size, dtype=complex).H, Identity(size)]
    y, truth = mixture(operators, size // 6, is_complex=True)
    assert error(truth, demix(y, *operators)) < 1e-5


@pytest.mark.parametrize("size", [64, 2048])
def test_channels_are_joined_only_if_they_vanish_together(size):
    operators = tones_and_spikes(size)
    y, truth = mixture(operators, size // 4, channels=(4,))
    result = demix(y, *operators)
    assert error(truth, result) < 1e-5
    assert result.choices["joint"] == (True, True)

    ys, truths = zip(*(mixture(operators, size // 8, seed) for seed in range(4)), strict=True)
    result = demix(np.stack(ys, axis=1), *operators)
    assert error(np.stack(truths, axis=2), result) < 1e-5
    assert result.choices["joint"] == (False, False)


def test_images_keep_their_shape_and_precision():
    rng = np.random.default_rng(0)
    cosines = DCT((32, 48)).H
    tones, spikes = (sparse(rng, 32 * 48, 60).reshape(32, 48) for _ in range(2))
    y = (cosines @ tones + spikes).astype(np.float32)
    result = demix(y, cosines, Identity((32, 48)), names=["tones", "spikes"])
    assert result.signals["spikes"].dtype == np.float32
    assert error([tones, spikes], result) < 1e-4


@pytest.mark.parametrize("snr", [20, 40])
@pytest.mark.parametrize(
    ("operators", "count"),
    [(SMALL, 10), (LARGE, 4), (LARGE, 200), ([overcomplete(2048), Identity(2048)], 20)],
    ids=["small", "nearly empty", "large", "coherent"],
)
def test_noise_is_learnt_and_costs_little_more_than_with_the_true_support(operators, count, snr):
    clean, _ = mixture(operators, count)
    y, deviation = with_noise(clean, snr)
    result = demix(y, *operators)
    assert result.choices["noise"] == pytest.approx(deviation, rel=0.2)
    # Least squares on the true support would leave one deviation for each nonzero.
    assert np.linalg.norm(y - result.residual - clean) < 2.2 * deviation * np.sqrt(2 * count)


@pytest.mark.parametrize("seed", range(4))
def test_steps_are_told_from_spikes_in_noise(seed):
    operators = [np.tril(np.ones((200, 200))), Identity(200)]
    clean, truth = mixture(operators, 5, seed, law="signs")
    assert error(truth, demix(with_noise(clean, 40)[0], *operators)) < 0.05


@pytest.mark.parametrize("options", [{}, {"q": (0.3, 0.7)}, {"solver": ProximalBCD()}], ids=str)
@pytest.mark.parametrize("operators", [SMALL, LARGE, [gaussian(60, 100), Identity(60)]])
def test_units_change_nothing_else(operators, options):
    y = with_noise(mixture(operators, operators[0].shape[0] // 16)[0], 30)[0]
    plain = demix(y, *operators, **options).coefficients
    for scale, gain in ((1e-6, 1.0), (1e6, 1.0), (1.0, 1e3)):
        scaled = demix(scale * y, gain * operators[0], operators[1], **options).coefficients
        assert_allclose(scaled["x1"] * gain / scale, plain["x1"], atol=1e-7)
        assert_allclose(scaled["x2"] / scale, plain["x2"], atol=1e-7)


def test_given_values_are_used_and_recorded():
    y, truth = mixture(SMALL, 10)
    result = demix(y, *SMALL, q=(0.4, 0.6), weights=(2, 1), beta=1e-7, solver=FourBlockADMM())
    assert [(part.penalty.q, part.penalty.sigma) for part in result.problem.model] == [
        (0.4, 2),
        (0.6, 1),
    ]
    assert result.problem.beta == result.choices["beta"] == 1e-7
    assert result.conditions.solver == result.choices["solver"] == "FourBlockADMM"
    assert error(truth, result) < 1e-4
    assert pickle.loads(pickle.dumps(result)).choices == result.choices


@pytest.mark.parametrize("q", [0, 0.5, 1])
def test_beta_follows_the_noise_for_a_given_q(q):
    clean, truth = mixture(SMALL, 8)
    y, deviation = with_noise(clean, 40)
    for noise in (None, deviation):
        result = demix(y, *SMALL, q=q, noise=noise)
        assert result.choices["q"] == (q, q)
        assert error(truth, result) < (0.02 if q == 1 else 0.01)


def test_a_start_is_used():
    draw = datasets.separation(50, seed=0)
    with pytest.warns(ConvergenceWarning):
        assert error(draw.coefficients, demix(draw.y, *draw.operators, effort="fast")) > 0.1
    result = demix(draw.y, *draw.operators, x0=draw.coefficients)
    assert error(draw.coefficients, result) < 1e-6
    assert result.choices["start"] == "x0"


@pytest.mark.parametrize("operators", [SMALL, LARGE, [gaussian(500, 1500)]])
def test_zero_data_gives_zeros(operators):
    result = demix(np.zeros(operators[0].shape[0]), *operators)
    assert result.converged
    assert not any(x.any() for x in result.coefficients.values())


def test_empty_and_repeated_columns_do_no_harm():
    matrix = gaussian(40, 80)
    matrix[:, 0], matrix[:, 1] = 0, matrix[:, 2]
    y = matrix[:, [2, 7, 30]] @ [1.0, -2.0, 3.0]
    result = demix(y, matrix, np.zeros((40, 5)))
    assert np.count_nonzero(result.coefficients["x1"]) == 3
    assert not result.coefficients["x2"].any()
    assert_allclose(result.signals["x1"], y)


def test_the_data_comes_first():
    for first in (np.eye(4), Identity(4)):
        with pytest.raises(TypeError, match="data comes first"):
            demix(first, np.eye(4), np.ones(4))


def test_too_few_iterations_warn():
    with pytest.warns(ConvergenceWarning, match="demix stopped"):
        demix(mixture(SMALL, 30)[0], *SMALL, niter=2)


@pytest.mark.parametrize(
    ("operators", "options", "cause"),
    [
        ([], {}, "at least one operator"),
        ([np.eye(3)], {}, "shape"),
        ([SMALL], {}, "one by one"),
        (SMALL, {"q": (0.5,) * 3}, "q has 3 values"),
        (SMALL, {"q": 3}, "q must be"),
        (SMALL, {"weights": -1}, "not negative"),
        (SMALL, {"beta": 1, "noise": 1}, "not both"),
        (SMALL, {"effort": "most"}, "effort must be"),
        (SMALL, {"solver": ProximalBCD}, "solver must be"),
        (SMALL, {"niter": -1}, "niter must be"),
    ],
)
def test_bad_input_names_its_cause(operators, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        demix(np.ones(128), *operators, **options)


@pytest.mark.filterwarnings("error")
def test_a_residual_within_the_tolerance_asked_for_raises_no_doubt():
    A = Restriction(4096, SOME) @ DCT(4096).H
    x = sparse(np.random.default_rng(0), 4096, 100)
    result = demix(A @ x, A, tol=1e-2)
    assert error([x], result) < 1e-2
    assert not result.choices["doubts"]
