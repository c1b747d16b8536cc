"""
15. Deblurring under impulse noise
==================================

Deblurring amplifies whatever the blur did not cause, so a few wrong pixels ruin it. With the wrong
pixels as a component of their own, even half of them may be wrong.

The photograph is by Lav Varshney (CC0), and scikit-image ships it.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from pylops.signalprocessing import Convolve2D
from skimage import data, transform

from lqopt import TV, Component, Lq, Problem, SplitBregman, demix

sharp = transform.downscale_local_mean(data.camera()[60:252, 150:342] / 255, 2)
bell = np.exp(-(np.arange(-4, 5) ** 2) / 4)
blur = Convolve2D(sharp.shape, np.outer(bell, bell) / bell.sum() ** 2, offset=(4, 4))

rng = np.random.default_rng(0)
y = blur @ sharp + 0.003 * rng.standard_normal(sharp.shape)
y = np.where(rng.random(y.shape) < 0.5, rng.random(y.shape), y)

# %%
# The model
# ---------
# The picture has a small total variation, and passes ``through`` the blur. The impulses come after
# the blur, so they are added outside it. With ℓ1 on the impulses this is the well-known TV-L1
# model.
#
# ℓ1 lets every impulse pull on the picture with the same force, however clearly wrong it is. Under
# q = 0.5 the pull fades as the impulse grows, so the picture follows the good pixels alone.


def model(q, weight=1.0):
    picture = Component(Identity(y.shape), TV(1, weight), name="picture")
    return picture.through(blur) + Component(Identity(y.shape), Lq(q), name="impulses")


def solve(q, weight, beta):
    return SplitBregman().solve(Problem(model(q, weight), y, beta=beta), niter=300, warn=False)


# %%
# We picked the weights of the first two by trial. `~lqopt.demix` takes the same model, and picks
# them by predicting pixels that it has held out.

results = {
    "TV-L1": solve(1, 0.3, 1e-3),
    "q = 0.5": solve(0.5, 0.3, 1e-3),
    "demix": demix(y, model(0.5)),
}

figure, axes = plt.subplots(1, 4, figsize=(10, 3.1), layout="constrained")
panels = {"data": y} | {title: result.signals["picture"] for title, result in results.items()}
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{title}\n{-10 * np.log10(np.mean((image - sharp) ** 2)):.1f} dB")
    ax.set_axis_off()
plt.show()

# %%
# Expect `~lqopt.demix` to fall a few dB short of our weights, which we picked with the sharp
# picture in view. With half of the pixels wrong, some impulses lie together and look alike, and it
# can take such a cluster for a spot in the picture. Held-out pixels hardly reveal that, so look at
# the result, and raise the weight of ``TV`` if you see spots. ``choices`` tells what it did.

print(results["demix"].choices["method"])
