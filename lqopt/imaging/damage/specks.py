"""The odds that a light patch is dust, rather than a part of the picture.

Dust is opaque, of nearly one colour, and unrelated to what lies under and around it. A highlight
comes with shadows, has the colour of its surface, and runs along the edges next to it. Arrays here
are planes of levels, shaped (C, H, W); dark dust is light dust in the negative.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from lqopt.arrays import Array
from lqopt.imaging.damage.filters import maximum, mean, minimum

_COLOUR = 245.0
_WIDTHS = 5, 17  # Patches are narrower than these.
_OPACITIES = 0.07, 0.12, 0.2, 0.3, 0.42, 0.56  # They are outlined at each of these.
LEAST_CONTRAST = 8.0

#: The log odds are a sum of these products of a patch's `features`, by logistic regression.
#: ``python -m tests.benchmarks.dust_weights`` fits them.
WEIGHTS = {
    "": -22.077,
    "shadows": -1.485,
    "rivals": -1.200,
    "clutter": 0.295,
    "alignment": -5.346,
    "variety": -0.228,
    "edge below": -0.277,
    "tint": 4.437,
    "hues": -0.666,
    "tint, hues": -1.069,
    "width, opacity": 0.675,
    "width, hues": 0.939,
    "tint, tint": 0.120,
    "tint, contrast": -1.104,
    "contrast": 4.147,
    "contrast, contrast": -1.150,
    "opacity, shortfall": 1.060,
    "sharpness": -4.767,
    "sharpness, width": -0.017,
    "width": -6.196,
    "width, width": -1.563,
    "area": 0.454,
    "fringe": -7.218,
    "ragged rim": -2.347,
    "unevenness": -8.700,
    "cut": -5.148,
    "cut, edge below": 0.341,
    "opacity": 1.114,
    "shortfall": 3.828,
}


def log_odds(image: Array) -> Array:
    """Return, for each pixel, the log odds of the likeliest patch that holds it."""
    best = np.full(image.shape[1:], -np.inf, np.float32)
    for labels, measures in features(image):
        odds = np.array(list(WEIGHTS.values())) @ terms(measures)
        odds[measures["contrast"] < math.log(LEAST_CONTRAST)] = -np.inf
        np.maximum(best, np.append(-np.inf, odds).astype(np.float32)[labels], out=best)
    return best


def terms(measures: dict[str, Array]) -> Array:
    """Return the products that `WEIGHTS` names, one row each."""
    factors = {"": np.ones_like(measures["area"]), **measures}
    return np.array([math.prod(factors[name] for name in key.split(", ")) for key in WEIGHTS])


class _Zone:
    """Means over one part of each labelled patch, or of its surroundings."""

    def __init__(self, labels: Array, where: Array, count: int) -> None:
        self._places = np.flatnonzero(where)
        self._owners = labels.ravel()[self._places].astype(np.intp) - 1
        self.area = np.maximum(np.bincount(self._owners, minlength=count), 1)

    def __call__(self, values: Array) -> Array:
        return np.bincount(self._owners, values.take(self._places), len(self.area)) / self.area


def features(image: Array) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Yield the labelled patches of each width and opacity, with their measures by name."""
    grey = image.mean(axis=0)
    downs, acrosses = np.gradient(image, axis=(1, 2))
    slope = np.sqrt(np.mean(downs**2 + acrosses**2, axis=0)) + 1
    turn = downs.mean(axis=0) + 1j * acrosses.mean(axis=0)
    turn = turn**2 / (np.abs(turn) ** 2 + 9)  # The doubled angle of an edge, if there is one.
    turns = [np.ascontiguousarray(part) for part in (turn.real, turn.imag)]
    shadows = np.log(mean(minimum(maximum(grey, 5), 5) - grey, 15) + 0.5)
    detail, log_slope = np.abs(grey - mean(grey, 3)), np.log(slope)
    hues = _hues(image)
    for width in _WIDTHS:
        ground = maximum(minimum(grey, width), width)
        cover = (grey - ground) / np.maximum(_COLOUR - ground, 40)
        edges = np.log(maximum(ground, 5) - minimum(ground, 5) + 2)
        for cut in _OPACITIES:
            labels, count = scipy.ndimage.label(cover > cut, np.ones((3, 3)))
            if not count:
                break
            grown = [labels]
            for _ in range(3):
                grown.append(maximum(grown[-1], 3))
            held = [each > 0 for each in grown]
            inside, rim = _Zone(labels, held[0], count), _Zone(grown[1], held[1] ^ held[0], count)
            ring, beyond = (_Zone(grown[3], held[3] ^ held[k], count) for k in (1, 2))
            depth = inside(cover)
            colour = np.array([inside(plane * cover) / depth for plane in image])
            around = np.array([ring(plane) for plane in image])
            rise, room, level = colour - around, np.maximum(_COLOUR - around, 5), around.mean(0)
            # A patch with no surroundings of its own lies in a crowd of others, and cannot count.
            contrast = np.maximum(rise.mean(axis=0) * (beyond.area > 1), 1)
            opacity = np.clip((rise * room).sum(axis=0) / (room**2).sum(axis=0), 0.01, 1.5)
            yield labels, {
                "contrast": np.log(contrast),
                "opacity": np.log(opacity),
                "shortfall": np.log(np.maximum(_COLOUR - colour.mean(axis=0), 0) + 10),
                "tint": np.log(np.sqrt(np.mean((rise - opacity * room) ** 2, 0)) / contrast + 0.03),
                "hues": np.full(count, hues),
                "unevenness": _deviation(inside, cover) / depth,
                "cut": np.log(cut / depth),
                "area": np.log(inside.area),
                "width": np.log(inside.area / rim.area),
                "sharpness": np.log((inside(detail) + 1) / contrast),
                "fringe": np.clip((rim(grey) - level) / contrast, -1, 1),
                "ragged rim": np.log(_deviation(rim, slope) / np.maximum(rim(slope), 1) + 0.1),
                "edge below": inside(edges),
                "variety": np.log(_deviation(ring, grey) / contrast + 0.03),
                "alignment": np.add(*(rim(part) * beyond(part) for part in turns)),
                "clutter": beyond(log_slope),
                "shadows": inside(shadows),
                "rivals": np.log(inside(mean(held[0], 31)) + 0.01),
            }  # fmt: skip


def _hues(image: Array) -> float:
    """Return from 0 to 1 how colourful the picture is. In a toned print, tints tell little."""
    samples = image[:, ::3, ::3].reshape(len(image), -1)
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(samples, bias=True)))
    return min(math.sqrt(max(variances[:-1].sum(), 0) / (variances[-1] + 1)) / 0.15, 1)


def _deviation(zone: _Zone, values: Array) -> Array:
    return np.sqrt(np.maximum(zone(np.square(values)) - zone(values) ** 2, 0))
