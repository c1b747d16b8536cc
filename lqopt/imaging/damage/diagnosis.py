"""Which kinds of damage an image has, from a sample of it.

Damage does not depend on the picture, so it is as common in the calmest cells as anywhere, and
content is not. Its samples are independent, or nearly so if smeared. Arrays are (C, H, W) planes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import WHITE, Damage
from lqopt.imaging.damage.dust import Dust
from lqopt.imaging.damage.filters import cells
from lqopt.imaging.damage.hits import Hits
from lqopt.imaging.damage.impulses import BINS, Impulses, bin_of
from lqopt.imaging.damage.overprint import find_overprints
from lqopt.imaging.damage.sampling import Encoding
from lqopt.imaging.damage.smeared import COMPRESSED, RESAMPLED, Smear, SmearedImpulses

NOISE_KINDS = (
    *("salt", "pepper", "salt-and-pepper", "random", "smeared"),
    *("hot-pixels", "cosmic-rays", "dust", "scratches"),
)


class Evidence:
    """The settings that tell damage from content. Distances are in levels."""

    far = 52.0  # The calm parts of a photograph stray less from their median,
    far_deviations = 3.5  # and less than this many deviations of their own grain.
    least_rate = 0.003  # Sharp photographs come near this. Rarer impulses are sought as spikes.
    rare = 0.01  # Below this rate, impulses may be the defects of a sensor.
    correlation = 0.06  # Independent samples stay below this, despite some content among them.
    halo = 0.09  # Resampling lifts the four pixels beside an impulse by more than this share.
    spike_gap, spike_ranges = 60.0, 3.0  # A spike clears its 7×7 surroundings by both.
    spike_halo = 0.05  # A lens lifts the four pixels beside a star by more than this share of it.
    least_spikes = 3  # Undamaged photographs have one or two.
    jpeg_zeros = 1.4  # How many times commoner zero coefficients are on JPEG's grid than off it.
    hides_strokes = 0.2  # Under impulses this dense, too few strokes are whole to be recognised.
    assumed_rate = 0.002  # For damage that is named, and that the sample does not show.


class _Census(NamedTuple):
    """The rate of flagged samples in the cells that have no more than chance gives any."""

    rate: float
    counted: Array
    near: float  # The correlation of the flags with those next to them,
    distant: float  # and with those four samples away. Both are 0 if chance explains them.

    @classmethod
    def of(cls, flags: Array, usable: Array) -> "_Census":
        counts, size = flags.sum(axis=(1, 2)), flags[0].size
        if not usable.any():
            return cls(0.0, usable, 1.0, 1.0)
        rate = np.quantile(counts[usable], 0.15) / size
        for _ in range(8):
            counted = usable & (counts <= size * rate + 2.5 * (size * rate * (1 - rate)) ** 0.5 + 1)
            rate = counts[counted].mean() / size
        enough = counts[counted].sum() >= 5 and counted.sum() >= usable.sum() / 4
        near, distant = (_correlation(flags[counted], lag) for lag in (1, 4))
        enough &= rate >= Evidence.least_rate / 3
        return cls(float(rate) if enough else 0.0, counted, near, distant)

    @property
    def independent(self) -> bool:
        return -self.rate / 4 <= self.near < Evidence.correlation


def _correlation(flags: Array, lag: int) -> float:
    """Return the correlation of flags `lag` apart within their cells, if beyond chance, or 0."""
    pairs = (flags[:, lag:] & flags[:, :-lag], flags[:, :, lag:] & flags[:, :, :-lag])
    count, size = sum(pair[0].size for pair in pairs), flags[0].size
    hits = flags.sum(axis=(1, 2))
    shares = hits / size
    excess = sum(map(np.count_nonzero, pairs)) - count * (shares @ (hits - 1)) / max(size - 1, 1)
    variances = shares * (1 - shares)
    certain = abs(excess) > 4 * np.sqrt(count * (variances @ variances)) + 1
    return float(excess / (count * variances.sum())) if certain else 0.0


def diagnose(sample: Array, encoding: Encoding, noise: str | None) -> list[Damage]:
    """Return the damage in an (H, W, C) sample: what is evident, or else the kind named."""
    lost = np.isnan(sample)
    sample = np.where(lost, np.median(sample[~lost]) if 0 < lost.mean() < 1 else 0, sample)
    values = filters.planes(sample)

    def hits(tracks: bool) -> Hits:
        return Hits.measure(sample, tracks, encoding.least_noise, encoding.mosaic)

    if noise in ("cosmic-rays", "dust"):
        return [Dust() if noise == "dust" else hits(True)]
    residuals = values - filters.median(values, 5)
    found, smear = _impulses(values, residuals, encoding.ends)
    if noise in (None, "scratches") and found.density < Evidence.hides_strokes and not smear:
        rate = max(found.extremes) ** (1 if found.whole_pixels else len(values))
        overprints = find_overprints(values, 2 * rate * (1 - (1 - rate) ** 3) ** 6)
        found = replace(Impulses() if noise else found, overprints=overprints)
    if noise == "scratches":
        return [_named(found), Dust()] if found.overprints else [Dust()]
    if smear or noise not in (None, "hot-pixels"):
        residual = float(np.quantile(cells(np.abs(residuals)).mean(axis=(1, 2)), 0.25))
        if smear or noise == "smeared" or (residual > Evidence.far / 4 and not found.density):
            smear = smear or (COMPRESSED if _on_jpeg_grid(values) else RESAMPLED)
            return [SmearedImpulses(smear, max(residual, 1))]
    if not found.density:
        found = _with_spikes(found, values, residuals)
    rare = found.density < Evidence.rare and not found.overprints
    suspected = noise == "hot-pixels" or (noise is None and rare and found.density)
    defects = hits(False) if suspected else None
    if defects and defects.in_noise and (noise or len(values) == 1 or found.rates is not None):
        return [defects]
    if noise in ("random", "hot-pixels") and found.rates is None:
        found = replace(found, rates=np.full(BINS, Evidence.assumed_rate / BINS), together=0.5)
    elif noise in ("salt", "pepper", "salt-and-pepper"):
        pepper, salt = (rate or Evidence.assumed_rate for rate in found.extremes)
        extremes = ("pepper" in noise) * pepper, ("salt" in noise) * salt
        found = replace(found, extremes=extremes, rates=found.rates if "and" in noise else None)
    if not found.density and not found.overprints:
        return []
    if defects and found.rates is not None and (len(values) == 1 or encoding.mosaic):
        return [defects, _named(found)]  # Without colour, a cluster's samples vouch for each other.
    return [_named(found)]


def _impulses(
    values: Array, residuals: Array, ends: tuple[float, float]
) -> tuple[Impulses, Smear | None]:
    """Return the impulses that are dense enough to count, and what smeared them, if anything."""
    blocks, errors = cells(values), cells(residuals)
    varied = np.ptp(blocks, axis=(1, 2)) > 0  # A flat cell is a margin that was added later.
    rates, unseen, dots = [], [], np.abs(errors) > Evidence.far
    for end in ends:
        equal = blocks == end
        # Only cells whose other values keep clear of an end can tell impulses from clipping.
        clear = np.abs(blocks - end).sum(axis=(1, 2)) > Evidence.far * (~equal).sum(axis=(1, 2))
        census = _Census.of(equal, varied & clear)
        hit = equal[census.counted]
        if census.rate < 0.25:  # Impulses stand out from the median, while that holds.
            real = 2 * np.count_nonzero(dots[census.counted] & hit) >= np.count_nonzero(hit)
        else:
            near = np.abs(blocks[census.counted] - end) < Evidence.far / 3
            real = np.count_nonzero(near) < 1.6 * np.count_nonzero(hit)
        real &= census.independent
        rates.append(census.rate * bool(real))
        unseen.append((census.rate and not real) or census.counted.sum() <= 0.05 * varied.sum())
    # Salt cannot show on a white page, nor pepper in a night sky: expect as much as of the other.
    for k in (0, 1):
        if rates[1 - k] and (unseen[k] or (sum(rates) > 0.995 and rates[k] > rates[1 - k])):
            rates[k] = rates[1 - k]
    if abs(rates[0] - rates[1]) < 0.1 * sum(rates):  # Likelier an error of counting than real.
        rates = [sum(rates) / 2] * 2
    few = 0 < sum(rates) < Evidence.rare  # They may be the clipped glints of a texture.
    if few and np.isinf(_in_calm_places(values, residuals, residuals)[0]):
        rates = [0.0, 0.0]
    found = _with_extremes(Impulses(ends=ends), values, np.abs(residuals) > Evidence.far, rates)

    if _correlation(dots, 1) < -dots.mean() / 3:  # Dithering keeps its dots apart.
        return Impulses(ends=ends), None
    if sum(rates) > 0.35:  # The median has broken down.
        return found, None
    others = ~_equals(values, ends, rates)
    far, halo = _in_calm_places(values, residuals * others, residuals)
    flags = (np.abs(errors) > far) & cells(others)
    loose = _Census.of(flags, varied)
    if loose.rate < Evidence.least_rate or loose.distant > Evidence.correlation:
        return found, None
    if _on_jpeg_grid(values):
        return found, COMPRESSED
    if halo > Evidence.halo and loose.rate < 0.3:
        return found, None if sum(rates) > loose.rate else RESAMPLED
    # Each value is seen only where the picture is far from it.
    grounds = (blocks - errors)[loose.counted].ravel()
    centres = (np.arange(BINS) + 0.5) * (WHITE + 1) / BINS
    some = grounds[:: 1 + grounds.size // 5000, None]
    exposure = grounds.size * np.mean(np.abs(some - centres) > far, axis=0)
    seen = blocks[loose.counted][flags[loose.counted]]
    return _with_values(found, seen, exposure, residuals, others & (np.abs(residuals) > far)), None


def _in_calm_places(values: Array, errors: Array, residuals: Array) -> tuple[float, float]:
    """Return the size beyond which `errors` are impulses, or infinity; and their mean halo.

    Places are picked by what lies three or four pixels away, which is independent of an impulse.
    """
    part = np.s_[:, :: 1 + values.size // 400_000]
    ground = filters.mean(values - residuals, 3)
    unrest = np.minimum(np.abs(values - ground), Evidence.far / 2).mean(axis=0, keepdims=True)
    unrest = (81 * filters.mean(unrest, 9) - 25 * filters.mean(unrest, 5))[part][0]
    low, middle = np.quantile(unrest[unrest > 0.01] if unrest.max() > 0.01 else 0, [0.15, 0.6])
    calm = (unrest > 0.01) & (unrest <= low)
    centres, usual = errors[part][:, calm], errors[part][:, (unrest > low) & (unrest <= middle)]
    far = max(Evidence.far, Evidence.far_deviations * _grain(residuals[part][:, calm]))
    hit = np.abs(centres) > far
    if hit.sum() < max(Evidence.least_rate * hit.size, 5):
        return np.inf, 0.0
    lines = (filters.along(residuals, step, 3) for step in filters.DIRECTIONS[:2])
    around = np.add(*(line[2] + line[4] - line[0] - line[6] for line in lines))
    sizes = np.abs(centres[hit])
    halo = around[part][:, calm][hit] @ np.sign(centres[hit]) / (4 * sizes.sum())
    # Texture has many lesser errors for each large one, and fewest where it is calm.
    abrupt = 3 * hit.sum() > np.count_nonzero(np.abs(centres) > far / 2)
    even = hit.mean() * usual.size >= 0.6 * np.count_nonzero(np.abs(usual) > far)
    stark = halo < Evidence.halo and np.median(sizes) > 1.6 * far
    stars = halo > Evidence.halo and centres[hit].min() > 0
    return far if abrupt and (even or stark) and not stars else np.inf, float(halo)


def _equals(values: Array, ends: tuple[float, float], rates: list[float]) -> Array:
    """Return the samples that are at an end which has impulses."""
    return (values == ends[0]) & (rates[0] > 0) | (values == ends[1]) & (rates[1] > 0)


def _with_extremes(found: Impulses, values: Array, odd: Array, rates: list[float]) -> Impulses:
    hit = _equals(values, found.ends, rates)
    places = np.flatnonzero((hit & odd).any(axis=0))
    struck = values.reshape(len(values), -1).take(places[:: 1 + places.size // 5000], axis=1)
    by_chance = max(rates) ** (len(values) - 1)
    whole = struck.size and np.mean(np.ptp(struck, axis=0) == 0) > (1 + by_chance) / 2
    return replace(found, extremes=(rates[0], rates[1]), whole_pixels=bool(whole))


def _with_values(
    found: Impulses, seen: Array, exposure: Array, residuals: Array, struck: Array
) -> Impulses:
    """Add impulses with the values `seen`, in `exposure` chances for each bin."""
    counts, visible = np.bincount(bin_of(seen), minlength=BINS), exposure >= 0.1 * exposure.max()
    rates, weight = counts / np.maximum(exposure, 1), 0.03 * exposure.max() + 1
    # A bin that is seldom in view leans on its mirror image, or else on the typical bin.
    expected = np.where(visible[::-1], rates[::-1], np.median(rates[visible]))
    rates = (counts + weight * expected) / (exposure + weight)
    rates = 0.9 * rates + 0.1 * rates.mean()  # Few were counted, so rule out no value.
    off = np.abs(residuals) > Evidence.far / 3
    others = (off.sum(axis=0, dtype=np.int16) - off)[struck].mean() / max(len(off) - 1, 1)
    together = (others / 0.86 - off.mean()) / max(1 - off.mean(), 0.1)  # Some land near the truth.
    return replace(found, rates=rates, together=float(np.clip(together, 0, 1)))


def _with_spikes(found: Impulses, values: Array, residuals: Array) -> Impulses:
    """Add impulses that are too rare to count, if enough of them are blatant."""
    places = np.argwhere(np.abs(residuals[:, 3:-3, 3:-3]) > Evidence.far / 2)
    if not places.size:
        return found
    windows = np.lib.stride_tricks.sliding_window_view(values, (7, 7), axis=(1, 2))
    stride = 1 + len(places) // 50_000
    places = places[::stride]
    windows = windows[tuple(places.T)]
    centres, around = windows[:, 3, 3], np.delete(windows.reshape(-1, 49), 24, axis=1)
    gap = np.maximum(centres - around.max(axis=1), around.min(axis=1) - centres)
    unrest, halo = np.ptp(around, axis=1), around[:, [17, 23, 24, 30]].mean(1) - around.mean(1)
    blatant = gap > np.maximum(Evidence.spike_gap, Evidence.spike_ranges * unrest)
    blatant &= np.abs(halo) < Evidence.spike_halo * gap
    # Stars come in all strengths, and the dots of dithering at all distances. Defects stand alone.
    lesser = (gap > np.maximum(2 * unrest, Evidence.far / 2)) & (3 * unrest < Evidence.spike_gap)
    lesser |= (np.ptp(around[:, [16, 17, 18, 23, 24, 29, 30, 31]], axis=1) == 0) & (gap <= 0)
    count, rivals = (len(np.unique(places[k, 1:], axis=0)) for k in (blatant, lesser & ~blatant))
    if count < max(Evidence.least_spikes, rivals):
        return found
    struck = np.zeros(values.shape, bool)
    struck[:, 3:-3, 3:-3][tuple(places[blatant].T)] = True
    exposure = values.size / stride / 3  # About a third of a picture is calm enough to show them.
    rates = [float(np.sum(centres[blatant] == end) / exposure) for end in found.ends]
    found = _with_extremes(found, values, struck, rates)
    struck &= ~np.isin(values, found.ends)
    if struck.sum() <= 0.02 * blatant.sum():
        return found
    return _with_values(found, values[struck], np.full(BINS, exposure), residuals, struck)


def _grain(residuals: Array) -> float:
    """Fit a Gaussian and uniform impulses by EM, and return the deviation of the Gaussian."""
    squares = np.square(residuals.ravel()[:: 1 + residuals.size // 4000], dtype=float)
    share, variance = 0.5, 100.0
    for _ in range(20 if squares.size else 0):
        bell = share * np.exp(-squares / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        clean = bell / (bell + (1.001 - share) / WHITE)
        share, variance = clean.mean(), (clean @ squares + 1) / (clean.sum() + 1)
    return float(np.sqrt(variance))


def _on_jpeg_grid(values: Array) -> bool:
    """Whether the blocks that hold impulses were quantised, on some grid of 8×8 pixels."""
    if min(values.shape[1:]) < 32:
        return False
    weights = [0.299, 0.587, 0.114] if len(values) == 3 else np.eye(len(values))[0]
    grey = np.tensordot(weights, values[:, :128, :128], 1).astype(np.float32)
    blocks = np.lib.stride_tricks.sliding_window_view(grey, (8, 8))
    spectra = np.abs(scipy.fft.dctn(blocks, axes=(2, 3), norm="ortho")[..., 4:, 4:])
    busy = spectra.max(axis=(2, 3)) > 10
    small = busy * np.mean(spectra < 3, axis=(2, 3))
    shares = [small[i::8, j::8].sum() / (busy[i::8, j::8].sum() + 5) for i, j in np.ndindex(8, 8)]
    return bool(max(shares) > Evidence.jpeg_zeros * np.median(shares))


def _named(found: Impulses) -> Impulses:
    """Name each sort of impulse that has a real part in the whole."""
    pepper, salt = found.extremes
    others = "hot pixels" if found.density < Evidence.rare else "random impulses"
    rates = {"salt": salt, "pepper": pepper, others: found.density - salt - pepper}
    names = [name for name, rate in rates.items() if rate > 0.05 * found.density]
    return replace(found, name=" and ".join(names + ["scratches"] * bool(found.overprints)))
