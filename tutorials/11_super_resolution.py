"""
11. Super-resolution
====================

A small image can be seen as a large one whose pixels were averaged in groups. Infinitely many large
images give the same small one. Interpolation picks a smooth one. A sparse model picks one whose
small blocks have sparse spectra, as those of photographs do.
"""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from pylops import Kronecker, MatrixMult
from pylops.utils.metrics import psnr

from lqopt import (
    BlockFourier,
    Component,
    Continuation,
    L2q,
    Problem,
    ProximalBCD,
    datasets,
    imaging,
)

n = 160
clean = datasets.photograph()[140 : 140 + n, 180 : 180 + n]


def compare(images):
    _, axes = plt.subplots(1, len(images), figsize=(10, 3.8), layout="constrained")
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        image = np.clip(image, 0, 255).astype(float)
        if image.shape == clean.shape:
            title += f": {psnr(clean, image, xmax=255, xmin=0):.1f} dB"
        ax.imshow(image / 255, interpolation="nearest")
        ax.set_title(title)
        ax.set_axis_off()


def bicubic(image):
    return np.asarray(Image.fromarray(image).resize((n, n), Image.Resampling.BICUBIC))


# %%
# One call
# --------
# `~lqopt.imaging.upscale` takes each input pixel to be the mean of a square of output pixels. We
# reduce a photograph in that way, and enlarge it again.

small = clean.reshape(n // 2, 2, n // 2, 2, 3).mean(axis=(1, 3)).round().astype(np.uint8)
large = imaging.upscale(small, 2).restored
compare({"small": small, "bicubic": bicubic(small), "imaging.upscale": large})

# %%
# The gain is modest, and lies along the edges. No detail is invented: what the averaging has
# removed without a trace stays lost.
#
# A camera of your own
# --------------------
# A real lens blurs more than that. If you know how, write it as an operator and observe the picture
# ``through`` it. In ours each small pixel is a Gaussian mean of the large ones. ``Kronecker``
# applies those weights along both axes.

centres = 2 * np.arange(n // 2)[:, None] + 0.5
weights = np.exp(-0.5 * ((np.arange(n) - centres) / 1.5) ** 2)
weights /= weights.sum(axis=1, keepdims=True)
camera = Kronecker(MatrixMult(weights), MatrixMult(weights))

soft = (camera @ clean.reshape(-1, 3)).reshape(small.shape).round().astype(np.uint8)

picture = Component(BlockFourier((n, n), 8, 4), L2q(0.7), name="picture", balanced=True)
problem = Problem(picture.through(camera), soft, noise=0.3)
solver = ProximalBCD(momentum=0.9, continuation=Continuation(rate=0.9))
result = solver.solve(problem, niter=150, warn=False)

compare(
    {
        "bicubic": bicubic(soft),
        "imaging.upscale": imaging.upscale(soft, 2).restored,
        "through the camera": result.signals["picture"],
    }
)
plt.show()

# %%
# The recipe knows nothing of this lens, and faithfully enlarges the blur. Our model undoes it while
# it enlarges. Its ``noise`` is that of rounding to whole numbers. With noisier data, raise it, or
# the noise will be sharpened too.
