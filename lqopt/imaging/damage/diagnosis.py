"""One verdict on the damage in a whole image, from a bounded sample of it."""

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import BINS, RARE, Damage, Extremes, Outliers, Scale
from lqopt.imaging.damage.inks import find_inks
from lqopt.imaging.damage.rates import extreme_rates, outlier_rates
from lqopt.imaging.damage.sampling import find_scale, neighbourhood, patches, scattered
from lqopt.imaging.damage.spikes import spike_rates

NOISE_KINDS = ("salt", "pepper", "salt-and-pepper", "random", "hot-pixels", "scratches")

CONTEXTS = 8000
# The rate that is assumed for damage which the caller names and the sample does not show.
ASSUMED_RATE = 0.002


def diagnose(image: Array, noise: str | None = None) -> Damage:
    """Return the damage in an (H, W, C) image: any that is evident, or else the kind named."""
    raw = patches(image)
    scale = find_scale(raw)
    sample = scale.levels(raw)
    extremes, outliers = _impulses(sample, scale)
    if noise is None:
        return Damage(scale, extremes, outliers, find_inks(sample, extremes))
    if noise == "scratches":
        return Damage(scale, inks=find_inks(sample, extremes, certain=True))
    if noise in ("random", "hot-pixels"):
        return Damage(scale, extremes, outliers or Outliers(np.full(BINS, ASSUMED_RATE / BINS)))
    salt = ("salt" in noise) * (extremes.salt or ASSUMED_RATE)
    pepper = ("pepper" in noise) * (extremes.pepper or ASSUMED_RATE)
    return Damage(scale, Extremes(salt, pepper, extremes.whole_pixels))


def _impulses(sample: Array, scale: Scale) -> tuple[Extremes, Outliers | None]:
    offsets = neighbourhood(sample, 2)
    if len(offsets) < 4:
        return Extremes(), None
    contexts = scattered(sample, offsets, CONTEXTS)
    extremes = extreme_rates(contexts, scale)
    outliers = outlier_rates(contexts, scale, extremes)
    if outliers is None and extremes.density < RARE:
        rare, outliers = spike_rates(sample, scale)
        return (extremes if extremes.density else rare), outliers
    return extremes, outliers
