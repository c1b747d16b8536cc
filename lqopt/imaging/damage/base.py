"""What every kind of damage has in common.

Kinds work in *levels*: float32, with black at 0 and white at 255 whatever the image's dtype.
"""

from typing import NamedTuple, Protocol

from lqopt.arrays import Array
from lqopt.imaging.fill import Run

WHITE = 255.0


class Options(NamedTuple):
    """What the caller asked for, and the share of the levels that the picture spans."""

    effort: str
    strength: float
    contrast: float


class Repair(NamedTuple):
    """An (H, W, C) tile without one kind of damage, and the samples that this changed."""

    tile: Array
    mask: Array
    run: Run = Run()


class Damage(Protocol):
    """One kind of damage, with what was measured of it in the whole image."""

    @property
    def name(self) -> str:
        """What to call it in a note, and its component in a problem."""

    def remove(self, tile: Array, options: Options) -> Repair:
        """Separate this damage from the picture in an (H, W, C) tile, which stays as it is."""
