"""
4. Step conditions, and choosing a solver
=========================================

An algorithm for a nonconvex problem is sure to converge only if its steps are short enough. A
solver that has a convergence theorem checks its condition on your operators before the first
iteration, and one that has none says so.
"""

import warnings

import matplotlib.pyplot as plt

from lqopt import (
    FISTA,
    IRLS,
    Component,
    ConvergenceWarning,
    FourBlockADMM,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
    StepConditionError,
    datasets,
)

draw = datasets.separation(25, seed=0)
model = sum(Component(operator, Lq(0.5)) for operator in draw.operators)

# %%
# Reading a report
# ----------------
# `~lqopt.ProximalBCD` takes steps of length 2/η, and needs η above twice the largest eigenvalue of
# each AᴴA. If you give no η, it derives one. The report gives the inequalities with their numbers,
# and where each bound on the eigenvalues came from.

problem = Problem(model, draw.y, beta=0.5)
print(ProximalBCD().check(problem))

# %%
# A step of your own that breaks the condition is refused, with values that would work.

try:
    ProximalBCD(eta=1.1).solve(problem)
except StepConditionError as error:
    print(error)

# %%
# What a violation looks like
# ---------------------------
# ``check="off"`` lets such a step run. A solver normally starts with a large β and lowers it
# gradually, which is called *continuation*. The theorem is about a fixed β, so we turn that off
# too.

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for eta in (2.02, 1.6, 1.1, 0.9):
    solver = ProximalBCD(eta, continuation=None, check="off")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solver.solve(problem, niter=1000)
    ax.semilogy(result.history["objective"][:60], label=f"η = {eta}: {result.status}")
ax.set(xlabel="iteration", ylabel="objective", ylim=(10, 1e4))
ax.legend()

# %%
# The condition is sufficient, not necessary: at η = 1.6 this run happens to settle. At 1.1 it never
# does, and at 0.9 it blows up. Such runs give a `~lqopt.ConvergenceWarning`, which we silenced, and
# their ``status`` says how they ended.
#
# Five solvers, one problem
# -------------------------
# All solvers take the same `~lqopt.Problem`, but their guarantees differ. We go back to the exact
# fit and the default settings, and ask each what it can promise for q = 0.5.

problem = Problem(model, draw.y)
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for solver in (ProximalBCD(), FourBlockADMM(), IRLS(), FISTA(), StandardADMM()):
    name = type(solver).__name__
    result = solver.solve(problem, niter=1000, warn=False)
    error = datasets.relative_error(draw.coefficients[0], result.coefficients["x1"])
    theorem = result.conditions.theorem or "no theorem"
    print(f"{name:14} {theorem:26} {result.status:14} error {error:.0e}")
    ax.semilogy(result.history["residual"], label=name, linewidth=1)
ax.set(xlabel="iteration", ylabel="‖residual‖")
ax.legend()
plt.show()

# %%
# `~lqopt.FISTA` succeeds here without a guarantee. `~lqopt.StandardADMM` has none either, and never
# converges. The other residuals fall at the pace at which continuation lowers β, and `~lqopt.IRLS`
# can lower it much faster than the rest.
#
# .. list-table::
#    :header-rows: 1
#
#    * - solver
#      - choose it when
#    * - `~lqopt.ProximalBCD`
#      - You are unsure. Its iterations are the cheapest, and it takes any penalties and any number
#        of components.
#    * - `~lqopt.FourBlockADMM`
#      - There are two components, and you want a second opinion with a guarantee.
#    * - `~lqopt.IRLS`
#      - The penalties are ℓq and the problem is small or hard. It takes fewer iterations, but each
#        solves a linear system.
#    * - `~lqopt.FISTA`
#      - All penalties are convex and the data is noisy.
#    * - `~lqopt.StandardADMM`
#      - All penalties are convex and the data must be fitted exactly.
#
# For total variation and other analysis penalties, choose `~lqopt.SplitBregman`, as tutorial 14
# does. The manual's page on choosing a solver covers the remaining ones, which `~lqopt.demix` and
# the audio functions call for you.
#
# For q < 1 the theorems promise a critical point, not the best one. The next tutorial shows how
# much that can matter.
