r"""
16. Background and foreground
=============================

A fixed camera sees the same background in every frame, apart from changes of light. Put each frame
in a column, and the background is a matrix of low rank. Whatever moves through the scene covers few
pixels, so it is sparse. Separating the two is called robust PCA.

We stage the video from two pictures that scikit-image ships, so that we know the truth: a launch
pad photographed by SpaceX (public domain), and a horse drawn by Andreas Preuss (CC0).
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from skimage import color, data

from lqopt import Component, Lq, Problem, ProximalBCD, Schatten, datasets

scene = color.rgb2gray(data.rocket())[::9, ::9]
horse = ~data.horse()[::12, ::12]
height, width, frames = *scene.shape, 40

# The daylight fades, while a lamp on the right flickers: the background has rank 2.
lamp = scene * np.linspace(0, 1, width) ** 2
time = np.linspace(0, 1, frames)
background = np.multiply.outer(scene, 1.6 - time) + np.multiply.outer(lamp, np.sin(9 * time) ** 2)

track = np.pad(horse, [(height - len(horse), 0), (width, width)])
starts = np.linspace(width + 15, 15, frames).astype(int)
covered = np.stack([track[:, start : start + width] for start in starts], axis=-1)
video = np.where(covered, 0.95, background)

# %%
# Low rank as a penalty
# ---------------------
# `~lqopt.Schatten` is the ℓq penalty of the singular values. It reads an array with more than two
# axes as a matrix whose columns run along the last one, so the video needs no reshaping. With q = 1
# it is the nuclear norm, and the problem is convex principal component pursuit.
#
# A tall matrix with n rows and unrelated entries of size t has singular values of about t·√n. So
# the threshold on the singular values should be √n times that on the foreground's entries, and the
# weight n^(1 − q/2) makes it so.


def separate(q):
    still = Schatten(q, sigma=(height * width) ** (1 - q / 2))
    model = Component(Identity(video.shape), still, name="background")
    model += Component(Identity(video.shape), Lq(q), name="foreground")
    return ProximalBCD().solve(Problem(model, video), niter=350, warn=False).signals


shown = frames // 2
figure, axes = plt.subplots(2, 3, figsize=(10, 4.9), layout="constrained")
for row, q in zip(axes, (1, 0.5), strict=True):
    signals = separate(q)
    error = datasets.relative_error(background, signals["background"])
    panels = {
        f"frame {shown}": video,
        f"q = {q}: background, error {error:.0e}": signals["background"],
        "foreground": np.abs(signals["foreground"]),
    }
    for ax, (title, image) in zip(row, panels.items(), strict=True):
        ax.imshow(image[..., shown], cmap="gray", vmin=0, vmax=1)
        ax.set_title(title)
        ax.set_axis_off()
plt.show()

# %%
# The convex model comes close, but it shrinks the singular values, so that some of the flickering
# light ends up in the foreground. With q = 0.5 the background comes back all but exactly.
#
# No method can recover a pixel that is covered most of the time, since nothing then says which of
# its values is the background. For frames with dead or saturated pixels, pass ``mask=`` to the
# `~lqopt.Problem`: the background is then filled in there, which is matrix completion.
