"""What is known of the damage in a whole image, before any sample is judged.

Detection works in *levels*: float32, with black at 0 and white at 255 whatever the image's dtype.
"""

from dataclasses import dataclass, field

import numpy as np

from lqopt.arrays import Array

WHITE = 255.0
# Impulse values are tallied in this many equal bins between black and white.
BINS = 16
# Below this density, impulses are sought one by one.
RARE = 0.01


@dataclass(frozen=True)
class Scale:
    """The map from an image's values to levels, and the levels that salt and pepper would have."""

    offset: float
    gain: float
    black: float = 0.0
    white: float = WHITE

    def levels(self, values: Array) -> Array:
        """Return `values` as levels, with NaN for whatever is not finite."""
        if values.dtype.kind != "f":
            return (values.astype(np.float32) - self.offset) * self.gain
        wide = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
        levels = ((wide - self.offset) * self.gain).astype(np.float32, copy=False)
        levels[np.isinf(levels)] = np.nan
        return levels


@dataclass(frozen=True)
class Extremes:
    """Impulses that are exactly white or black: the share of samples hit by each."""

    salt: float = 0.0
    pepper: float = 0.0
    whole_pixels: bool = False

    @property
    def density(self) -> float:
        return self.salt + self.pepper


@dataclass(frozen=True, eq=False)
class Outliers:
    """Impulses of any value.

    Attributes
    ----------
    rates : numpy.ndarray
        The share of samples that an impulse sends to each of the `BINS`.
    together : float
        The share of the hit samples whose whole pixel is hit.
    grey : bool
        Whether the impulses change brightness alone, as they do once JPEG has spread their colour.
    """

    rates: Array = field(repr=False)
    together: float = 0.0
    grey: bool = False

    @property
    def density(self) -> float:
        return float(self.rates.sum())


@dataclass(frozen=True)
class Ink:
    """The colour of scratches and text, and how far their samples stray from it."""

    colour: tuple[float, ...]
    tolerance: float = 0.0
    soft: bool = False


@dataclass(frozen=True)
class Damage:
    """Everything that the tiles of one image must agree on.

    Only `channels` are judged. If that is a single one, it stands for all; otherwise the rest are
    constant, and taken to be clean.
    """

    scale: Scale
    channels: tuple[int, ...]
    extremes: Extremes = Extremes()
    outliers: Outliers | None = None
    inks: tuple[Ink, ...] = ()

    def suspects(self, pixels: Array) -> Array:
        """Return which samples of (N, C) pixels have a value that marks this damage."""
        levels = self.scale.levels(pixels)
        marked = (levels == self.scale.white) & (self.extremes.salt > 0)
        marked |= (levels == self.scale.black) & (self.extremes.pepper > 0)
        for ink in self.inks:
            gaps = np.abs(levels[:, self.channels] - ink.colour)
            marked |= gaps.max(axis=1, keepdims=True) <= ink.tolerance
        return marked

    def describe(self) -> list[str]:
        """Return a phrase for each kind of damage that has a real part in the whole."""
        loose = self.outliers.density if self.outliers else 0.0
        total = loose + self.extremes.density
        rates = {"salt": self.extremes.salt, "pepper": self.extremes.pepper}
        rates["hot pixels" if total < RARE else "random impulses"] = loose
        phrases = [kind for kind, rate in rates.items() if rate > 0.05 * total]
        for ink in self.inks:
            values = (level / self.scale.gain + self.scale.offset for level in ink.colour)
            phrases.append(f"scratches of value {', '.join(f'{value:.5g}' for value in values)}")
        return phrases


def bin_of(levels: Array) -> Array:
    """Return the bin of each level; those beyond black or white count with the nearest."""
    return np.fmin(np.fmax(levels * (BINS / (WHITE + 1)), 0), BINS - 1).astype(np.intp)
