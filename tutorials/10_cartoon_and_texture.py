"""
10. Cartoon and texture
=======================

Demixing is not only for removing damage. An image can be split into a *cartoon* of flat regions
with sharp outlines, and a *texture* of fine patterns. A low-pass filter cannot do it, because a
sharp outline has frequencies as high as those of any pattern.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from scipy.ndimage import gaussian_filter

from lqopt import (
    TV,
    BlockFourier,
    Component,
    Continuation,
    Lq,
    Problem,
    ProximalBCD,
    datasets,
    imaging,
)

shape = 128, 128
row, column = np.indices(shape)
disc = np.hypot(row - 48, column - 45) < 30
box = (abs(row - 90) < 20) & (abs(column - 85) < 30)
true_cartoon = 50 + 100.0 * disc + 70.0 * box
phase = np.where(column + row / 3 < 85, 0.9 * row + 0.5 * column, 1.1 * column - 0.4 * row)
y = true_cartoon + 22 * np.cos(phase)

# %%
# Two kinds of simplicity
# -----------------------
# The texture is a few waves in each small block, so it is sparse in `~lqopt.BlockFourier`. The
# cartoon has a sparse *gradient*, and the penalty for that is total variation, `~lqopt.TV`. The
# weights were picked by trial to suit this image.

cartoon = Component(Identity(shape), TV(1), name="cartoon")
texture = Component(BlockFourier(shape, 32), Lq(1, sigma=0.5), name="texture", balanced=True)
solver = ProximalBCD(continuation=Continuation(start=300, rate=0.9))
result = solver.solve(Problem(cartoon + texture, y, beta=10), niter=50, warn=False)

# %%
# `lqopt.imaging.separate` is the ready-made way, with no weights to set. It counts any fine
# oscillation about zero as texture, which suits the grain of a photograph as well as regular
# stripes.

cartoons = {
    "blur": gaussian_filter(y, 2.5),
    "our model": result.signals["cartoon"],
    "imaging.separate": imaging.separate(y).cartoon,
}

figure, axes = plt.subplots(2, 4, figsize=(10, 5.4), layout="constrained")
axes[0, 0].imshow(y, cmap="gray", vmin=0, vmax=255)
axes[0, 0].set_title("image")
for (top, bottom), (title, flat) in zip(axes.T[1:], cartoons.items(), strict=True):
    top.imshow(flat, cmap="gray", vmin=0, vmax=255)
    top.set_title(f"{title}\nRMS error {np.sqrt(np.mean((flat - true_cartoon) ** 2)):.1f}")
    bottom.imshow(y - flat, cmap="gray", vmin=-60, vmax=60)
    bottom.set_title("the rest")
for ax in axes.flat:
    ax.set_axis_off()

# %%
# The blur softens the outlines, so they also show in what it removes (the bottom row). Both
# separations keep them in the cartoon.
#
# On a photograph
# ---------------
# The layers add up to the image, so each can be edited alone. Here we strengthen the texture, which
# brings out the skin and the hair and leaves the shading as it was. For coarser textures,
# raise ``scale``.

photograph = datasets.photograph()[100:356, 130:386]
layers = imaging.separate(photograph)
panels = {
    "photograph": photograph,
    "cartoon": layers.cartoon,
    "texture, on grey": 128 + 2 * layers.texture,
    "cartoon + 2 × texture": layers.cartoon + 2 * layers.texture,
}

figure, axes = plt.subplots(2, 2, figsize=(7, 7.4), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    ax.imshow(np.clip(image / 255, 0, 1))
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
