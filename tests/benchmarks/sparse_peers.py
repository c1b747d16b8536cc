"""Recovery of a sparse vector to RelErr 10⁻³, beside the libraries that do the same.

The peers get every advantage. Each is told the operator's norm, runs with the best of a grid of
settings, and stops at the first iteration that is accurate enough. Both of those use the true
vector, and neither is timed. `demix` is given the data and the operator, and stops by itself.
"""

import argparse
import contextlib
import itertools
import logging
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pylops
import pyproximal
import spgl1
from pylops.optimization.sparsity import fista
from pyproximal.optimization.primal import ADMM, ProximalGradient
from skglm.datafits import Quadratic
from skglm.penalties import L0_5
from skglm.solvers import AndersonCD

from lqopt import datasets, demix
from tests.benchmarks.timing import duration, print_table, race

TARGET = 1e-3
MOST_ITERATIONS = 400


class Case(NamedTuple):
    """A matrix or an operator, an upper bound on its squared norm, the answer and the data."""

    operator: Any
    bound: float
    x: np.ndarray
    y: np.ndarray

    @property
    def linear(self):
        dense = isinstance(self.operator, np.ndarray)
        return pylops.MatrixMult(self.operator) if dense else self.operator

    def is_recovered(self, x):
        return np.linalg.norm(x - self.x) <= TARGET * np.linalg.norm(self.x)


def dense(rows=1000, columns=4000):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((rows, columns)) / np.sqrt(columns)
    x = datasets.sparse_vector(columns, rows // 10, seed=rng)
    return Case(matrix, 1.01 * (1 + np.sqrt(rows / columns)) ** 2, x, matrix @ x)


def matrix_free(size):
    rng = np.random.default_rng(0)
    kept = np.sort(rng.choice(size, size // 4, replace=False))
    operator = pylops.Restriction(size, kept) @ pylops.signalprocessing.DCT(size).H
    x = datasets.sparse_vector(size, kept.size // 10, norm=np.sqrt(size) / 10, seed=rng)
    return Case(operator, 1.0, x, operator @ x)


def thresholds(case, rate, floor, niter):
    """Return thresholds that fall geometrically from the largest correlation to a floor."""
    largest = np.abs(case.linear.rmatvec(case.y)).max() / case.bound
    return 0.5 * largest * np.maximum(rate ** np.arange(niter), floor)


def pylops_half(case, rate, floor, niter, callback=None):
    decay = 2 * case.bound * thresholds(case, rate, floor, niter) ** 1.5
    options = {"threshkind": "half", "alpha": 1 / case.bound, "preallocate": True}
    return fista(
        case.linear, case.y, niter=niter, eps=1.0, decay=decay, callback=callback, **options
    )[0]


def proximal_gradient(case, rate, floor, niter, callback=None):
    return ProximalGradient(
        pyproximal.L2(Op=_without_gram(case.linear), b=case.y),
        pyproximal.L1(),
        np.zeros(case.x.size),
        epsg=case.bound * thresholds(case, rate, floor, niter),
        tau=1 / case.bound,
        niter=niter,
        acceleration="fista",
        callback=callback,
    )


def _without_gram(operator):
    """Stop `L2` from forming AᵀA, which its gradient does not need."""
    return pylops.FunctionOperator(operator.matvec, operator.rmatvec, *operator.shape)


def admm(case, share, inner, niter, callback=None):
    """Basis pursuit, by projections on Ax = y that take `inner` steps of conjugate gradients."""
    projection = pyproximal.AffineSet(case.linear, case.y, niter=inner)
    tau = share * thresholds(case, 1, 1, 1)[0]
    start = np.zeros(case.x.size)
    return ADMM(projection, pyproximal.L1(), start, tau, niter=niter, callback=callback)[0]


def skglm_half(columns, y, stages, last, tol):
    """Coordinate descent with working sets, along a warm-started path of weights."""
    curvature = np.square(columns[:, 0]).mean()
    largest = np.abs(columns.T @ y).max() / len(y) / curvature
    solver = AndersonCD(ws_strategy="fixpoint", fit_intercept=False, tol=tol * largest)
    x, fitted = np.zeros(columns.shape[1]), np.zeros(len(y))
    for threshold in largest * np.geomspace(0.3, last, stages):
        penalty = L0_5(curvature * (threshold / 1.5) ** 1.5)
        x = solver.solve(columns, y, Quadratic(), penalty, x, fitted)[0]
    return x


def spgl1_pursuit(case, tol, niter):
    return spgl1.spg_bp(case.operator, case.y, opt_tol=tol, bp_tol=tol, iter_lim=niter)[0]


class Recovered(Exception):
    """Ends a peer's run."""


def iterations_needed(method, case, setting, most=MOST_ITERATIONS):
    """Return the first iteration at which `method` is accurate enough, or None."""
    errors = []

    def watch(x):
        errors.append(case.is_recovered(x))
        if errors[-1]:
            raise Recovered

    with contextlib.suppress(Recovered):
        method(case, *setting, most, watch)
    return len(errors) if errors[-1] else None


def stopped_early(method, settings, case, model):
    """Return `method` with the setting that is quickest on `model`, stopped in time for `case`."""
    best, fewest = None, MOST_ITERATIONS
    for setting in settings:
        if needed := iterations_needed(method, model, setting, fewest):
            best, fewest = setting, needed
    needed = best and iterations_needed(method, case, best)
    return needed and partial(method, case, *best, needed)


def quickest(case, candidates):
    """Return the quickest of the calls that recover the vector, or None."""
    timed = []
    for call in candidates:
        start = time.perf_counter()
        if case.is_recovered(call()):
            timed.append((time.perf_counter() - start, call))
    return min(timed, key=lambda pair: pair[0], default=(0, None))[1]


def peers(case, model):
    """Return each peer's call, or None if it never gets there. Settings are tried on `model`."""
    ramps = list(itertools.product((0.9, 0.85, 0.8, 0.7, 0.6), (1e-4, 1e-3, 5e-3)))
    explicit = isinstance(case.operator, np.ndarray)
    splits = itertools.product((0.1, 0.3, 1.0), (6,) if explicit else (1,))
    tolerances = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
    tol = next(t for t in tolerances if model.is_recovered(spgl1_pursuit(model, t, 1000)))
    tighter = (partial(spgl1_pursuit, case, t, 1000) for t in tolerances if t <= tol)
    calls = {
        "PyLops' FISTA, half thresholding": stopped_early(pylops_half, ramps, case, model),
        "PyProximal's proximal gradient, ℓ1": stopped_early(proximal_gradient, ramps, case, model),
        "PyProximal's ADMM, ℓ1": stopped_early(admm, splits, case, model),
        "SPGL1": next((call for call in tighter if case.is_recovered(call())), None),
    }
    if explicit:
        solve = partial(skglm_half, np.asfortranarray(case.operator), case.y)
        solve(2, 0.1, 0.1)  # Compiles it.
        grid = itertools.product((3, 4, 5, 8), (2e-3, 1e-3), (1e-2, 3e-3, 1e-3))
        calls["skglm, ℓ0.5"] = quickest(case, (partial(solve, *setting) for setting in grid))
    return calls


def compare(title, case, model, rounds):
    def ours(**options):
        return demix(case.y, case.operator, **options).coefficients["x1"]

    calls = {"`demix`": ours, "`demix`, `tol=1e-3`": partial(ours, tol=1e-3), **peers(case, model)}
    timings = race({name: call for name, call in calls.items() if call}, rounds)
    own = [timings[name].seconds for name in list(calls)[:2]]
    rows = [
        [
            name,
            f"{datasets.relative_error(case.x, result):.1e}",
            duration(seconds),
            *(f"{seconds / time:.2f}" for time in own),
            f"{megabytes:.0f}",
        ]
        for name, (seconds, megabytes, result) in timings.items()
    ]
    rows += [[name, "not reached", *"––––"] for name in calls if name not in timings]
    header = ["method", "RelErr", "time", "over `demix`", "over `tol=1e-3`", "peak MB"]
    print_table(title, header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not used: the problems are drawn")
    parser.add_argument("--only", choices=("dense", "matrix-free"))
    parser.add_argument("--limit", type=int, default=20, help="log₂ of the matrix-free size")
    options = parser.parse_args()
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    if options.only != "matrix-free":
        case = dense()
        compare("100 nonzeros from a 1000×4000 Gaussian matrix", case, case, rounds=7)
    if options.only != "dense":
        case, model = matrix_free(2**options.limit), matrix_free(2**14)
        title = f"{np.count_nonzero(case.x)} nonzeros from a quarter of a 2^{options.limit} DCT"
        compare(title, case, model, rounds=3)


if __name__ == "__main__":
    main()
