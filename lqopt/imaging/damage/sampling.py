"""Bounded samples of an image: patches, the scale of their values, and pixels in context."""

import math
from dataclasses import dataclass

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import WHITE, Scale

# A larger image is judged from patches that hold about this many pixels in all.
SAMPLE_PIXELS = 2**20
PATCH_SIDE = 128
# Values this many times the 99th percentile are taken for damage, and do not set the scale.
HEADROOM = 8
MOST_SURROUNDINGS = 1000


def patches(image: Array) -> Array:
    """Return evenly spread patches of an (H, W, C) image as (P, h, w, C); a small one is whole."""
    height, width = image.shape[:2]
    if height * width <= SAMPLE_PIXELS:
        return np.asarray(image)[np.newaxis]
    tall, wide = min(height, PATCH_SIDE), min(width, PATCH_SIDE)
    count = SAMPLE_PIXELS // (tall * wide)
    down = min(max(round(math.sqrt(count * height / width)), 1), height // tall, count)
    across = min(count // down, width // wide)
    tops, lefts = _starts(height, tall, down), _starts(width, wide, across)
    return np.array([image[i : i + tall, j : j + wide] for i in tops for j in lefts])


def _starts(length: int, side: int, count: int) -> list[int]:
    return [int((k + 0.5) * length / count - side / 2) for k in range(count)]


def find_scale(sample: Array) -> Scale:
    """Return the scale on which the content of `sample` runs from about 0 to 255."""
    values = sample[np.isfinite(sample)] if sample.dtype.kind == "f" else sample.ravel()
    if values.size == 0:
        return Scale(0.0, 1.0)
    ends = np.array([values.min(), values.max()])
    if sample.dtype.kind == "f":
        ends = _likeliest_extremes(values, ends)
    offset = 0.0 if sample.dtype.kind == "u" else float(ends[0])
    span = WHITE if sample.dtype == np.uint8 else _span(values, offset, float(ends[1]))
    black, white = Scale(offset, WHITE / span).levels(ends).tolist()
    return Scale(offset, WHITE / span, black, white)


def _likeliest_extremes(values: Array, ends: Array) -> Array:
    """Prefer the usual black and white if they are commoner: noise may carry floats past them."""

    def commonest(*candidates: float) -> float:
        return max(candidates, key=lambda value: np.count_nonzero(values == value))

    low, high = ends.tolist()
    whites = [white for white in (1.0, WHITE) if high / 2 < white < high]
    blacks = [0.0] if -high < low < 0 else []
    return np.array([commonest(low, *blacks), commonest(high, *whites)], values.dtype)


def _span(values: Array, offset: float, top: float) -> float:
    some = values[:: 1 + values.size // 50_000].astype(float) - offset
    span = top - offset
    inner = some[(some > 0) & (some < span)]
    if inner.size and HEADROOM * (usual := float(np.quantile(inner, 0.99))) < span:
        span = usual
    if values.dtype.kind == "f":
        return span or 1.0
    return 2.0 ** max(math.ceil(math.log2(span + 1)), 8) - 1  # The depth that is really in use.


@dataclass(frozen=True)
class Contexts:
    """Pixels with their nearest neighbours: `centres` is (N, C), and `around` is (N, C, K)."""

    sample: Array
    places: Array
    centres: Array
    around: Array

    @classmethod
    def at(cls, sample: Array, places: Array, offsets: Array) -> "Contexts":
        """Gather them at `places`, which index the flattened pixels of (P, h, w, C) patches."""
        pixels = sample.reshape(-1, sample.shape[3])
        steps: Array = offsets @ (sample.shape[2], 1)
        around = pixels.take(places[:, np.newaxis] + steps, axis=0)
        around = np.ascontiguousarray(around.transpose(0, 2, 1))
        return cls(sample, places, pixels[places], around)

    def only(self, kept: Array) -> "Contexts":
        """Return those that an (N,) mask keeps."""
        return Contexts(self.sample, self.places[kept], self.centres[kept], self.around[kept])

    def surroundings(self, chosen: Array, levels: Array) -> Array:
        """Return how far the 11×11 neighbours of some `chosen` (N, C) centres are from `levels`."""
        rows, channels = np.nonzero(chosen)
        some = slice(None, None, 1 + rows.size // MOST_SURROUNDINGS)
        rows, channels = rows[some], channels[some]
        steps = neighbourhood(self.sample, 5) @ (self.sample.shape[2], 1)
        index = (self.places[rows, np.newaxis] + steps) * chosen.shape[1] + channels[:, np.newaxis]
        return np.abs(self.sample.take(index, mode="clip") - levels[rows, channels, np.newaxis])


def neighbourhood(sample: Array, radius: int) -> Array:
    """Return (K, 2) offsets, nearest first: a square, or a strip if the patches are too narrow."""
    reach = np.minimum(radius, (np.array(sample.shape[1:3]) - 1) // 2)
    if reach.min() < radius:
        across = 2 * reach.min() + 1
        longest = (max(sample.shape[1:3]) - 1) // 2
        reach[reach.argmax()] = min((2 * radius + 1) ** 2 // across // 2, longest)
    offsets = np.argwhere(np.ones(2 * reach + 1)) - reach
    return offsets[np.argsort(np.square(offsets).sum(axis=1), kind="stable")[1:]]


def interior(sample: Array, offsets: Array) -> Array:
    """Return a (P, h, w) mask of the pixels whose whole neighbourhood lies within their patch."""
    down, across = offsets.max(axis=0, initial=0)
    inside = np.zeros(sample.shape[:3], bool)
    inside[:, down : sample.shape[1] - down, across : sample.shape[2] - across] = True
    return inside


def scattered(sample: Array, offsets: Array, count: int) -> Contexts:
    """Return at most `count` contexts from all over the patches, the same ones on every call."""
    places = np.flatnonzero(interior(sample, offsets))
    if places.size > count:
        edges = np.linspace(0, places.size, count + 1).astype(np.intp)
        places = places[np.random.default_rng(0).integers(edges[:-1], edges[1:])]
    return Contexts.at(sample, places, offsets)
