import tracemalloc

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import DCT

from lqopt import FISTA, Component, FourBlockADMM, Lq, Problem, ProximalBCD, StandardADMM


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM, StandardADMM, FISTA])
@pytest.mark.parametrize("sensed", [False, True])
def test_a_large_run_soon_stops_allocating(solver, sensed):
    size = 1 << 19
    model = Component(DCT(size).H, Lq(0.5))
    if sensed:
        model = model.through(0.5 * pylops.Restriction(size, np.arange(0, size, 2)))
    y = np.random.default_rng(0).standard_normal(size // 2 if sensed else size)
    problem, peaks = Problem(model + Component(pylops.Identity(y.size), Lq(0.5)), y), []

    class Traced(solver):
        def _iterate(self, beta):
            tracemalloc.start()
            progress = super()._iterate(beta)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            return progress

    solver().solve(problem, niter=1, warn=False)  # Compiling is slow while memory is traced.
    Traced().solve(problem, niter=5, warn=False)
    assert max(peaks[3:]) < y.nbytes / 10
