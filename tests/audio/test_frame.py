"""The short-time Fourier frame, its shrinkage, and the solver that the recipes use."""

import numpy as np
import pytest
from pylops import Identity

from lqopt import (
    STFT,
    BregmanBCD,
    Component,
    Confined,
    Lq,
    NeighbourhoodShrinkage,
    Problem,
    ProximalBCD,
)
from lqopt.accelerators import threads


def noise(*shape, dtype=float):
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


@pytest.mark.parametrize(
    ("length", "window", "hop"), [(1000, 256, None), (999, 60, 15), (7, 64, 16), (50, 9, 3)]
)
def test_the_frame_is_parseval_and_has_the_right_adjoint(length, window, hop):
    frame, x = STFT(length, window, hop), noise(length)
    spectra = frame.rmatvec(x)
    other = noise(2 * spectra.size).view(complex)
    assert np.allclose(frame.matvec(spectra), x)
    assert np.linalg.norm(spectra) == pytest.approx(np.linalg.norm(x))
    assert frame.matvec(other) @ x == pytest.approx(np.vdot(other, spectra).real)


def test_a_frame_holds_the_spectrum_of_its_samples():
    x, n = noise(400), np.arange(64)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(1, 32), n) / 64)
    expected = waves @ (x[128:192] * np.sin(np.pi * (n + 0.5) / 64)) * np.sqrt(2 / 64)
    assert np.allclose((STFT(400, 64).H @ x)[5, 1:32], expected)


@pytest.mark.parametrize("arguments", [(0, 64), (10, 2.5), (10, 64, 64), (10, 64, 24)])
def test_bad_sizes_are_refused(arguments):
    with pytest.raises(ValueError, match="must be a"):
        STFT(*arguments)


def test_shrinkage_follows_its_formula():
    x, sigma = noise(6, 10).view(complex), np.linspace(0.5, 2, 5)
    padded = np.pad(abs(x) ** 2, ((1, 1), (0, 0)))
    energy = (padded[:-2] + 2 * padded[1:-1] + 3 * padded[2:]) / 6
    expected = x * np.maximum(1 - 2 * 0.7 * sigma / energy, 0)
    penalty = NeighbourhoodShrinkage([1, 2, 3], [1], sigma=sigma)
    assert 0 < np.count_nonzero(expected) < x.size
    assert np.allclose(penalty.prox(x, 0.7), expected)
    assert penalty(expected) == pytest.approx(((expected != 0) * sigma).sum())


@pytest.mark.parametrize(
    ("weights", "sigma", "message"),
    [
        ([], 1, "give the weights"),
        ([[1, 1]], 1, "odd number"),
        ([[1, -1, 1]], 1, "not negative"),
        ([[1]], 0, "positive"),
        ([[1]], [1, 2], "has 2 weights"),
        ([[1], [1]], 1, "has 2 axes"),
    ],
)
def test_bad_neighbourhoods_are_refused(weights, sigma, message):
    with pytest.raises(ValueError, match=message):
        NeighbourhoodShrinkage(*weights, sigma=sigma).prox(np.ones(5), 1.0)


@pytest.mark.parametrize(
    ("length", "window", "hop", "weights"),
    [
        (5000, 256, 128, ([1], [1])),
        (5001, 512, 128, ([1, 2, 3], [3, 2, 1])),
        (100, 1024, 512, ([1, 2, 3, 4, 5], [1])),
        (9000, 2048, 256, ([1] * 7, [1] * 19)),
        (300_000, 8192, 4096, ([1, 2, 1], [1, 5, 1])),
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_the_fused_step_is_analysis_shrinkage_and_synthesis(
    monkeypatch, length, window, hop, weights, count
):
    monkeypatch.setattr(threads, "thread_count", lambda: count)
    frame, x = STFT(length, window, hop), noise(length, dtype=np.float32)
    penalty = NeighbourhoodShrinkage(*weights, sigma=np.linspace(0.5, 1.5, window // 2 + 1))
    spectra = frame.H @ x.astype(float)
    tau = np.mean(abs(spectra) ** 2) / 2
    shrunk = penalty.prox(spectra, tau)
    signal, value, energy = frame.fused(penalty, None, np.float32)(x, tau)
    assert np.allclose(signal, frame @ shrunk, atol=1e-5)
    assert value == pytest.approx(penalty(shrunk), rel=1e-3)
    assert energy == pytest.approx(np.sum(abs(shrunk) ** 2), rel=1e-4)


def gapped(y, dtype, window=256):
    missing = np.arange(len(y)) % 200 < 30
    music = Component(STFT(len(y), window), NeighbourhoodShrinkage([1, 2, 1]), balanced=True)
    gaps = Component(Identity(len(y)), Confined(support=missing))
    return Problem(music + gaps, (y.T * ~missing).T.astype(dtype), beta=0.3), missing


def test_fused_and_plain_runs_agree_on_channels_and_claim_no_theorem():
    y = np.cos(np.outer(np.arange(2000), [0.3, 0.7]))
    single, double = (
        ProximalBCD(continuation=None).solve(gapped(y, dtype)[0], niter=9, warn=False)
        for dtype in (np.float32, float)
    )
    assert np.allclose(single.signals["x1"], double.signals["x1"], atol=1e-4)
    assert not single.conditions.satisfied
    assert "not an exact prox" in str(single.conditions)


def test_feedback_and_turns_follow_their_equations():
    problem, missing = gapped(np.cos(0.3 * np.arange(2000)), np.float32)
    penalty, frames = NeighbourhoodShrinkage([1, 2, 1]), [STFT(2000, 512), STFT(2000, 256)]
    target, gaps, before = problem.y.astype(float), 0.0, 0.0
    for frame in 3 * frames:
        music = frame @ penalty.prox(frame.H @ (target - gaps - 0.4 * (gaps - before)), 0.15)
        gaps, before = (target - music) * missing, gaps
        target += 0.7 * (problem.y - music - gaps)
    turns = [Component(frames[0], penalty, balanced=True)]
    solver = BregmanBCD(0.7, turns=turns, momentum=0.4, continuation=None)
    result = solver.solve(problem, niter=6, warn=False)
    assert np.allclose(result.signals["x2"], gaps, atol=1e-4)
    assert np.allclose(frames[1] @ result.coefficients["x1"], music, atol=1e-4)
    assert not result.conditions.satisfied


def test_feedback_removes_the_bias_of_the_l1_norm():
    matrix, x = noise(30, 60), np.where(np.arange(60) % 20, 0.0, 2.0)
    problem = Problem(Component(matrix, Lq(1)), matrix @ x, beta=20.0)
    biased, exact = (
        BregmanBCD(feedback, continuation=None).solve(problem).coefficients["x1"]
        for feedback in (0, 1)
    )
    assert abs(biased - x).max() > 0.1
    assert np.allclose(exact, x, atol=1e-4)


def test_turns_that_cannot_be_taken_are_refused():
    penalty, y = NeighbourhoodShrinkage([1]), noise(2000)
    for length, balanced, message in ((1999, True, "1999 samples"), (2000, False, "balanced")):
        solver = BregmanBCD(turns=[Component(STFT(length, 512), penalty, balanced=balanced)])
        with pytest.raises(ValueError, match=message):
            solver.solve(gapped(y, np.float32)[0])
    with pytest.raises(ValueError, match="feedback must"):
        BregmanBCD(1.5)
