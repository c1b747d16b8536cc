"""
5. Callbacks, and stepping by hand
==================================

A solver can be watched, stopped and driven one iteration at a time, in the same way as those of
PyLops and PyProximal. We use that to see how it finds its way past local minima.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops.optimization.callback import Callbacks, CostToDataCallback

from lqopt import Component, Continuation, Lq, Problem, ProximalBCD, datasets


def mixture(seed):
    """Return a problem with 30 nonzeros in each of two components, and the first one's truth."""
    draw = datasets.separation(30, seed=seed)
    model = sum(Component(operator, Lq(0.5)) for operator in draw.operators)
    return Problem(model, draw.y), draw.coefficients[0]


problem, truth = mixture(0)

# %%
# Watching
# --------
# A callback's hooks get the solver and all the coefficients in one flat vector. ``solver.split``
# names the parts. This one keeps a copy of x₁ after every iteration.


class Recorder(Callbacks):
    def __init__(self):
        super().__init__()
        self.iterates = []

    def on_step_end(self, solver, x):
        self.iterates.append(solver.split(x)["x1"].copy())


recorder = Recorder()
result = ProximalBCD(callbacks=[recorder]).solve(problem)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
top.semilogy(result.history["beta"][:250], "k")
top.set_ylabel("β")
bottom.plot(recorder.iterates[:250], linewidth=1)
bottom.plot(np.full(truth.size, 255), truth, "k<", markersize=4, label="truth")
bottom.set(xlabel="iteration", ylabel="entries of x₁")
bottom.legend(loc="upper left")

# %%
# This is `~lqopt.Continuation` at work. β starts so large that nearly all coefficients are zero,
# and falls by 3 % an iteration. Coefficients become nonzero roughly in order of size, each once the
# larger ones have been fitted.
#
# Stopping
# --------
# A callback ends a run by setting its own attribute ``stop``. PyLops' built-in callbacks work too:
# this one stops when the residual is down to a thousandth of the data.

result = ProximalBCD(callbacks=[CostToDataCallback(1e-3)]).solve(problem)
print(result)

# %%
# A result serves as the start of another run, which goes on from the β that the first had reached.

print(ProximalBCD().solve(problem, x0=result))

# %%
# Stepping by hand
# ----------------
# ``solve`` is ``setup`` and then ``step`` until the ``status`` changes. Write that loop yourself,
# and you can do anything between the steps, even change ``x``. Here we only measure the error, on
# ten problems and under two schedules for β.

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.2), layout="constrained")
for ax, rate in zip(axes, (0.6, 0.97), strict=True):
    solver, nonzeros = ProximalBCD(continuation=Continuation(rate=rate)), []
    for seed in range(10):
        problem, truth = mixture(seed)
        x, errors = solver.setup(problem), []
        while solver.status == "running":
            x = solver.step(x)
            errors.append(datasets.relative_error(truth, solver.split(x)["x1"]))
        ax.semilogy(errors, linewidth=1)
        nonzeros.append(int(np.count_nonzero(x)))
    ax.set(title=f"rate = {rate}", xlabel="iteration")
    print(f"rate = {rate}: the answers have {nonzeros} nonzeros")
axes[0].set_ylabel("relative error of x₁")
plt.show()

# %%
# The fast schedule is much quicker when it works. But it often admits false coefficients before the
# true ones have converged, and ends in a poor local minimum. You can tell without knowing the
# truth: such an answer has about as many nonzeros as there are measurements, here 128, or more. The
# remedy is a rate nearer to 1.
