"""How much `demix` recovers with its defaults, how fast, and how well in noise."""

import argparse
import statistics
import time
import warnings

import numpy as np
from scipy.optimize import linprog

from lqopt import IRLS, Component, ConvergenceWarning, Lq, Problem, ProximalBCD, datasets, demix
from tests.benchmarks.timing import duration, print_table

SUCCESS = 0.01
TIMED = 30  # Draws that the linear programme solves too.


def basis_pursuit(draw):
    """Return x₁ of the ℓ1 problem with equal weights, as a linear programme in x⁺ and x⁻."""
    matrix = np.hstack(draw.operators)
    parts = linprog(np.ones(2 * matrix.shape[1]), A_eq=np.hstack([matrix, -matrix]), b_eq=draw.y).x
    return np.subtract(*np.split(parts, 2))[: draw.operators[0].shape[1]]


def attempt(method, draw):
    start = time.perf_counter()
    x1 = method(draw)
    return time.perf_counter() - start, datasets.relative_error(draw.coefficients[0], x1) <= SUCCESS


def rates(generator, sparsities, options):
    def ours(draw):
        return demix(draw.y, *draw.operators, effort=options.effort).coefficients["x1"]

    ours(generator(sparsities[0], seed=0))  # Compiles the kernels.
    rows = []
    for sparsity in sparsities:
        mine, theirs = [], []
        for index in range(options.limit):
            draw = generator(sparsity, seed=np.random.SeedSequence([options.seed, sparsity, index]))
            mine.append(attempt(ours, draw))
            if index < TIMED:
                theirs.append(attempt(basis_pursuit, draw))
        shares = [f"{statistics.mean(ok for _, ok in runs):.2f}" for runs in (mine, theirs)]
        times = [statistics.median(seconds for seconds, _ in runs) for runs in (mine, theirs)]
        rows.append([sparsity, *shares, *map(duration, times), f"{times[0] / times[1]:.2f}"])
    header = ["K", "`demix` recovers", "ℓ1 recovers", "`demix`", "`linprog`", "time ratio"]
    title = f"`{generator.__name__}`, {options.limit} draws (ℓ1 on the first {TIMED}), median times"
    print_table(title, header, rows)


def searched_error(draw, solver, q):
    """Return the least error of x₁ over 13 values of β around the one that the true noise gives."""
    model = sum(Component(operator, Lq(q)) for operator in draw.operators)
    betas = Problem(model, draw.y, noise=draw.noise).beta * np.logspace(-1, 1, 13)
    results = (solver.solve(Problem(model, draw.y, beta=beta), warn=False) for beta in betas)
    return min(error_of(draw, result) for result in results)


def error_of(draw, result):
    return 20 * np.log10(datasets.relative_error(draw.coefficients[0], result.coefficients["x1"]))


def noisy(options):
    count, rows = min(options.limit, TIMED), []
    searches = {"`ProximalBCD`, q = 0.5": (ProximalBCD(), 0.5), "`IRLS`, q = 0": (IRLS(), 0)}
    for snr in (20, 40):
        seeds = np.random.SeedSequence([options.seed, snr]).spawn(count)
        draws = [datasets.separation(15, snr=snr, seed=seed) for seed in seeds]
        ours = np.mean([error_of(draw, demix(draw.y, *draw.operators)) for draw in draws])
        best = [
            np.mean([searched_error(d, *search) for d in draws]) for search in searches.values()
        ]
        rows.append([snr, *(f"{e:.1f}" for e in (ours, *best)), f"{ours - min(best):+.1f}"])
    header = ["SNR (dB)", "`demix`", *(f"best β, {name}" for name in searches), "gap"]
    title = f"Separation in noise, K = 15: mean RelErr in dB over {count} draws, β picked for each"
    print_table(title, header, rows)


CASES = {
    "separation": lambda options: rates(datasets.separation, (34, 38, 42, 46), options),
    "sensing": lambda options: rates(datasets.robust_sensing, (30, 35, 42, 46), options),
    "noise": noisy,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not used: the problems are drawn")
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--limit", type=int, default=300, help="draws for each row")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--effort", choices=("fast", "normal", "best"), default="normal")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # Draws that fail say so.
    for name in [options.only] if options.only else CASES:
        CASES[name](options)


if __name__ == "__main__":
    main()
