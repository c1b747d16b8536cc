r"""
18. Writing a penalty
=====================

A new penalty needs two functions of a magnitude t ≥ 0: its value, and its scalar prox. We write the
logarithmic penalty

.. math:: \varphi(t) = \log(1 + t / \varepsilon),

get it wrong in the usual way, and let lqopt find the mistake.
"""

import matplotlib.pyplot as plt
import numpy as np

from lqopt import Component, FourBlockADMM, Problem, ProximalBCD, SeparablePenalty, datasets
from lqopt.testing import check_penalty

# %%
# A first attempt
# ---------------
# ``shrink`` must return the z ≥ 0 that minimises τ·φ(z) + (z − t)²/2. Setting the derivative to
# zero gives a quadratic in z. We fix ε at 0.1 for now, and take the larger root, or zero where no
# root is positive.


def larger_root(t, tau, epsilon):
    discriminant = (t + epsilon) ** 2 - 4 * tau
    root = (t - epsilon + np.sqrt(np.abs(discriminant))) / 2
    return np.where((discriminant > 0) & (root > 0), root, 0)


class HastyLog(SeparablePenalty):
    def value(self, t):
        return np.log1p(t / 0.1)

    def shrink(self, t, tau):
        return larger_root(t, tau, 0.1)


# %%
# `~lqopt.testing.check_penalty` searches a wide range for a point with a lower objective than the
# one that the prox returns, and finds one.

try:
    check_penalty(HastyLog(), shape=1)
except AssertionError as failure:
    print(failure)

# %%
# The root is a minimum, but only a local one. There is another at zero, and for t just above the
# value at which the root appears, the one at zero is lower. A local search from the answer would
# never show this, yet every convergence theorem needs the global minimiser.

hasty, z = HastyLog(), np.linspace(0, 3, 601)
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for t in (2.0, 2.3, 2.8):
    answer = hasty.prox([t], 1.0)
    (curve,) = ax.plot(z, hasty.value(z) + (z - t) ** 2 / 2, label=f"t = {t}")
    ax.plot(answer, hasty.value(answer) + (answer - t) ** 2 / 2, "o", color=curve.get_color())
ax.set(xlabel="z", ylabel="φ(z) + (z − t)²/2", title="the dots are the hasty answers")
ax.legend()

# %%
# The fix
# -------
# Evaluate both candidates, and return the better. Here is the whole penalty, with ε and a weight as
# arguments. The check now passes, and so does that of the group version, which the base class
# supplies.


class Log(SeparablePenalty):
    def __init__(self, epsilon, sigma=1.0):
        super().__init__(sigma)
        self.epsilon = epsilon

    def value(self, t):
        return np.log1p(t / self.epsilon)

    def shrink(self, t, tau):
        root = larger_root(t, tau, self.epsilon)
        return np.where(tau * self.value(root) + (root - t) ** 2 / 2 < t**2 / 2, root, 0)


check_penalty(Log(0.1))
check_penalty(Log(0.1).grouped())

t = np.linspace(-5, 5, 2001)
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(t, hasty.prox(t, 1.0), "--", label="hasty")
ax.plot(t, Log(0.1).prox(t, 1.0), label="mended")
ax.set(xlabel="t", title="prox at τ = 1")
ax.legend()
plt.show()

# %%
# Using it
# --------
# Signs, complex phases, weights and channels come from the base class. The penalty works with every
# proximal solver, under the same theorems, and β and its schedule are derived as for `~lqopt.Lq`.

draw = datasets.separation(25, seed=0)
problem = Problem(sum(Component(operator, Log(0.1)) for operator in draw.operators), draw.y)
for solver in (ProximalBCD(), FourBlockADMM()):
    result = solver.solve(problem)
    error = datasets.relative_error(draw.coefficients[0], result.coefficients["x1"])
    print(f"{type(solver).__name__}, under {result.conditions.theorem}: error {error:.0e}")
