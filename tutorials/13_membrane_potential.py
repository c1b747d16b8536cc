"""
13. A trace with a baseline, events and spikes
==============================================

lqopt has no recipe for this problem, so we build one from what we know of the data.

The trace is the membrane potential of a neuron, from the sample data that Matplotlib ships. Action
potentials ride on a baseline that swings slowly. We add a dozen electrical glitches of one sample
each, as tall as an action potential, so that no threshold can tell the two apart. When did the
neuron fire?
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from pylops import Identity, Restriction
from pylops.signalprocessing import DCT, Convolve1D
from scipy.signal import find_peaks

from lqopt import FISTA, Component, Confined, Lq, Problem, ProximalBCD

recording = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), np.float32).astype(float)
clean = recording[8000:10700]
n, rng = clean.size, np.random.default_rng(0)
true_events = find_peaks(clean, height=-0.2, distance=20)[0]

glitched = rng.choice(n, 12, replace=False)
y = clean.copy()
y[glitched] += rng.uniform(0.25, 0.45, 12)

# %%
# From knowledge to components
# ----------------------------
# **The events** are copies of one waveform, so their operator is a convolution. We take the
# waveform from an earlier part of the recording, as the mean of a few action potentials. Events are
# rare, which calls for `~lqopt.Lq`, and they always point up, which `~lqopt.Confined` adds to the
# penalty.

earlier = 6000 + find_peaks(recording[6000:7000], height=-0.2, distance=20)[0]
waveform = np.mean([recording[peak - 30 : peak + 31] for peak in earlier], axis=0)
waveform -= np.linspace(waveform[0], waveform[-1], waveform.size)
firing = Convolve1D(n, waveform / np.linalg.norm(waveform), offset=30)

# %%
# **The baseline** is smooth, not sparse. So its operator has only the cosines whose periods are
# above sixty samples, and their coefficients are free: ``Confined()`` with no arguments is no
# penalty at all.
#
# **The glitches** are sparse as they stand, so their operator is the identity.

slow_cosines = DCT(n).H @ Restriction(n, np.arange(2 * n // 60)).H


def model(q):
    baseline = Component(slow_cosines, Confined(), name="baseline")
    events = Component(firing, Confined(Lq(q), sign=1), name="events")
    return baseline + events + Component(Identity(n), Lq(q), name="glitches")


# %%
# Solving
# -------
# All three parts are fitted together. That matters: a baseline fitted first would rise into each
# action potential, and take part of it away.
#
# Real events are not exact copies of one waveform. The ``noise`` that we declare must cover that
# mismatch too, so it is several times the measurement noise of the trace.
#
# Copies of the waveform at neighbouring positions are strongly correlated. Started from zero, a
# nonconvex solver can then end in a poor local minimum, in which the glitches absorb the peaks. So
# we do as the paper does: solve the convex problem first, and start from its answer.

convex = FISTA().solve(Problem(model(1), y, noise=0.045))
solver = ProximalBCD(momentum=0.9, continuation=None)
results = {0.5: solver.solve(Problem(model(0.5), y, noise=0.045), x0=convex), 1: convex}

signals = results[0.5].signals
figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5.5), layout="constrained")
axes[0].plot(y, color="0.6", linewidth=0.7, label="trace")
axes[0].plot(signals["baseline"], label="baseline")
axes[0].legend(loc="upper right", ncols=2)
for ax, name in zip(axes[1:], ("events", "glitches"), strict=True):
    ax.plot(signals[name], linewidth=0.8)
    ax.set_title(name, loc="left")
axes[-1].set_xlabel("sample")

# %%
# The firing times are the *coefficients* of the events. We compare them with those of the convex
# model, q = 1.

figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(9, 4), layout="constrained")
for ax, (q, result) in zip(axes, results.items(), strict=True):
    events = result.coefficients["events"]
    found = np.flatnonzero(events)
    false = np.abs(found[:, None] - true_events).min(axis=1) > 2
    ax.vlines(true_events, 0, 1, color="0.85", linewidth=5)
    ax.stem(found, events[found], markerfmt=".", basefmt=" ")
    ax.set_title(
        f"q = {q}: {found.size} nonzeros for {true_events.size} action potentials (grey); "
        f"{false.sum()} elsewhere",
        loc="left",
    )
axes[1].set_xlabel("sample")
plt.show()

# %%
# The convex model finds the action potentials too, but it makes them too small, spreads each over
# neighbouring samples, and mistakes part of some glitches for events. It needs a threshold
# afterwards. With q = 0.5 nearly every nonzero is an action potential, although one that is wider
# than the waveform still takes two coefficients.
#
# For many cells, give ``y`` a column for each. If you cannot guess the noise, pass the same model
# to `~lqopt.demix`.
