"""The prox and single iterations, beside their peers and their floors."""

from functools import partial

import numba
import numpy as np
import scipy.fft
from pylops import Identity
from pylops.optimization.cls_sparsity import _halfthreshold
from pylops.signalprocessing import DCT
from skglm.utils.prox_funcs import prox_05

from lqopt import Component, Continuation, L2q, Lq, Problem, ProximalBCD, datasets, limit_threads
from lqopt.accelerators.threads import thread_count
from tests.benchmarks.timing import duration, print_table, race


@numba.njit
def skglm_half(x, tau):
    out = np.empty_like(x)
    for i in range(x.size):
        out[i] = prox_05(x[i], tau)
    return out


def on_threads(count, method):
    def limited():
        with limit_threads(count):
            return method()

    return limited


def thread_counts():
    return sorted({1, thread_count()})


def prox():
    x = np.random.default_rng(0).standard_normal(10**6)
    # PyLops' threshold multiplies ‖z − x‖², where τ multiplies half of it.
    methods = {
        "PyLops' half thresholding, q = ½": partial(_halfthreshold, x, 0.4),
        "skglm's `prox_05` in a compiled loop": partial(skglm_half, x, 0.2),
    }
    for peer in methods.values():
        np.testing.assert_allclose(peer(), Lq(0.5).prox(x, 0.2), atol=1e-12)
    for count in thread_counts():
        for values in (x, x.astype(np.float32)):
            name = f"`Lq(0.7)`, {values.dtype}, {count} thread{'s' * (count > 1)}"
            methods[name] = on_threads(count, partial(Lq(0.7).prox, values, 0.2))
    timings = race(methods, rounds=21)
    peer = next(iter(timings.values())).seconds
    print_table(
        "The prox of 10⁶ normal values at τ = 0.2",
        ["method", "time", "speed over PyLops", "peak MB"],
        [
            [name, duration(t.seconds), f"{peer / t.seconds:.1f}×", f"{t.megabytes:.0f}"]
            for name, t in timings.items()
        ],
    )


def iteration():
    rows = [
        large_iteration(dtype, count)
        for dtype in (np.float64, np.float32)
        for count in thread_counts()
    ]
    print_table(
        "One iteration of `ProximalBCD`, as a whole solve over its iterations",
        ["problem", "iteration", "floor", "ratio", "peak MB of the solve"],
        [*rows, small_iteration()],
    )


def large_iteration(dtype, count, niter=100):
    """The paper's model of a photograph. The floor is one `dctn` and one `idctn`."""
    clean = datasets.photograph()[:512]
    y = datasets.salt_and_pepper(clean, 0.3, salt=1, per_channel=False, seed=0)[0].astype(dtype)
    model = Component(DCT((512, 512)).H, L2q(0.7, 0.108)) + Component(Identity(512**2), L2q(0.4))
    problem = Problem(model, y, beta=0.1)
    solver = ProximalBCD(continuation=Continuation(1000, 1e-4 ** (1 / niter)))

    def floor():
        for _ in range(niter):
            coefficients = scipy.fft.dctn(y, axes=(0, 1), norm="ortho", workers=count)
            scipy.fft.idctn(coefficients, axes=(0, 1), norm="ortho", workers=count)

    solve = on_threads(count, partial(solver.solve, problem, niter=niter, tol=0, warn=False))
    name = f"512×512×3 DCT, {y.dtype}, {count} thread{'s' * (count > 1)}"
    return compared(name, race({"solve": solve, "floor": floor}, rounds=5), niter)


def small_iteration(niter=600):
    """The paper's separation problem. The floor is four matrix-vector products."""
    draw = datasets.separation(30, seed=0)
    first, second = draw.operators
    problem = Problem(Component(first, Lq(0.5)) + Component(second, Lq(0.5)), draw.y)

    def floor(y=draw.y, first_t=first.T, second_t=second.T):
        for _ in range(niter):
            first @ (first_t @ y)
            second @ (second_t @ y)

    solve = partial(ProximalBCD().solve, problem, niter=niter, tol=0, warn=False)
    return compared("two 128×128 matrices", race({"solve": solve, "floor": floor}, 41), niter)


def compared(name, timings, niter):
    solve, floor = timings["solve"], timings["floor"]
    assert solve.result.iterations == niter
    times = [duration(timing.seconds / niter) for timing in (solve, floor)]
    return [name, *times, f"{solve.seconds / floor.seconds:.2f}×", f"{solve.megabytes:.2g}"]
