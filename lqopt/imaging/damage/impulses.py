"""Sharp impulses and overprinted strokes: samples whose value has nothing to do with the picture.

Their component is free where a sample is likelier hit than clean, which is ℓ0 with a threshold for
each sample. Those thresholds are renewed as the picture sharpens. Arrays are (C, H, W) planes.
"""

from dataclasses import dataclass

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import WHITE, Options, Repair
from lqopt.imaging.damage.clipping import Clipping
from lqopt.imaging.damage.filters import interleaved, planes
from lqopt.imaging.damage.likelihood import Mixture
from lqopt.imaging.damage.overprint import Overprint
from lqopt.imaging.damage.residuals import Spread, along_edges, from_neighbours
from lqopt.imaging.fill import fill, stage_for

BINS = 16  # Values of impulses are tallied in this many equal bins between black and white.
_ROUNDS = {"fast": 2, "normal": 3, "best": 6}
_OVERPRINTED = 0.05  # The share of pixels that strokes are taken to cover.
# Filled samples count this much toward the local spread, which matters where few are known.
_WEIGHT_OF_FILLED = 0.03


def bin_of(levels: Array) -> Array:
    """Return the bin of each level; those beyond black or white count with the nearest."""
    return np.clip(levels * (BINS / (WHITE + 1)), 0, BINS - 1).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Impulses:
    """The shares of samples that impulses of each sort hit. NaN always counts as hit.

    Attributes
    ----------
    ends, extremes : pair of float
        The levels of pepper and of salt, and their shares.
    whole_pixels : bool
        Whether salt and pepper hit all channels at once.
    rates : numpy.ndarray, optional
        The share that other impulses send to each of the `BINS`.
    together : float
        The share of those whose whole pixel is hit.
    """

    name: str = "samples that are not finite"
    ends: tuple[float, float] = (0.0, WHITE)
    extremes: tuple[float, float] = (0.0, 0.0)
    whole_pixels: bool = False
    rates: Array | None = None
    together: float = 0.0
    overprints: tuple[Overprint, ...] = ()

    @property
    def density(self) -> float:
        return sum(self.extremes) + (0.0 if self.rates is None else float(self.rates.sum()))

    def remove(self, tile: Array, options: Options) -> Repair:
        values = planes(tile)
        lost, drawn = np.isnan(values), np.zeros(values.shape[1:], bool)
        values = np.where(lost, WHITE / 2, values).clip(-100 * WHITE, 100 * WHITE)
        for overprint in self.overprints:
            drawn |= overprint.strokes(values)
        marked, clipping, glints = lost | drawn, None, None
        if any(self.extremes):
            clipping = Clipping(values, self.ends, self.extremes, self.whole_pixels)
            marked |= clipping.suspects()
        mixture = self._mixture(values, drawn, clipping, options.strength)
        odds = marked.astype(np.float32) if self.rates is None else _first(values, mixture, marked)

        def support() -> Array:
            # Colour leaves a missed impulse no excuse and a false alarm little cost.
            hit = odds > (0.25 if self.rates is not None and len(values) > 1 else 0.5)
            if any(overprint.soft for overprint in self.overprints):
                hit |= filters.maximum(hit.all(axis=0) & drawn, 3)
            return interleaved(hit | lost)

        if not (mask := support()).any():
            return Repair(tile, mask)
        ends = np.min(values, initial=self.ends[0]), np.max(values, initial=self.ends[1])
        whole = stage_for(mask, options.effort).scaled(options.contrast)
        first, *later = whole.split(_ROUNDS[options.effort])
        estimate, run = fill(tile, mask, first, name=self.name)
        for stage in later:
            picture = planes(estimate).clip(*ends)
            prediction = along_edges(picture)
            spread = Spread.of(picture - prediction, 1 + np.float32(_WEIGHT_OF_FILLED) - odds)
            odds, otherwise = mixture.weigh(values - prediction, spread)
            if clipping and not self.overprints:
                glints = clipping.glints(prediction, spread.deviation, otherwise)
                odds *= 1 - (glints * clipping.equal).sum(axis=0)
            estimate, again = fill(tile, mask := support(), stage, estimate, self.name)
            run = run.then(again)
        if clipping and glints is not None:  # Move toward a rejected glint as far as it was likely.
            pull = (glints * (glints < 0.5) * (clipping.levels - planes(estimate))).sum(axis=0)
            estimate += interleaved(pull) * mask
        return Repair(estimate.clip(*ends, out=estimate, where=mask), mask, run)

    def _mixture(
        self, values: Array, drawn: Array, clipping: Clipping | None, strength: float
    ) -> Mixture:
        """Pool the sorts of impulse into one law for the value of a sample that is hit."""
        covered = _OVERPRINTED * bool(self.overprints)
        density = self.density + covered or 1e-9
        whole = sum(self.extremes) * self.whole_pixels + covered
        exact = np.zeros_like(values) + drawn * np.float32(covered / density)
        loose: Array | float = 0.0
        if clipping:
            shares = clipping.chance / np.float32(density)
            exact += shares ** (1 / len(values)) if self.whole_pixels else shares
        if self.rates is not None:
            whole += float(self.rates.sum()) * self.together
            loose = (self.rates / density * BINS / (WHITE + 1)).astype(np.float32)[bin_of(values)]
        return Mixture(min(density, 0.98), whole / density, strength * loose, strength * exact)


def _first(values: Array, mixture: Mixture, marked: Array) -> Array:
    """Return the probability that each sample is hit, before there is a picture to compare with."""
    guess = filters.median(filters.median(values, 3), 3)
    trust = 1 / (1 + np.square(np.square((values - guess) / 20)))
    jointly = mixture.together > 0.5 and len(values) > 1
    # A median erases thin lines, so trust the samples that others in their row or column bear out.
    lines = np.zeros(values.shape, bool)
    for direction in filters.DIRECTIONS[:2]:
        gaps = (np.abs(values - other) for other in filters.along(values, direction, 3, "wrap"))
        votes = sum((gap.max(axis=0) < 12 if jointly else gap < 6).view(np.uint8) for gap in gaps)
        lines |= (votes > (2 if jointly else 3)) & ~marked
    trust = np.maximum((trust.prod(axis=0) if jointly else trust) * ~marked, lines)
    for _ in range(4):
        guess = from_neighbours(guess + trust * (values - guess))
        residuals = values - guess
        spread = Spread.of(residuals, trust)
        trust = np.maximum((1 - mixture.weigh(residuals, spread)[0]) * ~marked, lines)
        guess += spread.from_other_channels(residuals, trust)
    return 1 - trust
