"""One verdict on the damage in a whole image, from a bounded sample of it."""

from functools import partial

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import BINS, RARE, Damage, Extremes, Outliers, Scale
from lqopt.imaging.damage.inks import find_inks
from lqopt.imaging.damage.rates import extreme_rates, outlier_rates
from lqopt.imaging.damage.sampling import find_scale, neighbourhood, patches, scattered
from lqopt.imaging.damage.spikes import spike_rates

NOISE_KINDS = ("salt", "pepper", "salt-and-pepper", "random", "hot-pixels", "scratches")

CONTEXTS = 8000
# Under impulses this dense, too few strokes are left whole to be recognised.
HIDES_STROKES = 0.2
# The rate that is assumed for damage which the caller names and the sample does not show.
ASSUMED_RATE = 0.002


def diagnose(image: Array, noise: str | None = None) -> Damage:
    """Return the damage in an (H, W, C) image: any that is evident, or else the kind named."""
    raw = patches(image)
    scale = find_scale(raw)
    channels = _varying(raw)
    sample = scale.levels(raw.take(channels, axis=3))
    extremes, outliers = _impulses(sample, scale)
    if outliers and outliers.grey:  # Colour cannot give these away, and would vouch for them.
        middle = len(channels) // 2
        channels, sample = (channels[middle],), sample.take([middle], axis=3)
        extremes, outliers = _impulses(sample, scale)
    found = partial(Damage, scale, channels)
    if noise is None:
        legible = extremes.density + (outliers.density if outliers else 0) < HIDES_STROKES
        return found(extremes, outliers, find_inks(sample, extremes) if legible else ())
    if noise == "scratches":
        return found(inks=find_inks(sample, extremes, expected=True))
    if noise in ("random", "hot-pixels"):
        return found(extremes, outliers or Outliers(np.full(BINS, ASSUMED_RATE / BINS), 0.5))
    salt = ("salt" in noise) * (extremes.salt or ASSUMED_RATE)
    pepper = ("pepper" in noise) * (extremes.pepper or ASSUMED_RATE)
    return found(Extremes(salt, pepper, extremes.whole_pixels))


def _varying(sample: Array) -> tuple[int, ...]:
    """Return the channels that are not constant, as opaque alpha is; all, unless several remain."""
    channels = range(sample.shape[3])
    varying = tuple(c for c in channels if (sample[..., c] != sample[0, 0, 0, c]).any())
    return varying if len(varying) > 1 else tuple(channels)


def _impulses(sample: Array, scale: Scale) -> tuple[Extremes, Outliers | None]:
    offsets = neighbourhood(sample, 2)
    if len(offsets) < 4:
        return Extremes(), None
    contexts = scattered(sample, offsets, CONTEXTS)
    extremes = extreme_rates(contexts, scale)
    outliers = outlier_rates(contexts, scale, extremes)
    if outliers is None and extremes.density < RARE:
        rare, outliers = spike_rates(sample, scale)
        whole = (extremes if extremes.density else rare).whole_pixels
        extremes = Extremes(extremes.salt or rare.salt, extremes.pepper or rare.pepper, whole)
    return extremes, outliers
