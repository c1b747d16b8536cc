r"""
2. A first demixing problem
===========================

A few tones and a few spikes have been added together. A filter cannot separate them, because a
spike has energy at every frequency. But the tones are sparse in the DCT and the spikes are sparse
in time, and that is enough to separate them exactly.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import Component, Lq, Problem, ProximalBCD, datasets, demix

n = 512
rng = np.random.default_rng(0)
cosines = DCT(n).H  # PyLops' DCT analyses a signal. Its adjoint builds one.

amplitudes = np.zeros(n)
amplitudes[[7, 19, 40, 73]] = 9, -6, 5, 4
true_tones = cosines @ amplitudes
true_spikes = datasets.sparse_vector(n, 20, norm=6, seed=rng)
y = true_tones + true_spikes

# %%
# Model, problem, solver
# ----------------------
# A `~lqopt.Component` is an operator, which builds a signal from coefficients, and a penalty on
# those coefficients. Components add up to a model, and a `~lqopt.Problem` joins it to the data. Its
# objective is
#
# .. math:: \frac{1}{\beta} \|A_1 x_1 + A_2 x_2 - y\|^2 + g_1(x_1) + g_2(x_2).
#
# Unless you say otherwise, β is so small that the data is fitted almost exactly.

tones = Component(cosines, Lq(0.5), name="tones")
spikes = Component(Identity(n), Lq(0.5), name="spikes")
problem = Problem(tones + spikes, y)
print(problem)

# %%
# A solver returns a `~lqopt.Result`. It holds the ``coefficients`` and the ``signals`` by name, and
# can draw itself. The counts of nonzeros are the true ones, though we never gave them.

result = ProximalBCD().solve(problem)
print(result)
print("cosines in use:", np.flatnonzero(result.coefficients["tones"]))
print(f"error of the tones: {datasets.relative_error(true_tones, result.signals['tones']):.0e}")
result.plot()

# %%
# With noise
# ----------
# Noise is sparse under neither operator, so an exact fit needs hundreds of coefficients for it.
# Give the problem the noise's standard deviation instead: β is then set just large enough to leave
# the noise in the ``residual``.

noisy = y + 0.1 * rng.standard_normal(n)
result = ProximalBCD().solve(Problem(tones + spikes, noisy, noise=0.1))
print(result)
print(f"deviation of the residual: {result.residual.std():.3f}")

figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(8, 5), layout="constrained")
axes[0].plot(noisy, "k", linewidth=0.8)
axes[0].set_title("noisy data", loc="left")
for ax, name, truth in zip(axes[1:], result.signals, (true_tones, true_spikes), strict=True):
    ax.plot(truth, color="0.75", linewidth=3, label="truth")
    ax.plot(result.signals[name], linewidth=1, label="estimate")
    ax.set_title(name, loc="left")
axes[1].legend(ncols=2)
plt.show()

# %%
# A coefficient that is no larger than the peaks of the noise cannot be told from them. So the
# faintest spikes are lost, and a few small coefficients are false.
#
# The short way
# -------------
# If all you know is the operators, call `~lqopt.demix`. It chooses the penalties and the solver,
# estimates the noise, and records its ``choices``.

result = demix(noisy, cosines, Identity(n), names=["tones", "spikes"])
print(f"estimated noise: {result.choices['noise']:.3f}")
print(f"error of the tones: {datasets.relative_error(true_tones, result.signals['tones']):.3f}")
