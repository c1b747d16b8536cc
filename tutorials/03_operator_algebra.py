"""
3. The algebra of components
============================

Three constructions cover most models. PyLops' own algebra builds the operator of one component,
``+`` adds components, and ``through`` says how their sum was measured.

Here a hydrophone hears a steady swell and a few sonar pings, some rising in pitch and some falling.
Its logger drops samples, and garbles some of those that it keeps.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import HStack, Identity, Restriction
from pylops.signalprocessing import DCT, Convolve1D

from lqopt import Component, Lq, Problem, ProximalBCD, datasets

n = 512
time = np.arange(n)
rng = np.random.default_rng(0)

# %%
# Stacks: one component, several shapes
# -------------------------------------
# A convolution places a copy of its filter at each nonzero coefficient. ``HStack`` sets two of them
# side by side, so the component has 2n coefficients under one penalty and gives one signal.
#
# The filter has norm 1, as a cosine of the DCT and a spike have. A coefficient of 1 then means the
# same energy in every component, and their penalties can be compared.

chirp = np.sin(np.pi * np.arange(48) ** 2 / 120) * np.hanning(48)
chirp /= np.linalg.norm(chirp)
rising, falling = Convolve1D(n, chirp, offset=24), Convolve1D(n, chirp[::-1], offset=24)

pings = Component(HStack([rising, falling]), Lq(0.5), name="pings")
swell = Component(DCT(n).H, Lq(0.5), name="swell")

# %%
# ``through``: what was measured
# ------------------------------
# The logger loses a quarter of the samples at random, and one stretch of sixty. That is a
# ``Restriction``; a blur or a sensing matrix would go in the same place. The swell and the pings
# pass through it. The glitches arise in the logger itself, so they are added after ``through``,
# with one coefficient for each sample that was kept.

kept = np.flatnonzero((rng.random(n) < 0.75) & ((time < 250) | (time >= 310)))
logger = Restriction(n, kept)
glitches = Component(Identity(kept.size), Lq(0.5), name="glitches")

model = (swell + pings).through(logger) + glitches

# %%
# Now we make data of that kind, and solve. `~lqopt.ProximalBCD` takes any number of components.

amplitudes, arrivals = np.zeros(n), np.zeros(2 * n)
amplitudes[[5, 14, 31]] = 6, -5, 4
arrivals[[70, 390, n + 180, n + 450]] = 4, 3, 4, -3
truth = {
    "swell": swell.operator @ amplitudes,
    "pings": pings.operator @ arrivals,
    "glitches": datasets.sparse_vector(kept.size, 12, seed=rng),
}
y = logger @ (truth["swell"] + truth["pings"]) + truth["glitches"]

result = ProximalBCD().solve(Problem(model, y))
for name, signal in result.signals.items():
    error = datasets.relative_error(truth[name], signal)
    print(f"{name}: {signal.size} samples, relative error {error:.0e}")

# %%
# A component's signal is its operator times its coefficients, *before* ``through``. So the swell
# and the pings come back at full length, with every lost sample filled in. That is the reason to
# write ``.through(logger)``: a component on ``logger @ DCT(n).H`` has the same coefficients, but
# its signal has the gaps.

figure, axes = plt.subplots(4, sharex=True, sharey=True, figsize=(8, 6), layout="constrained")
axes[0].plot(kept, y, "k.", markersize=3)
axes[1].plot(result.signals["swell"])
axes[2].plot(result.signals["pings"], linewidth=1)
axes[3].vlines(kept, 0, result.signals["glitches"])
for ax, title in zip(axes, ["what the logger kept", *result.signals], strict=True):
    ax.axvspan(250, 310, color="0.92", zorder=0)
    ax.set_title(title, loc="left")
plt.show()

# %%
# Components can be separated only if they are incoherent: the signal of one must not be sparse
# under the operator of another. A chirp takes many cosines or many spikes to build, which is why
# this worked. Smooth bumps in its place would resemble the slow cosines, and each other. For
# operators as similar as that, use `~lqopt.demix`, which is slower but far less often stuck in a
# poor local minimum.
