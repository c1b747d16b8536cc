r"""
7. Joint sparsity across channels
=================================

Six electrodes pick up the same few oscillations, each with its own amplitudes. Interference hits
all six at the same moments. The channels differ in their values but agree on *where* the nonzeros
are, and a penalty can use that.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import Component, L2q, Lq, Problem, ProximalBCD, datasets, demix

n, channels, sparsity = 128, 6, 48
rng = np.random.default_rng(0)
cosines = DCT(n).H


def shared_support():
    x = np.zeros((n, channels))
    x[rng.choice(n, sparsity, replace=False)] = rng.standard_normal((sparsity, channels))
    return x


amplitudes, interference = shared_support(), shared_support()
y = cosines @ amplitudes + interference

# %%
# Channels need no new operators
# ------------------------------
# The operators work on one channel of 128 samples, and ``y`` has shape (128, 6). A last axis of
# ``y`` that the operators lack is taken to hold channels, and the coefficients and signals get it
# too.
#
# `~lqopt.Lq` penalises each entry, so it treats the channels as six separate problems. `~lqopt.L2q`
# penalises the norm of each row,
#
# .. math:: \sum_i \|x_{i,:}\|_2^q,
#
# so a row vanishes in all channels or in none. Nothing else in the model changes.

estimates = {"truth": amplitudes}
for penalty in (Lq(0.5), L2q(0.5)):
    model = Component(cosines, penalty, name="tones") + Component(Identity(n), penalty)
    estimate = ProximalBCD().solve(Problem(model, y), warn=False).coefficients["tones"]
    error = datasets.relative_error(amplitudes, estimate)
    estimates[f"{type(penalty).__name__}: relative error {error:.1g}"] = estimate

figure, axes = plt.subplots(3, sharex=True, figsize=(8, 4.5), layout="constrained")
for ax, (title, estimate) in zip(axes, estimates.items(), strict=True):
    ax.imshow(estimate.T, cmap="RdBu", vmin=-2, vmax=2, aspect="auto", interpolation="nearest")
    ax.set_title(title, loc="left")
    ax.set_ylabel("channel")
axes[-1].set_xlabel("frequency index")
plt.show()

# %%
# With 96 nonzeros and only 128 samples, one channel alone cannot be recovered. Together the six are
# recovered exactly, because they all help to find the support that they share.
#
# When the channels do not agree
# ------------------------------
# The choice is made for each component: shared tones can take `~lqopt.L2q` while spikes that hit
# one electrode at a time take `~lqopt.Lq`. If you do not know whether the supports are shared,
# `~lqopt.demix` tries both ways and reports which it kept.

apart = [
    np.column_stack([datasets.sparse_vector(n, 20, seed=rng) for _ in range(channels)])
    for _ in range(2)
]
for kind, data in (("shared", y), ("separate", cosines @ apart[0] + apart[1])):
    print(f"{kind} supports: joint =", demix(data, cosines, Identity(n)).choices["joint"])
