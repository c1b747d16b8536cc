r"""
14. Compressed-sensing MRI
==========================

An MRI scanner measures the Fourier transform of the image, and each sample takes time. If we skip
most of them, infinitely many images fit what is left. Total variation picks the one with the fewest
and smallest edges.

We simulate the scan of a real slice, from the sample data that Matplotlib ships, and of a phantom
made from that slice.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data
from pylops import Identity, Restriction
from pylops.signalprocessing import FFT2D
from scipy.ndimage import gaussian_filter

from lqopt import TV, Component, Problem, SplitBregman

with get_sample_data("s1045.ima.gz") as file:
    pixels = np.frombuffer(file.read(), np.uint16).reshape(256, 256)
head = pixels.reshape(128, 2, 128, 2).mean(axis=(1, 3)) / pixels.max()
phantom = np.digitize(gaussian_filter(head, 2), [0.1, 0.45]) / 2

# %%
# The scanner is an operator
# --------------------------
# It takes the Fourier transform and keeps some of the samples. Low frequencies hold most of the
# energy, so they are kept more often. ``toreal`` says that the image is real, though its spectrum
# is complex.


def scanner(density):
    radius = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(128)]))
    chance = density / (radius + 0.02) ** 1.5
    kept = np.flatnonzero(np.random.default_rng(0).random(radius.shape) < chance)
    sampled = Restriction(radius.size, kept, dtype=complex) @ FFT2D(radius.shape)
    return sampled.toreal(forw=False, adj=True)


# %%
# The image is its own coefficients
# ---------------------------------
# An image is not sparse, but its gradient nearly is. So the component's operator is the identity,
# its penalty is `~lqopt.TV`, and it is seen ``through`` the scanner. `~lqopt.SplitBregman` is the
# solver for such penalties: it treats the gradient as a separate variable, so it needs no inner
# iteration for the prox.


def reconstruct(y, scan, q):
    image = Component(Identity(head.shape), TV(q), name="image")
    problem = Problem(image.through(scan), y, beta=1e-4)
    return SplitBregman().solve(problem, niter=400, warn=False).signals["image"]


figure, axes = plt.subplots(2, 4, figsize=(10, 5.8), layout="constrained")
for row, truth, density in zip(axes, (phantom, head), (0.004, 0.035), strict=True):
    scan = scanner(density)
    y = scan.matvec(truth.ravel())
    estimates = {
        "zero filling": scan.rmatvec(y).real.reshape(truth.shape),
        "q = 1": reconstruct(y, scan, 1),
        "q = 0.5": reconstruct(y, scan, 0.5),
    }
    row[0].imshow(truth, cmap="gray", vmin=0, vmax=1)
    row[0].set_title(f"truth\n{y.size / truth.size:.0%} of samples kept")
    for ax, (title, estimate) in zip(row[1:], estimates.items(), strict=True):
        snr = 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth))
        ax.imshow(estimate, cmap="gray", vmin=0, vmax=1)
        ax.set_title(f"{title}\n{snr:.1f} dB")
for ax in axes.flat:
    ax.set_axis_off()
plt.show()

# %%
# The phantom is exactly piecewise constant, and q = 0.5 recovers it from far fewer samples than
# convex total variation needs. Real tissue has shading and texture, so its gradient is only
# compressible. There the convex penalty does as well or better: a small q pays where the signal is
# truly sparse.
