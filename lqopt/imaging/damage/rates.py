"""How dense the impulses are, and what values they take.

An impulse does not depend on its neighbours. So pick places by their *neighbours alone*, taking
those that leave least doubt about what belongs there, and count how often the centre is something
else. That rate is unbiased at any density, and is nil in an undamaged picture however much real
black, white or texture it has.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import BINS, WHITE, Extremes, Outliers, Scale, bin_of
from lqopt.imaging.damage.sampling import Contexts

# The calm parts of a photograph do not stray this many levels from their surroundings...
FAR = 52.0
# ...nor this many deviations of their own grain.
FAR_DEVIATIONS = 4.5
# The share of contexts that is counted on: small enough to fit in a busy picture's calm parts.
CALMEST = 0.12
# Sharp photographs reach a tenth of this rate by themselves. Rarer damage is sought as spikes.
LEAST_RATE = 0.004
LEAST_HITS = 5
# A rate is not read from fewer contexts than this.
LEAST_EXPOSURE = 12
# The highest rate that is assumed for an extreme which has nowhere to show.
MOST_UNSEEN = 0.48

BIN_LEVELS = (np.arange(BINS) + 0.5) * (WHITE + 1) / BINS


class _Count(NamedTuple):
    """The rate of one extreme, the most it could be if that is 0, and the centres counted."""

    rate: float
    ceiling: float = 0.0
    hits: Array | bool = False


def extreme_rates(contexts: Contexts, scale: Scale) -> Extremes:
    """Return the rates of salt and of pepper, each 0 unless the contexts bear it out."""
    white = _count_extreme(contexts, scale.white, scale.black)
    black = _count_extreme(contexts, scale.black, scale.white)
    if white.rate == black.rate == 0:
        return Extremes()
    # Salt cannot show on a white page, nor pepper in a night sky: expect as much as of the other.
    salt, pepper = (
        one.rate or (other.rate if other.rate <= one.ceiling else 0.0)
        for one, other in ((white, black), (black, white))
    )
    if abs(salt - pepper) < 0.1 * (salt + pepper):  # Likelier an error of counting than real.
        salt = pepper = (salt + pepper) / 2
    struck = contexts.centres[np.any(white.hits | black.hits, axis=1)]
    by_chance = max(salt, pepper) ** (struck.shape[1] - 1)
    return Extremes(salt, pepper, bool(np.mean(np.ptp(struck, axis=1) == 0) > (1 + by_chance) / 2))


def _count_extreme(contexts: Contexts, level: float, opposite: float) -> _Count:
    hits = contexts.centres == level
    for chosen, margin, rate_around in _clear_contexts(contexts, level, opposite):
        counted, rate = hits & chosen, float(hits[chosen].mean())
        # Content clusters, so its centres are spared along with their neighbours; impulses are not.
        deviation = np.sqrt(rate * (1 - rate) / contexts.around.shape[2])
        if rate_around > max(rate - 0.7 * deviation, rate / 2):
            continue
        # However rare, an extreme is no content if it is about as common here as anywhere.
        evident = rate >= LEAST_RATE * FAR / margin or rate >= 0.5 * hits.mean()
        if counted.sum() < LEAST_HITS or not evident:
            return _Count(0.0, 2 * (counted.sum() + LEAST_HITS) / chosen.sum())
        if rate > 1 / 3 and (
            rate > _most_broken(contexts.sample, level, opposite)
            or not _coherent(contexts.around[chosen], level, opposite)
        ):
            break
        levels = np.full(hits.shape, level)
        hit, spared = (contexts.surroundings(which, levels) for which in (counted, chosen & ~hits))
        if unrelated(hit < margin, spared < margin):
            return _Count(rate, hits=counted)
        break
    return _Count(0.0, MOST_UNSEEN)


def _most_broken(sample: Array, level: float, opposite: float) -> float:
    """Bound the rate by how seldom an ordinary sample is followed by one at `level`."""
    equal = sample == level
    ordinary = ~equal & (sample != opposite)
    shares = [1.0]
    for before, after in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:, :, :-1], np.s_[:, :, 1:])):
        if count := np.count_nonzero(ordinary[before]):
            shares.append(np.count_nonzero(ordinary[before] & equal[after]) / count + count**-0.5)
    return float(min(shares)) + 0.1


def _coherent(around: Array, *extremes: float) -> bool:
    """Whether the other values agree: a picture under dense salt, not specks on white paper."""
    others = np.ma.masked_array(around, np.isin(around, extremes) | np.isnan(around))
    spreads = others.std(axis=1).compressed()
    return spreads.size > 0 and np.quantile(spreads, 0.25) < 0.75 * FAR


def _clear_contexts(
    contexts: Contexts, level: float, opposite: float
) -> Iterator[tuple[Array, float, float]]:
    """Yield ever less demanding choices of contexts whose neighbours keep clear of `level`.

    Each comes with the margin that they keep, and the share of neighbours that do not. Neighbours
    at the `opposite` extreme may be impulses themselves, so they count only as a last resort, for
    pictures that have little but black and white.
    """
    distances = np.abs(contexts.around - min(max(level, 0.0), WHITE))
    opposed = _tally(contexts.around == opposite)
    for margin, trusting in ((FAR, False), (FAR / 5, False), (FAR, True)):
        clear = _tally(distances > margin)
        support = clear if trusting else clear - opposed
        for least in np.quantile(support, [1 - CALMEST, 1 - CALMEST / 8]):
            chosen = support >= max(least, 1)
            if chosen.sum() >= LEAST_EXPOSURE:
                rate_around = 1 - clear[chosen].mean() / distances.shape[2]
                if not trusting or rate_around < 1 / 3:
                    yield chosen, margin, rate_around


def _tally(flags: Array) -> Array:
    return np.einsum("nck->nc", flags.view(np.int8))


def unrelated(near_hits: Array, elsewhere: Array) -> bool:
    """Whether hits have the same surroundings as other places, as impulses do and print does not.

    Both arrays flag odd neighbours, one row a place, nearest first. Strokes show in the flags next
    to a hit, and full stops in the flags further off.
    """
    if len(elsewhere) == 0:
        return False
    for part in ([0, 3], [1, 2], slice(near_hits.shape[1] // 5, None)):
        ours, theirs = near_hits[:, part].mean(axis=1), elsewhere[:, part].mean(axis=1)
        spread = np.sqrt((ours.var() + theirs.var()) / 2)
        chance = 3 * spread * np.sqrt(1 / ours.size + 1 / theirs.size)
        slight = 0.3 * max(spread, min(theirs.mean(), 1 - theirs.mean()))
        if abs(ours.mean() - theirs.mean()) > max(slight, chance):
            return False
    return True


def outlier_rates(contexts: Contexts, scale: Scale, extremes: Extremes) -> Outliers | None:
    """Return the impulses other than `extremes`, if the contexts show any."""
    level, unrest = _consensus(contexts.around)
    size = contexts.around.shape[2]
    for rate, extreme in ((extremes.salt, scale.white), (extremes.pepper, scale.black)):
        if rate > 0.1:  # Dense extremes agree with one another by chance.
            chance = rate + 4 * np.sqrt(rate * (1 - rate) / size)
            doubtful = np.abs(level - extreme) < FAR / 2
            unrest[doubtful & ((contexts.around == extreme).mean(axis=2) < chance)] = np.inf
    unrest = unrest.sum(axis=1)
    calm = np.isfinite(unrest) & (unrest <= np.quantile(unrest, CALMEST, method="lower"))
    if calm.sum() < LEAST_EXPOSURE:
        return None
    contexts, level = contexts.only(calm), level[calm]
    centres = contexts.centres
    residuals, known = centres - level, np.isfinite(centres)
    loose = known & (centres != scale.white) & (centres != scale.black)
    # Where noise is clipped, the half of it that shows gives its true size.
    grain = max(_grain(residuals[known]), _grain(residuals[loose], least_share=0.6))
    far = max(FAR, FAR_DEVIATIONS * grain)
    exposed = np.abs(BIN_LEVELS - level[..., np.newaxis]) > far + BIN_LEVELS[0]
    hits = loose & np.take_along_axis(exposed, bin_of(centres)[..., np.newaxis], 2)[..., 0]
    if hits.any(axis=1).sum() < LEAST_HITS or hits.mean() < LEAST_RATE:
        return None
    spared = exposed.any(axis=2) & (np.abs(residuals) < far)
    if not unrelated(*(contexts.surroundings(which, level) > far for which in (hits, spared))):
        return None
    rates = value_rates(centres[hits], exposed.sum(axis=(0, 1)))
    return Outliers(rates, *channel_pattern(residuals, hits, far, float(rates.sum())))


def _consensus(around: Array) -> tuple[Array, Array]:
    """Return the level on which half the neighbours best agree, and how far all are from it."""
    ranked = np.sort(np.nan_to_num(around, nan=1e6), axis=2)
    half = around.shape[2] // 2
    widths = ranked[..., half:] - ranked[..., : around.shape[2] - half]
    middle = widths.argmin(axis=2, keepdims=True) + half // 2
    level = np.take_along_axis(ranked, middle, 2)
    return level[..., 0], np.minimum(np.abs(ranked - level), FAR / 2).sum(axis=2)


def _grain(residuals: Array, least_share: float = 0.0) -> float:
    """Fit a Gaussian and uniform impulses by EM; return its deviation if it has `least_share`."""
    squares, share, variance = np.square(residuals[:4000], dtype=float), 0.5, 100.0
    for _ in range(20 if squares.size else 0):
        bell = share * np.exp(-squares / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        clean = bell / (bell + (1.001 - share) / WHITE)
        share, variance = clean.mean(), (clean @ squares + 1) / (clean.sum() + 1)
    return float(np.sqrt(variance)) if share > least_share else 0.0


def value_rates(values: Array, exposure: Array) -> Array:
    """Return the rate of impulses in each bin, from those seen and the chances there were to."""
    counts = np.bincount(bin_of(values), minlength=BINS)
    seen = exposure >= 0.1 * exposure.max()
    rates = counts / np.maximum(exposure, 1)
    # A bin that is seldom in view leans on its mirror image, or else on the typical bin.
    expected = np.where(seen[::-1], rates[::-1], np.median(rates[seen]))
    weight = 0.03 * exposure.max()
    smoothed = (counts + weight * expected) / (exposure + weight)
    return 0.9 * smoothed + 0.1 * smoothed.mean()  # Few were counted, so rule out no value.


def channel_pattern(
    residuals: Array, hits: Array, far: float, density: float
) -> tuple[float, bool]:
    """Return the share of `hits` whose whole pixel is hit, and whether they are colourless."""
    channels = hits.shape[1]
    if channels == 1:
        return 1.0, False
    struck = residuals[hits.any(axis=1)]
    if np.mean(np.ptp(struck, axis=1) < 0.5 * np.abs(struck).max(axis=1)) > 0.8:
        return 1.0, True
    off = np.abs(residuals) > far / 3
    others = (off.sum(axis=1, keepdims=True) - off)[hits].mean() / (channels - 1)
    visible = 1 - 2 * far / 3 / WHITE  # An impulse may land near the true value.
    return float(np.clip((others / visible - density) / max(1 - density, 0.1), 0, 1)), False
