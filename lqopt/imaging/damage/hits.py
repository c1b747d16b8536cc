"""Cosmic rays and hot pixels: positive and sparse, where the optics could not have put them.

Light reaches a sensor through a point spread function, so no sample stands further above its
neighbours than the peak of a star does. That holds for any scene, since scenes are sums of points.
Charge that arises in the sensor knows no such bound. Arrays here are planes, shaped (C, H, W).
"""

from dataclasses import dataclass

import numpy as np

from lqopt import Confined, Lq
from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import Options, Repair
from lqopt.imaging.damage.filters import DIRECTIONS, along, interleaved, planes
from lqopt.imaging.fill import WORK, Run, Stage, solve
from lqopt.imaging.pyramid import interpolated

# Heights above the background, in deviations of the local noise.
_PEAK = 6.0  # The peaks from which the optics are measured.
_TRACK, _FRINGE, _BLATANT = 4.0, 0.5, 8.0
_HOT = 2.4 * 1.2 ** np.arange(8)  # The candidates for the least height of a hot pixel.
# Shares of a peak's height at which its neighbours stand.
_LEAST_STAR = 0.12  # A sharper peak is no star, even for an undersampled telescope.
_SAFETY = 0.57  # The bound on hits, relative to the typical star.
_WITHOUT_STARS = 0.3
_DARK_DETAIL = 0.0004  # Photographs have more of their samples in dark details than this share.


class _Frame:
    """A tile's excess over its background, and the noise there, which may follow the signal."""

    def __init__(self, tile: Array, least_noise: float, mosaic: bool) -> None:
        self.values, self.mosaic = planes(tile), mosaic
        self.background = filters.median(self.values, 5)
        self.excess = self.values - self.background
        detail = self.values - filters.mean(self.background, 3)
        self.noise = np.maximum(filters.local_deviation(detail, 15), least_noise)
        if mosaic:  # The nearest neighbours are of other colours, and compare once levelled.
            self.values, self.excess, self.noise = (
                planes(filters.unpacked(interleaved(part)))
                for part in (detail, self.excess, self.noise)
            )
            self.background = self.values - self.excess

    def as_tile(self, values: Array) -> Array:
        return filters.packed(interleaved(values)) if self.mosaic else interleaved(values)

    def breadth(self, margin: float) -> Array:
        """Return how high two opposite neighbours stand, where that is least, as a share.

        Their geometric mean is the same wherever in its pixel a Gaussian star lies. They get the
        benefit of `margin` deviations of the noise.
        """
        base = filters.minimum(self.values, 5) + (2 - margin) * self.noise
        squares = []
        for direction in DIRECTIONS:
            one, _, other = along(self.values, direction, border="edge")
            one, other = np.maximum(one - base, 0), np.maximum(other - base, 0)
            squares.append(one * other + 0.02 * np.square(one - other))
        height = np.maximum(self.values - base - margin * self.noise, 1e-3 * self.noise)
        straight, diagonal = (np.sqrt(np.minimum(*squares[k : k + 2])) / height for k in (0, 2))
        return np.minimum(straight, diagonal**0.6)  # Diagonal neighbours are further out.

    def halo(self, sign: int, caution: float, without: Array | bool) -> Array:
        """Return how high the four nearest neighbours stand, as a share.

        With no `caution` the lower of each pair counts, above the background, since the other may
        be hot too. With full caution their geometric mean does, above the lowest value nearby.
        """
        values, background = sign * self.values, sign * self.background
        base = background - caution * (background - filters.minimum(values, 5))
        rest, total = np.where(without, background, values), np.zeros_like(values)
        for direction in DIRECTIONS[:2]:
            one, other = (np.maximum(side - base, 0) for side in along(rest, direction)[::2])
            total += caution * np.sqrt(one * other) + (1 - caution) * np.minimum(one, other)
        return total / (2 * np.maximum(values - base, self.noise))


@dataclass(frozen=True)
class Hits:
    """Hits on a sensor whose stars show how sharp light can be.

    Attributes
    ----------
    tracks : bool
        Whether they are cosmic rays, which are thin, or else hot pixels, which are small.
    bound : float
        Neighbours below this share of a sample's height mark it as a hit.
    caution : float
        From 0 to 1: how common stars are among the peaks, and so how far faint ones are spared.
    height : float
        The least height of a hit, in deviations of the noise.
    in_noise : bool
        Whether the ground is noise and stars, as in an instrument's frame, and not fine detail.
    """

    tracks: bool
    bound: float
    caution: float
    height: float
    in_noise: bool
    least_noise: float
    mosaic: bool

    @property
    def name(self) -> str:
        return "cosmic rays" if self.tracks else "hot pixels"

    @classmethod
    def measure(cls, sample: Array, tracks: bool, least_noise: float, mosaic: bool) -> "Hits":
        """Learn the optics from the peaks of an (H, W, C) sample."""
        frame = _Frame(sample, least_noise, mosaic)
        heights = frame.excess / frame.noise
        peaks = (frame.values == filters.maximum(frame.values, 3)) & (heights > _PEAK)
        shares = frame.breadth(0)[peaks]
        stars = shares[shares > _LEAST_STAR]
        bound = _SAFETY * float(np.median(stars)) if stars.size >= 3 else _WITHOUT_STARS
        caution = min(3 * stars.size / max(shares.size, 1), 1)
        dark = (heights < -3) & (filters.mean(heights, 3) < -1)
        in_noise = bool(dark.mean() < _DARK_DETAIL + stars.size / dark.size / 2)
        if tracks:
            height = _TRACK
        elif in_noise:
            # Noise is symmetric, so hot pixels begin where rises come to outnumber falls for good.
            rises, falls = (
                np.histogram(sign * heights[frame.halo(sign, caution, False) < bound], _HOT)[0]
                for sign in (1, -1)
            )
            height = float(_HOT[1:][rises < 3 * falls].max(initial=_HOT[0]))
        else:  # The peaks of a photograph are glints, and only what is blatant can be told here.
            height, caution, bound = _BLATANT, 0, _LEAST_STAR
        return cls(tracks, bound, caution, height, in_noise, least_noise, mosaic)

    def remove(self, tile: Array, options: Options) -> Repair:
        frame = _Frame(tile, self.least_noise, self.mosaic)
        find = self._tracks if self.tracks else self._defects
        signs = frame.as_tile(find(frame, options.strength))
        support, noise = signs != 0, frame.as_tile(frame.noise)
        if not support.any():
            return Repair(tile, support)
        threshold = 2 * float(np.median(noise[::4, ::4]))
        # Within the support, a hit costs as much as a residual of half the local noise.
        hits = Confined(Lq(0, np.square(0.5 * noise / threshold)), support=support, sign=signs)
        stage = Stage(threshold, threshold, round(6 * WORK[options.effort]), momentum=0.5)
        solved = solve(tile, hits, stage, self.name, interpolated(np.where(support, np.nan, tile)))
        charge = solved.signals[self.name]
        return Repair(tile - charge, charge != 0, Run.of(solved))

    def _tracks(self, frame: _Frame, strength: float) -> Array:
        """Return where a ray may lie: what is too thin for light, and its fainter fringe."""
        hit = frame.breadth(2 / strength) < self.bound * strength**0.5
        hit &= frame.excess > self.height / strength * frame.noise
        sky = filters.minimum(frame.values, 5) + 2 * frame.noise
        for _ in range(2):
            excess = frame.values - filters.median(np.where(hit, sky, frame.values), 5)
            beside = filters.maximum(excess * hit, 3)
            hit |= (excess > _FRINGE * frame.noise) & (excess < beside)
        return hit.astype(np.int8)

    def _defects(self, frame: _Frame, strength: float) -> Array:
        """Return 1 at what may be a hot pixel, and −1 at what may be a dead one."""
        signs = np.zeros(frame.values.shape, np.int8)
        for sign, height in ((1, self.height), (-1, _BLATANT)):
            tall = sign * frame.excess > height / strength * frame.noise
            for _ in range(2):  # The middle of a cluster shows once its rim is out of the way.
                halo = frame.halo(sign, self.caution, signs == sign)
                signs[tall & (halo < self.bound * strength**0.5)] = sign
        return signs
