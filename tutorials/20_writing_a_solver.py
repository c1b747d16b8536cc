r"""
20. Writing a solver
====================

A new algorithm is one method: ``update``, which does one iteration. The base class brings
continuation, callbacks, the stopping tests and the `~lqopt.Result`.

We write proximal gradient descent, and then make it faster with Nesterov's momentum and the restart
rule of O'Donoghue and Candès. The test is an electroencephalogram from Matplotlib's sample data, in
which we spoil one sample in twelve.
"""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import Component, Lq, Problem, ProximalBCD, Solver, State, datasets

eeg = np.fromfile(get_sample_data("eeg.dat", asfileobj=False)).reshape(-1, 4)
rng = np.random.default_rng(0)
y = eeg + (rng.random(eeg.shape) < 1 / 12) * rng.uniform(4, 12, eeg.shape)


def problem(q):
    rhythms = Component(DCT(len(y)).H, Lq(1), name="rhythms")
    return Problem(rhythms + Component(Identity(len(y)), Lq(q), name="spikes"), y, beta=0.02)


# %%
# One step
# --------
# The step is :math:`x_k \leftarrow \operatorname{prox}_{t\beta g_k/2}(x_k - t A_k^H r)`, where r is
# the residual and t is at most 1/Σλmax. A `~lqopt.Term` holds what that needs of each component,
# and the `~lqopt.State` holds the coefficients and the residual. ``update`` returns a new state,
# and leaves the old one alone.


def descend(state, beta):
    terms = state.problem.terms
    t = 1 / sum(term.bounds.largest for term in terms)
    return [
        term.prox(x - t * term.gradient(x, state.residual), t * beta / 2)
        for term, x in zip(terms, state.x, strict=True)
    ]


class ProximalGradient(Solver):
    def update(self, state, beta):
        return state.replace(x=descend(state, beta))


# %%
# A state of your own
# -------------------
# Momentum needs the previous point, and the number of steps since the last restart. They go in the
# state, not on the solver, so that one solver can serve many runs at once. The momentum is reset to
# zero whenever the gradient step points against the direction of travel.


@dataclass(frozen=True)
class MomentumState(State):
    previous: list
    age: int = 0


class RestartedNesterov(Solver):
    def initial_state(self, problem, x0):
        return MomentumState(problem, x0, previous=x0)

    def update(self, state, beta):
        momentum = state.age / (state.age + 3)
        ahead = [x + momentum * (x - p) for x, p in zip(state.x, state.previous, strict=True)]
        new = descend(state.replace(x=ahead), beta)
        against = sum(np.vdot(a - n, n - x) for a, n, x in zip(ahead, new, state.x, strict=True))
        return state.replace(x=new, previous=state.x, age=0 if against > 0 else state.age + 1)


# %%
# The race
# --------
# On the convex problem all solvers head for the same minimum, so we can compare their speed.

solvers = [kind(continuation=True) for kind in (ProximalGradient, RestartedNesterov, ProximalBCD)]
results = [solver.solve(problem(1), niter=2000, warn=False) for solver in solvers]
least = min(result.objective for result in results)

figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
for solver, result in zip(solvers, results, strict=True):
    final = np.flatnonzero(result.history["beta"] == result.beta)
    excess = result.history["objective"][final] / least - 1
    ax.semilogy(final, excess.clip(1e-12), label=type(solver).__name__)
    print(f"{type(solver).__name__}: {result.status} after {result.iterations} iterations")
ax.set(xlabel="iteration", ylabel="relative gap to the lowest objective")
ax.legend()

# %%
# Nothing in the solver is tied to ℓ1, to these operators or to one channel. Here it also runs with
# a nonconvex penalty on the spikes. With q = 1 the spike component absorbs the peaks of the real
# signal, and with q = 0.5 it no longer does.

figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(9, 4.2), layout="constrained")
for ax, q in zip(axes, (1, 0.5), strict=True):
    result = RestartedNesterov(continuation=True).solve(problem(q))
    rhythms = result.signals["rhythms"]
    ax.plot(y[:250, 0], ".", color="0.7", markersize=3, label="spoilt")
    ax.plot(eeg[:250, 0], "k", linewidth=0.8, label="recorded")
    ax.plot(rhythms[:250, 0], linewidth=1, label="restored")
    ax.set_title(f"q = {q}: relative error {datasets.relative_error(eeg, rhythms):.2f}", loc="left")
axes[0].legend(ncols=3)
plt.show()

# %%
# The solver has no ``check`` method, so its report claims no guarantee. If you have a convergence
# theorem, write that method and return a `~lqopt.Conditions`.

print(result.conditions)
