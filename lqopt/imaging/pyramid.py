"""The cheap first guess that every fill starts from."""

import numpy as np

from lqopt.accelerators.pyramid import average_neighbours, complete, halve
from lqopt.arrays import Array


def halved(image: Array) -> Array:
    """Return the means of the samples that are not NaN, over cells of 2×2 pixels."""
    height, width, channels = image.shape
    coarse = np.empty((-(-height // 2), -(-width // 2), channels), np.float32)
    halve(image, coarse)
    return coarse


def interpolated(image: Array, overview: Array | None = None, zoom: int = 1) -> Array:
    """Return `image` with each NaN replaced from the finest scale at which it has neighbours.

    The coarsest scale is `overview`, if given: the same scene `zoom` times smaller, with no NaN.
    """
    if overview is not None and zoom == 1:
        return np.ascontiguousarray(overview)
    guess = np.empty_like(image)
    average_neighbours(image, guess)
    if image.shape[:2] == (1, 1) and overview is None:
        # A channel with nothing known takes the level of the others.
        known = guess[~np.isnan(guess)]
        return np.nan_to_num(guess, nan=known.mean() if known.size else 0)
    if np.isnan(guess.max()):
        complete(guess, interpolated(halved(image), overview, zoom // 2))
    return guess
