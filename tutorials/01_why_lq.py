r"""
1. Why ℓq beats ℓ1
==================

A penalty says what a coefficient costs. The usual way to ask for few nonzeros is the ℓ1 norm,
because it is convex. lqopt is built on the penalty

.. math:: \sum_i |x_i|^q

with q below 1, which is not convex. This tutorial shows what is gained by that.
"""

import matplotlib.pyplot as plt
import numpy as np

from lqopt import Component, Lq, Problem, ProximalBCD, StandardADMM, datasets

# %%
# The penalty and its prox
# ------------------------
# Solvers use a penalty through its proximal operator, or *prox*: the z that minimises τ·penalty(z)
# + (z − t)²/2. Think of it as a rule that denoises one coefficient t.
#
# For q = 1 the rule is soft thresholding. It sets small values to zero, but it also takes τ off
# every large one. With a smaller q the penalty grows only slowly at large values, so its prox jumps
# from zero to near the diagonal: a value above the threshold is hardly changed.

t = np.linspace(-3, 3, 1201)
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
right.plot(t, t, color="0.8", linestyle="--")
for q in (1, 0.5, 0.1):
    left.plot(t, Lq(q).value(np.abs(t)), label=f"q = {q}")
    right.plot(t, Lq(q).prox(t, 0.7))
left.set(title="penalty", xlabel="t")
right.set(title="prox at τ = 0.7", xlabel="t")
left.legend()

# %%
# One mixture, two penalties
# --------------------------
# We are given 128 numbers, y = A₁x₁ + A₂x₂, and want the 256 entries of x₁ and x₂ back. Infinitely
# many pairs fit y exactly. The true pair has 30 nonzeros in each part, and the penalty must single
# it out.
#
# With q = 1 the problem is convex, and `~lqopt.StandardADMM` finds its global minimum. With q = 0.5
# we use `~lqopt.ProximalBCD`. The next tutorial explains these calls. Some of the random problems
# (*draws*) below are too hard on purpose, so we turn off the warning that a run has not converged.


def separate(draw, q):
    model = sum(Component(operator, Lq(q)) for operator in draw.operators)
    solver = StandardADMM() if q == 1 else ProximalBCD()
    return solver.solve(Problem(model, draw.y), tol=1e-4, warn=False).coefficients


draw = datasets.separation(30, seed=1)
truth = draw.coefficients[0]
answers = {q: separate(draw, q) for q in (1, 0.5)}

figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(8, 4.2), layout="constrained")
for ax, (q, answer) in zip(axes, answers.items(), strict=True):
    ax.plot(np.flatnonzero(truth), truth[truth != 0], "ko", fillstyle="none", label="true x₁")
    ax.stem(answer["x1"], markerfmt=".", basefmt=" ", label="estimate")
    ax.set_title(f"q = {q}: relative error {datasets.relative_error(truth, answer['x1']):.1g}")
axes[1].set_xlabel("index")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)

# %%
# The ℓ1 answer has large entries that are too small, and many false ones that make up for it. The
# solver is not to blame. That answer has a lower ℓ1 norm than the truth, so no algorithm that
# minimises ℓ1 could do better. With q = 0.5, the truth has the lower penalty of the two.

for q in (1, 0.5):
    true_cost = sum(map(Lq(q), draw.coefficients))
    false_cost = sum(map(Lq(q), answers[1].values()))
    print(f"q = {q}: the truth costs {true_cost:.1f}, and the ℓ1 answer {false_cost:.1f}")

# %%
# How far each one gets
# ---------------------
# One draw could be luck. Here are ten at each of several sparsities, with an error of up to 1 %
# counted as a success.

sparsities = range(15, 41, 5)


def succeeds(draw, q):
    return datasets.relative_error(draw.coefficients[0], separate(draw, q)["x1"]) <= 0.01


figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for q in (1, 0.5):
    successes = [
        sum(succeeds(datasets.separation(sparsity, seed=seed), q) for seed in range(10))
        for sparsity in sparsities
    ]
    ax.plot(sparsities, successes, "o-", label=f"q = {q}")
ax.set(xlabel="nonzeros in each component", ylabel="successes out of 10")
ax.legend()
plt.show()

# %%
# From the same data, q = 0.5 recovers about ten more nonzeros in each component. The price is that
# the objective has local minima, so the answer depends on how the solver gets there. Tutorials 4
# and 5 show what the solvers guarantee, and how they avoid poor minima.
