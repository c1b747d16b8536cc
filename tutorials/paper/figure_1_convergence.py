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


def histories(seed):
    """Return the history of each solver at each q, for one draw."""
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
            found[type(solver).__name__][q] = result.history["change"]
    return found


def summary(changes):
    """Count the runs that converged, and give the median of their last steps."""
    converged = sum(len(change) < ITERATIONS for change in changes)
    return f"{converged} of {len(changes)}; {np.median([change[-1] for change in changes]):.0e}"


if __name__ == "__main__":
    given = options("Figure 1: convergence with q < 1.", draws=(5, 300))
    with workers(given) as executor:
        runs = spread(histories, [(seed,) for seed in range(given.draws)], executor)

    print_table(
        ["converged; last step", *(f"q = {q}" for q in EXPONENTS)],
        [[name, *(summary([run[name][q] for run in runs]) for q in EXPONENTS)] for name in runs[0]],
    )
    _, axes = plt.subplots(1, 3, figsize=(10, 3.3), sharex=True, sharey=True, layout="constrained")
    for ax, (name, changes) in zip(axes, runs[0].items(), strict=True):
        for q, change in changes.items():
            ax.semilogy(change, linewidth=0.8, label=f"q = {q}")
        ax.set(title=name, xlabel="iteration")
    axes[0].set_ylabel("length of the step / ‖y‖")
    axes[-1].legend(frameon=False)
    plt.show()
