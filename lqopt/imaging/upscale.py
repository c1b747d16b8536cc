"""Enlarging an image, by estimating the detail that averaging has removed."""

from concurrent.futures import Executor
from functools import partial, reduce
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from lqopt import Penalty
from lqopt.arrays import Array
from lqopt.imaging.fill import Run, Stage, solve
from lqopt.imaging.pooling import Rays
from lqopt.imaging.samples import (
    Levels,
    checked_image,
    checked_output,
    require_finite_image,
    survey,
    with_channels,
)
from lqopt.parallel.tiles import map_tiles
from lqopt.restoration import Effort, Restoration, check_effort

# Long, thin pools: the low frequencies of an edge vouch for the high ones that were lost.
_RAYS = Rays(width=0.22, length=1.1, growth=0.1, own=0.1, decay=1.15, tilt=0.15)
_SLACK = np.float32(1)  # In working units. It leaves room for the top of a smooth hill.
_stage = partial(Stage, first=45, last=4.5, momentum=0.65, rays=_RAYS)
_STAGES = {
    "fast": _stage(iterations=5),
    "normal": _stage(iterations=10, hop=4),
    "best": _stage(iterations=14, hop=2),
}


def upscale(
    image: ArrayLike,
    factor: int = 2,
    *,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Enlarge an image, keeping its edges sharp.

    Parameters
    ----------
    image : array_like
        As for `inpaint`, with no NaN.
    factor : int
        How many times higher and wider the result is.
    effort, executor, out
        As for `inpaint`. `out` has the enlarged shape.

    Returns
    -------
    Restoration
        Each cell of `factor` × `factor` pixels in `restored` has the mean of the pixel that it came
        from, but for rounding. Floats from 0 to 1 stay there. `mask` is true throughout.

    Examples
    --------
    >>> upscale(np.zeros((20, 30, 3), np.uint8), 3).restored.shape
    (60, 90, 3)
    """
    check_effort(effort)
    image = checked_image(image)
    if not isinstance(factor, Real) or not factor >= 1 or factor % 1:
        raise ValueError(f"factor must be a whole number, at least 1, not {factor!r}")
    factor = int(factor)
    shape = (image.shape[0] * factor, image.shape[1] * factor, *image.shape[2:])
    out = checked_output(out, image, shape)
    require_finite_image(image)
    if factor == 1:
        out[...] = image
        return Restoration(out, np.broadcast_to(False, shape))
    pixels = with_channels(image)
    levels = Levels.of(pixels[survey(image.shape)])
    enlarge = partial(_enlarge, levels, _limits(image), factor, effort)
    extras = map_tiles(
        enlarge,
        [pixels],
        [with_channels(out)],
        halo=6 + 20 // factor,
        zoom=factor,
        executor=executor,
    )
    history, conditions = Run.across([run for (run,) in extras])
    return Restoration(out, np.broadcast_to(True, shape), history, conditions=conditions)


def _limits(image: Array) -> tuple[float, float]:
    """Return black and white: those of an integer dtype, or 0 and 1 where floats keep to them."""
    if image.dtype.kind != "f":
        return np.iinfo(image.dtype).min, np.iinfo(image.dtype).max
    if image.min() < 0:
        return -np.inf, np.inf
    return 0, 1 if image.max() <= 1 else np.inf


def _enlarge(
    levels: Levels, limits: tuple[float, float], factor: int, effort: Effort, pixels: Array
) -> tuple[Array, Run]:
    small = levels.to_working(pixels)
    large = _lanczos(small, factor)
    large += _lanczos(small - _cell_means(large, factor), factor)
    large = _with_means(large, small)
    solved = solve(large, _Detail(factor), _STAGES[effort], "detail")
    large = large - solved.signals["detail"]
    large = _with_means(_clipped(large, small, *_neighbour_range(small)), small)
    black_and_white = np.tile(np.array(limits, float)[:, None, None], small[:1].shape)
    large = _balanced(_clipped(large, small, *levels.to_working(black_and_white)), small)
    return levels.from_working(large, pixels.dtype).clip(*limits), Run.of(solved)


def _neighbour_range(image: Array) -> tuple[Array, Array]:
    """Return bounds on each sample from the eight around it. The border has none."""
    height, width = image.shape[:2]
    low, high = np.full_like(image, -np.inf), np.full_like(image, np.inf)
    if min(height, width) > 2:
        offsets = (at for at in product(range(3), repeat=2) if at != (1, 1))
        ring = [image[y : height - 2 + y, x : width - 2 + x] for y, x in offsets]
        low[1:-1, 1:-1] = reduce(np.minimum, ring) - _SLACK
        high[1:-1, 1:-1] = reduce(np.maximum, ring) + _SLACK
    return low, high


def _clipped(large: Array, means: Array, low: Array, high: Array) -> Array:
    """Clip each cell to its bounds, widened where they would exclude its mean."""
    factor = len(large) // len(means)
    bounds = np.minimum(low, means), np.maximum(high, means)
    return large.clip(*(_repeated(bound, factor) for bound in bounds))


def _with_means(large: Array, means: Array) -> Array:
    """Shift each cell to its mean."""
    factor = len(large) // len(means)
    return large + _repeated(means - _cell_means(large, factor), factor)


def _balanced(large: Array, means: Array) -> Array:
    """Give each cell its mean and no new extreme, by weakening its rises or else its falls."""
    factor = len(large) // len(means)
    centres = _repeated(means, factor)
    detail = large - centres
    rises, falls = np.maximum(detail, 0), np.minimum(detail, 0)
    up, down = _cell_means(rises, factor), -_cell_means(falls, factor)
    for part, size, other in ((rises, up, down), (falls, down, up)):
        share = np.divide(other, size, out=np.ones_like(size), where=size > other)
        centres += part * _repeated(share, factor)
    return centres


class _Detail(Penalty):
    """Allows any image whose cells all have mean zero: what reducing cannot see."""

    convex = True

    def __init__(self, factor: int) -> None:
        self.factor = factor

    def __call__(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        return x - _repeated(_cell_means(x, self.factor), self.factor)


def _lanczos(image: Array, factor: int) -> Array:
    size = image.shape[1] * factor, image.shape[0] * factor
    planes = (Image.fromarray(plane) for plane in np.moveaxis(image, 2, 0))
    return np.dstack([np.asarray(plane.resize(size, Image.Resampling.LANCZOS)) for plane in planes])


def _cell_means(image: Array, factor: int) -> Array:
    rows = reduce(np.add, (image[i::factor] for i in range(factor)))
    return reduce(np.add, (rows[:, i::factor] for i in range(factor))) / np.float32(factor**2)


def _repeated(image: Array, factor: int) -> Array:
    return image.repeat(factor, 1).repeat(factor, 0)
