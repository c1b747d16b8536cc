"""
Figure 1: which solvers settle
==============================

With q < 1 the textbook ADMM has no guarantee, and here it keeps jumping between supports. The
paper's two solvers converge on the same problem from the same start. Each component has 20
nonzeros, and μ = 1. The first draw is plotted, and the table counts all of them.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import options, print_table, spread, workers
from _synthetic import BETA, l1_start, separation

from lqopt import Component, Continuation, FourBlockADMM, Lq, Problem, ProximalBCD, StandardADMM

EXPONENTS, ITERATIONS = (0.2, 0.5, 0.7), 2000


def solutions(seed):
    """Return whether each solver converged on one draw, and its steps, at each q."""
    draw = separation(20, seed)
    start, continuation = l1_start(draw), Continuation(start=0.1 * np.linalg.norm(draw.y))
    solvers = [
        StandardADMM(rho=10, c=2.1),
        ProximalBCD(eta=2.1, continuation=continuation),
        FourBlockADMM(rho=6, rho_start=1, continuation=continuation),
    ]
    found = {type(solver).__name__: {} for solver in solvers}
    for q in EXPONENTS:
        problem = Problem(sum(Component(A, Lq(q)) for A in draw.operators), draw.y, beta=BETA)
        for solver in solvers:
            result = solver.solve(problem, start, niter=ITERATIONS, warn=False)
            found[type(solver).__name__][q] = result.converged, result.history["change"]
    return found


def summary(outcomes):
    """Count the runs that converged, and give the median of their last steps."""
    converged, steps = zip(*outcomes, strict=True)
    return f"{sum(converged)} of {len(steps)}; {np.median([step[-1] for step in steps]):.0e}"


if __name__ == "__main__":
    given = options("Figure 1: convergence with q < 1.", draws=(5, 300))
    with workers(given) as executor:
        runs = spread(solutions, [(seed,) for seed in range(given.draws)], executor)

    print_table(
        ["converged; last step", *(f"q = {q}" for q in EXPONENTS)],
        [[name, *(summary([run[name][q] for run in runs]) for q in EXPONENTS)] for name in runs[0]],
    )
    _, axes = plt.subplots(1, 3, figsize=(10, 3.3), sharex=True, sharey=True, layout="constrained")
    for ax, (name, outcomes) in zip(axes, runs[0].items(), strict=True):
        for q, (_, steps) in outcomes.items():
            ax.semilogy(steps, linewidth=0.8, label=f"q = {q}")
        ax.set(title=name, xlabel="iteration")
    axes[0].set_ylabel("length of the step / ‖y‖")
    axes[-1].legend(frameon=False)
    plt.show()
