"""Each accelerator against the plain `update` that it stands in for."""

import tracemalloc

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from pylops import Identity
from pylops.signalprocessing import DCT, FFT

from lqopt import (
    STFT,
    BlockDCT,
    BregmanBCD,
    Component,
    Confined,
    FourBlockADMM,
    L2q,
    Lq,
    NeighbourhoodShrinkage,
    Problem,
    ProximalBCD,
    StandardADMM,
)
from lqopt.solvers.run import Run
from tests import reference

STEPS = 9


def noise(*shape, dtype=float):
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


def spiky(*shape, dtype=float):
    y = noise(*shape, dtype=dtype)
    y[3::9] += 12
    return y


def spikes(shape, penalty=None):
    return Component(Identity(shape), penalty or Lq(0.5))


def dense():
    return Problem(Component(noise(20, 30) / 5, Lq(0.5)) + spikes(20), noise(20), beta=0.5)


def channels():
    model = Component(DCT((12, 10)).H, L2q(0.7, 0.6)) + spikes((12, 10), L2q(0.4, 0.2))
    return Problem(model, spiky(12, 10, 3), beta=2.0)


def three():
    model = Component(FFT(24).H, Lq(1, 1.3)) + spikes(24) + Component(noise(24, 2), Confined())
    return Problem(model, spiky(24), beta=0.7, mask=np.arange(24) % 5 == 0)


def balanced():
    frame = reference.orthonormal(np.random.default_rng(0), 30)[:14]
    return Problem(Component(frame, Lq(1, 0.8), balanced=True) + spikes(14), spiky(14), beta=1.0)


def picture(**options):
    frame = Component(BlockDCT((24, 16), 8, 4, dtype=np.float32), Lq(1, 0.8), balanced=True)
    model = frame + spikes((24, 16), Lq(1))
    return Problem(model, spiky(24, 16, dtype=np.float32), beta=1.0, **options)


def music(window):
    return Component(STFT(900, window), NeighbourhoodShrinkage([1, 2, 1]), balanced=True)


def sound():
    gaps = spikes(900, Confined(support=np.arange(900) % 50 < 5))
    return Problem(music(256) + gaps, noise(900, dtype=np.float32), beta=0.3)


CASES = {
    "compiled sweeps": (ProximalBCD(continuation=None), dense, "DenseSweeps"),
    "identity": (ProximalBCD(continuation=None), channels, "BufferedSweeps"),
    "momentum": (ProximalBCD(momentum=0.95, continuation=None), dense, "BufferedSweeps"),
    "three": (ProximalBCD(momentum=0.5, continuation=None), three, "BufferedSweeps"),
    "balanced": (ProximalBCD(momentum=0.5, continuation=None), balanced, "BufferedSweeps"),
    "fused": (ProximalBCD(momentum=0.3, continuation=None), picture, "BufferedSweeps"),
    "fused, masked": (
        ProximalBCD(continuation=None),
        lambda: picture(mask=noise(24, 16) > 1),
        "BufferedSweeps",
    ),
    "feedback": (BregmanBCD(0.6, momentum=0.3, continuation=None), channels, "FeedbackSweeps"),
    "turns": (
        BregmanBCD(0.6, turns=[music(512)], momentum=0.3, continuation=None),
        sound,
        "FeedbackSweeps",
    ),
    "multipliers": (StandardADMM(), three, "MultiplierSweeps"),
    "admm": (FourBlockADMM(rho_start=4.7, continuation=None), channels, "BufferedADMM"),
}


@pytest.mark.parametrize("case", CASES)
def test_an_accelerator_computes_what_update_does(case, monkeypatch):
    (solver, make, name), used = CASES[case], []
    problem, accelerate = make(), Run.accelerate
    monkeypatch.setattr(
        Run, "accelerate", lambda run: (used.append(type(run.accelerator)), accelerate(run))
    )
    fast = solver.solve(problem, niter=STEPS, tol=0, warn=False)
    assert {kind.__name__ for kind in used} == {name}

    state, costs = solver.initial_state(problem), []
    for _ in range(STEPS):
        state = solver.update(state, problem.beta)
        costs.append(np.linalg.norm(state.residual))
    rounding = 1e-4 if problem.y.dtype == np.float32 else 1e-10
    assert_allclose(fast.history["residual"], costs, rtol=rounding)
    for term, x in zip(problem.terms, state.coefficients, strict=True):
        assert x.any()
        signal = term.component.operator @ x.reshape(len(x), -1)
        assert_allclose(fast.signals[term.name].ravel(), signal.ravel(), atol=rounding)
    if not problem.terms[0].balanced:  # At η = 2 a step's length is taken in a cheaper way.
        x = solver.setup(problem, niter=STEPS, tol=0)
        solver.run(x)
        for key, values in solver.history.items():
            assert_allclose(fast.history[key], values, rtol=1e-8, err_msg=key)
    for got, want in zip(fast._duals, state._duals(), strict=True):
        assert_allclose(got, want, atol=rounding)


@pytest.mark.parametrize("kind", [ProximalBCD, BregmanBCD, FourBlockADMM, StandardADMM])
def test_an_update_of_ones_own_is_never_replaced(kind):
    calls = []

    class Counting(kind):
        def update(self, state, beta):
            calls.append(beta)
            return super().update(state, beta)

    Counting().solve(channels(), niter=3, warn=False)
    assert len(calls) == 3


@pytest.mark.parametrize(
    ("solver", "sensed"),
    [(FourBlockADMM, False), *((s, b) for s in (ProximalBCD, StandardADMM) for b in (False, True))],
)
def test_a_large_run_soon_stops_allocating(solver, sensed, monkeypatch):
    size = 1 << 19
    model = Component(DCT(size).H, Lq(0.5))
    if sensed:
        model = model.through(0.5 * pylops.Restriction(size, np.arange(0, size, 2)))
    y = noise(size // 2 if sensed else size)
    problem, peaks, accelerate = Problem(model + spikes(y.size), y), [], Run.accelerate

    def traced(run):
        tracemalloc.start()
        accelerate(run)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()

    solver().solve(problem, niter=1, warn=False)  # Compiling is slow while memory is traced.
    monkeypatch.setattr(Run, "accelerate", traced)
    solver().solve(problem, niter=5, warn=False)
    assert max(peaks[3:]) < y.nbytes / 10
