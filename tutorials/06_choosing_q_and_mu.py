r"""
6. Choosing q and μ
===================

With two components and an exact fit, lqopt minimises

.. math:: \mu \sum_i |x_{1,i}|^{q_1} + \sum_i |x_{2,i}|^{q_2}.

The exponents say how sparse each part is. The weight μ, which is the first penalty's ``sigma``,
sets the balance: the larger it is, the more of the data goes to the second part. This tutorial
shows how much they matter, and how to choose μ without knowing the answer.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from lqopt import Component, Lq, Problem, ProximalBCD, datasets, demix
from lqopt.tuning import regularisation_path, select

draw = datasets.robust_sensing(25, seed=0)
sensing, identity = draw.operators


def problem(q1, q2, mu=1.0):
    signal = Component(sensing, Lq(q1, sigma=mu), name="signal")
    return Problem(signal + Component(identity, Lq(q2), name="noise"), draw.y)


def error(result):
    return datasets.relative_error(draw.coefficients[0], result.coefficients["signal"])


# %%
# How the error depends on them
# -----------------------------
# The first part is a signal with 25 nonzeros, and the second is heavy-tailed noise. For now we
# cheat, and measure the error against the truth for many choices.

exponents = [(1, 1), (0.8, 0.8), (0.5, 0.5), (0.2, 0.2), (0.2, 0.7), (0.7, 0.2)]
weights = np.geomspace(0.01, 10, 19)
errors = [
    [error(ProximalBCD().solve(problem(*qs, mu), niter=1500, warn=False)) for mu in weights]
    for qs in exponents
]

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
mesh = ax.pcolormesh(np.log10(weights), list(map(str, exponents)), errors, norm=LogNorm(5e-3, 1))
ax.set(xlabel="log₁₀ μ", ylabel="(q₁, q₂)")
figure.colorbar(mesh, label="relative error")

# %%
# In every row the error is low only in a middle range of μ. With μ too large, the noise component
# absorbs all the data. With μ too small, the signal absorbs the noise as well. The lowest error is
# far lower with small exponents than with ℓ1. So:
#
# - Start from q = 0.5 for both parts.
# - Give a lower q to a part that is strictly sparse, and a higher one to a part that is merely
#   heavy-tailed, as this noise is or a photograph's coefficients are. Compare (0.2, 0.7) with
#   (0.7, 0.2).
# - Choose μ afterwards, because its best range moves with q. When q₁ ≠ q₂ it also moves with the
#   units of the data.
#
# Choosing μ without the truth
# ----------------------------
# `~lqopt.tuning.regularisation_path` solves the problem over a range of weights, which it derives
# from the data. `~lqopt.tuning.select` then picks the answer with the least description length, the
# one that takes the fewest bits to encode. That score needs no truth, yet it is low just where the
# true error is low.

path = regularisation_path(problem(0.2, 0.7))
choice = select(path)
print(f"μ = {choice.value:.2g} gives an error of {error(choice.result):.1g}")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6, 4.5), layout="constrained")
top.semilogx(path.values, choice.scores, "o-")
top.set_ylabel("score")
bottom.loglog(path.values, [error(result) for result in path.results], "o-", color="C1")
bottom.set(xlabel="μ", ylabel="true error")
for ax in (top, bottom):
    ax.axvline(choice.value, color="k", linestyle=":")
plt.show()

# %%
# Away from the best μ, the error rises less than in the first figure, because each solve on a path
# starts from its neighbour's answer. ``choice.plot()`` draws a path without the truth. With noisy
# data, the same two calls choose β if you pass ``vary="beta"``.
#
# Or choose nothing
# -----------------
# Given only the operators, `~lqopt.demix` learns how sparse each part is as it solves. Given
# components, it keeps their penalties and finds the weights. A path is then mainly for seeing how
# much the choice matters.

result = demix(draw.y, sensing, identity, names=["signal", "noise"])
print(f"demix gives an error of {error(result):.1g}")
