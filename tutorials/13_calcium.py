"""
13. Calcium transients on a drifting baseline
=============================================

lqopt has no recipe for this problem, so we build one from what we know of the data.

When a neuron fires, the fluorescence of a calcium indicator jumps and then decays. A microscope
records that on top of a baseline, which drifts as the dye bleaches and the tissue moves. Given the
noisy trace, when did the neuron fire?
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Restriction
from pylops.signalprocessing import DCT, Convolve1D
from scipy.stats import median_abs_deviation

from lqopt import FISTA, Component, Confined, Lq, Problem, ProximalBCD

rate, n, decay = 20, 1200, 0.5  # Frames a second, frames, and seconds.
time = np.arange(n) / rate
rng = np.random.default_rng(0)

true_events = (rng.random(n) < 0.02) * rng.uniform(0.7, 1.5, n)
true_baseline = 3 + 2 * np.exp(-time / 20) + 0.4 * np.sin(time / 4)
response = np.exp(-time[: 4 * rate] / decay)
y = np.convolve(true_events, response)[:n] + true_baseline + 0.12 * rng.standard_normal(n)

# %%
# From knowledge to components
# ----------------------------
# **The transients** are copies of one known response, so their operator is a convolution. Events
# are rare, which calls for `~lqopt.Lq`. They never make the cell darker, and `~lqopt.Confined` adds
# that to the penalty.


def transients(q):
    return Component(Convolve1D(n, response), Confined(Lq(q), sign=1), name="transients")


# %%
# **The baseline** is slow, not sparse. So we give it only the twelve slowest cosines, whose periods
# are all above ten seconds, and let it use them freely: a weight of 0 turns a penalty off.

slow_cosines = DCT(n).H @ Restriction(n, np.arange(12)).H
baseline = Component(slow_cosines, Lq(2, sigma=0), name="baseline")

# %%
# **The noise** is not known, but it is nearly all that changes from one frame to the next. A robust
# deviation of those differences ignores the few jumps.

noise = median_abs_deviation(np.diff(y), scale="normal") / np.sqrt(2)
print(f"estimated noise: {noise:.3f}")

# %%
# Solving
# -------
# Both parts are fitted together. That matters: a baseline fitted first would rise into each burst
# of activity, and take part of it away.

result = ProximalBCD().solve(Problem(baseline + transients(0.5), y, noise=noise))

figure, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
ax.plot(time, y, color="0.7", linewidth=0.7, label="trace")
ax.plot(time, y - result.residual, linewidth=1, label="fit")
ax.plot(time, result.signals["baseline"], linewidth=2, label="baseline")
ax.plot(time, true_baseline, "k:", label="true baseline")
ax.set(xlabel="seconds", ylabel="fluorescence")
ax.legend(ncols=4)

# %%
# The events are the *coefficients* of the transients. We compare them with those of the convex
# model, q = 1.

convex = FISTA().solve(Problem(baseline + transients(1), y, noise=noise))
fired = true_events > 0

figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(9, 4.2), layout="constrained")
for ax, q, fit in zip(axes, (0.5, 1), (result, convex), strict=True):
    events = fit.coefficients["transients"]
    found = events > 0
    ax.plot(time[fired], true_events[fired], "ko", fillstyle="none", label="truth")
    ax.stem(time[found], events[found], markerfmt=".", basefmt=" ", label="estimate")
    ax.set_title(
        f"q = {q}: {np.sum(found & fired)} of {fired.sum()} events at the exact frame, "
        f"{np.sum(found & ~fired)} false"
    )
axes[1].set_xlabel("seconds")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)
plt.show()

# %%
# The convex model finds the events too, but it makes them too small and strews faint false ones
# among them, so it needs a threshold afterwards. With q = 0.5 nearly every nonzero is an event, at
# about its true size.
#
# On real data the decay must be measured first, from a few isolated transients. For many neurons,
# give ``y`` a column for each.
