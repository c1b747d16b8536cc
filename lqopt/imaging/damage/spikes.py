"""Impulses too rare for `rates` to count: seek the blatant ones, and infer the rest."""

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import Extremes, Outliers, Scale
from lqopt.imaging.damage.rates import BIN_LEVELS, FAR, channel_pattern, unrelated, value_rates
from lqopt.imaging.damage.sampling import Contexts, interior, neighbourhood, scattered

# A blatant spike clears all of its 7×7 surroundings by this many levels,
GAP = 60.0
# and by this many times their range.
GAP_OVER_RANGE = 3.0
# A lens spreads a star or a glint, and lifts the four nearest pixels by more than this share of it.
HALO = 0.05
# Undamaged photographs have one or two blatant spikes of their own.
LEAST_SPIKES = 3
MOST_EXAMINED = 8000


def spike_rates(sample: Array, scale: Scale) -> tuple[Extremes, Outliers | None]:
    """Return the rare impulses in (P, h, w, C) patches of levels: exact extremes, and others."""
    offsets = neighbourhood(sample, 3)
    inside = interior(sample, offsets)
    places = np.flatnonzero(_peaks(sample, offsets[:4]) & inside.ravel())
    stride = 1 + places.size // MOST_EXAMINED
    found = Contexts.at(sample, places[::stride], offsets)
    residuals = found.centres - found.around.mean(axis=2)
    halo = found.around[..., :4].mean(axis=2) - found.around.mean(axis=2)
    gap, unrest = _gap(found.centres, found.around), np.ptp(found.around, axis=2)
    sharp = (gap > GAP_OVER_RANGE * unrest) & (np.abs(halo) < HALO * gap)
    blatant = sharp & (gap > GAP)
    # Stars come in all strengths, the faint ones most often. Defects are mostly blatant.
    lesser = (gap > np.maximum(2 * unrest, FAR / 2)) & ~blatant & (unrest < GAP / GAP_OVER_RANGE)
    if blatant.any(axis=1).sum() < max(LEAST_SPIKES, lesser.any(axis=1).sum()):
        return Extremes(), None

    others = scattered(sample, offsets, 2000)
    anywhere = others.around
    calm = np.ptp(anywhere, axis=2) <= np.quantile(unrest[blatant], 0.9)
    near_spikes = found.surroundings(blatant, found.around.mean(axis=2)) > GAP
    if not unrelated(near_spikes, others.surroundings(calm, anywhere.mean(axis=2)) > GAP):
        return Extremes(), None
    weight = inside.sum() / stride / len(anywhere)

    def exposure(level: float) -> float:
        needed = np.maximum(GAP, GAP_OVER_RANGE * np.ptp(anywhere, axis=2))
        return weight * (1 + np.count_nonzero(_gap(level, anywhere) > needed))

    white, black = (blatant & (found.centres == level) for level in (scale.white, scale.black))
    exact, loose = white | black, blatant & ~white & ~black
    struck = np.isin(found.centres[exact.any(axis=1)], (scale.white, scale.black))
    extremes = Extremes(
        white.sum() / exposure(scale.white),
        black.sum() / exposure(scale.black),
        bool(struck.size and struck.mean() > 0.9),
    )
    if loose.sum() <= 0.02 * blatant.sum():
        return extremes, None
    rates = value_rates(found.centres[loose], np.array([exposure(level) for level in BIN_LEVELS]))
    return extremes, Outliers(rates, *channel_pattern(residuals, loose, FAR, 0.0))


def _peaks(sample: Array, nearest: Array) -> Array:
    """Return a flat mask of the pixels in which some channel clears its nearest neighbours."""
    values, channels = sample.ravel(), sample.shape[3]
    steps = nearest @ (sample.shape[2], 1) * channels
    reach = int(np.abs(steps).max())
    shifted = [values[reach + step : values.size - reach + step] for step in steps]
    highest, lowest = shifted[0].copy(), shifted[0].copy()
    for neighbour in shifted[1:]:
        np.maximum(highest, neighbour, out=highest)
        np.minimum(lowest, neighbour, out=lowest)
    centres = values[reach:-reach]
    standing = np.flatnonzero((centres - highest > FAR / 2) | (lowest - centres > FAR / 2))
    peaks = np.zeros(values.size // channels, bool)
    peaks[(standing + reach) // channels] = True
    return peaks


def _gap(centres: Array | float, around: Array) -> Array:
    return np.maximum(centres - around.max(axis=2), around.min(axis=2) - centres)
