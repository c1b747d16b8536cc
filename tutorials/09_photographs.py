"""
9. Repairing photographs
========================

A damaged photograph is a sum of two sparse components. The picture is sparse in the spectra of
small blocks, and the damage affects few pixels. `lqopt.imaging` has that model ready-made, in
functions that we call *recipes*. We use one first, and then build a plain version to see why it
works.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from pylops.signalprocessing import DCT
from pylops.utils.metrics import psnr

from lqopt import (
    BlockDCT,
    Component,
    Confined,
    Continuation,
    L2q,
    Problem,
    ProximalBCD,
    datasets,
    imaging,
)

clean = datasets.photograph()[100:356, 130:386]


def show(ax, image, title):
    image = np.clip(image, 0, 255).astype(float)
    ax.imshow(image / 255)
    ax.set_title(f"{title}: {psnr(clean, image, xmax=255, xmin=0):.1f} dB")
    ax.set_axis_off()


# %%
# One call
# --------
# `~lqopt.imaging.restore` gets nothing but the damaged image. It works out what kind of damage
# there is and where, and replaces only those samples. The titles give the peak signal-to-noise
# ratio.

damages = {
    "salt and pepper": datasets.salt_and_pepper(clean, 0.5, seed=0),
    "random impulses": datasets.random_impulses(clean, 0.2, seed=0),
    "scratches": datasets.scratches(clean, 0.05, seed=0),
}

figure, axes = plt.subplots(2, 3, figsize=(9, 6.5), layout="constrained")
for (top, bottom), (kind, (damaged, _)) in zip(axes.T, damages.items(), strict=True):
    repair = imaging.restore(damaged)
    print(f"{kind}:", "; ".join(repair.notes))
    show(top, damaged, kind)
    show(bottom, repair.restored, "restored")

# %%
# The result has the dtype of the input, and its ``mask`` says what was replaced. If you know which
# pixels are bad, give their mask to `~lqopt.imaging.inpaint` instead. The shell has both, as
# ``lqopt restore`` and ``lqopt inpaint``.
#
# The model inside
# ----------------
# Suppose half of the pixels are known to be missing. The damage is then a component that may take
# any value in the holes and is zero elsewhere, which is what `~lqopt.Confined` says. What remains
# is to choose the picture's component. We try three, all with `~lqopt.L2q`, so that the colour
# channels share their nonzeros:
#
# - One DCT of the whole image. Each of its cosines spans the picture, so an edge needs very many.
# - `~lqopt.BlockDCT`, the DCTs of small overlapping blocks. An edge then disturbs only the blocks
#   that it crosses. But there are four coefficients for each pixel, enough to fit the known pixels
#   in many wrong ways.
# - The same with ``balanced=True``. That penalises the distance between the coefficients and the
#   transform of the image that they build, so that overlapping blocks have to agree.

holed, missing = datasets.missing_pixels(clean, 0.5, seed=0)
y, shape = holed.astype(np.float32), clean.shape[:2]

holes = Component(Identity(shape), Confined(support=missing), name="holes")
pictures = {
    "one DCT": Component(DCT(shape).H, L2q(0.7)),
    "block DCTs": Component(BlockDCT(shape), L2q(0.7)),
    "balanced": Component(BlockDCT(shape), L2q(0.7), balanced=True),
}
solver = ProximalBCD(momentum=0.5, continuation=Continuation(rate=0.85))

figure, axes = plt.subplots(2, 3, sharex=True, sharey=True, figsize=(9, 6.5), layout="constrained")
for ax, (title, picture) in zip(axes[1], pictures.items(), strict=True):
    result = solver.solve(Problem(picture + holes, y, noise=1), niter=80, warn=False)
    show(ax, y - result.signals["holes"], title)
axes[0, 0].imshow(clean)
axes[0, 0].set_title("original")
axes[0, 0].set_axis_off()
show(axes[0, 1], holed, "half missing")
show(axes[0, 2], imaging.inpaint(holed, missing).restored, "imaging.inpaint")
axes[0, 0].set(xlim=(40, 140), ylim=(150, 50))  # A close look at one eye.
plt.show()

# %%
# The block DCTs gain little until they are balanced, and then several decibels. The recipe improves
# on that with a sparser frame (`~lqopt.BlockFourier`), a shrinkage that looks at neighbouring
# coefficients (`~lqopt.PooledGarrote`) and a better starting point.
