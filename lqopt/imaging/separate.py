"""Splitting an image into a cartoon and a texture."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from lqopt import Component, Penalty, Problem, ProximalBCD
from lqopt.arrays import Array
from lqopt.imaging.divergence import Divergence, differences
from lqopt.imaging.samples import (
    Levels,
    checked_image,
    checked_output,
    require_finite_image,
    survey,
    with_channels,
)
from lqopt.parallel.tiles import map_tiles
from lqopt.restoration import Effort, check_effort

# Rounds of reweighting, and the iterations in each for a scale of one pixel.
_WORK = {"fast": (2, 4), "normal": (3, 6), "best": (4, 10)}
_FLATNESS = 280.0  # The weight of the cartoon's gradient, for a scale of one pixel.
_LEAST_STEP, _LEAST_TREND = 6.0, 0.75  # Smaller changes over one scale all count as these.
_REACH = 20  # In units of the scale.


@dataclass(frozen=True, eq=False)
class Layers:
    """The two parts of an image, as floats in its units. They sum to it.

    Attributes
    ----------
    cartoon : numpy.ndarray
        The outlines and the shading.
    texture : numpy.ndarray
        Patterns, grain and noise, which swing about zero.
    """

    cartoon: Array = field(repr=False)
    texture: Array = field(repr=False)


def separate(
    image: ArrayLike,
    *,
    scale: float = 3.0,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: tuple[Array, Array] | None = None,
) -> Layers:
    """Split an image into a piecewise smooth cartoon and a texture.

    Parameters
    ----------
    image : array_like
        As for `inpaint`, with no NaN.
    scale : float
        Patterns that repeat within about three times this many pixels are texture.
    effort, executor
        As for `inpaint`.
    out : pair of numpy.ndarray, optional
        Receive the cartoon and the texture, and may be memory-mapped.

    Returns
    -------
    Layers
        `cartoon` and `texture`: float32, or float64 if the samples of `image` need it.

    Examples
    --------
    >>> step = np.repeat([[50.0, 200.0]], 32, axis=1).repeat(64, axis=0)
    >>> stripes = 10 * np.cos(np.pi / 2 * (np.arange(64) + 0.5))[:, None]
    >>> bool(np.abs(separate(step + stripes).texture - stripes).mean() < 1)
    True
    """
    check_effort(effort)
    image = checked_image(image)
    if not isinstance(scale, Real) or not 0 < scale < math.inf:
        raise ValueError(f"scale must be a positive number of pixels, not {scale!r}")
    if out is not None and (not isinstance(out, tuple | list) or len(out) != 2):
        raise TypeError("out must be a pair of arrays, for the cartoon and the texture")
    dtype = np.promote_types(image.dtype, np.float32)
    layers = [checked_output(part, image, dtype=dtype) for part in out or (None, None)]
    if np.may_share_memory(*layers):
        raise ValueError("the two arrays of out overlap")
    require_finite_image(image)
    pixels = with_channels(image)
    split = partial(_split, Levels.of(pixels[survey(image.shape)]), float(scale), effort, dtype)
    outputs = [with_channels(layer) for layer in layers]
    map_tiles(split, [pixels], outputs, halo=math.ceil(_REACH * scale), executor=executor)
    return Layers(*layers)


def _split(
    levels: Levels, scale: float, effort: Effort, dtype: np.dtype, pixels: Array
) -> tuple[Array, Array]:
    texture = _texture(levels.to_working(pixels), scale, *_WORK[effort])
    cartoon = pixels - texture * levels.step.astype(dtype)
    return cartoon, pixels - cartoon


def _texture(tile: Array, scale: float, rounds: int, iterations: int) -> Array:
    """Fit the divergence of a field that is penalised across outlines; the rest is the cartoon.

    This is the dual of smoothing with weights on the squared gradient. Renewing the weights from
    the latest cartoon makes that a nonconvex penalty, under which few edges survive, and sharply.
    """
    divergence = Divergence(tile.shape[:2], np.float32)
    solver = ProximalBCD(momentum=0.7, continuation=None)
    cartoon, result = tile, None
    for stage in range(rounds):
        costs = _outlines(cartoon * scale, scale / 2**stage) / (_FLATNESS * scale**2)
        model = Component(divergence, _Energy(costs), name="texture")
        budget = math.ceil(iterations * max(scale, 1))
        result = solver.solve(Problem(model, tile, beta=1), result, niter=budget, tol=0, warn=False)
        cartoon = tile - result.signals["texture"]
    return tile - cartoon


class _Energy(Penalty):
    """``Lq(2, costs)``, with the factors of its prox worked out once for each step length."""

    convex = exact = True

    def __init__(self, costs: Array) -> None:
        self._roots = np.sqrt(costs)
        self._factors: dict[float, Array] = {}

    def __call__(self, x: Array) -> float:
        weighted = x * self._roots
        return float(np.vdot(weighted, weighted))

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        if tau not in self._factors:
            self._factors[tau] = 1 / (1 + 2 * float(tau) * self._roots**2)
        return x * self._factors[tau]


def _outlines(cartoon: Array, scale: float) -> Array:
    """Return a measure, shaped (2, H, W, C), of the steps that a blur does not cancel."""
    blurred = scipy.ndimage.gaussian_filter(cartoon, (scale, scale, 0))
    steps, trends = (
        np.einsum("dyxc,dyxc->dyx", parts, parts) / cartoon.shape[2]
        for parts in (differences(cartoon), differences(blurred))
    )
    measure = (np.sqrt(steps.mean(0)) + _LEAST_STEP) * (np.sqrt(trends) + _LEAST_TREND)
    return np.stack([measure] * cartoon.shape[2], axis=3)
