"""The cheap first guess that every fill starts from."""

import numpy as np
from scipy import ndimage

from lqopt.accelerators.pyramid import averaged, halved
from lqopt.arrays import Array


def interpolated(image: Array, overview: Array | None = None, zoom: int = 1) -> Array:
    """Return `image` with each NaN replaced from the finest scale at which it has neighbours.

    The coarsest scale is `overview`, if given: the same scene `zoom` times smaller, with no NaN.
    """
    if overview is not None and zoom == 1:
        return np.ascontiguousarray(overview)
    guess = averaged(image)
    if image.shape[:2] == (1, 1) and overview is None:
        # A channel with nothing known takes the level of the others.
        known = guess[~np.isnan(guess)]
        return np.nan_to_num(guess, nan=known.mean() if known.size else 0)
    if (holes := np.flatnonzero(np.isnan(guess))).size:
        coarse = interpolated(halved(image), overview, zoom // 2)
        *places, channels = np.unravel_index(holes, image.shape)
        at = [place / 2 - 0.25 for place in places] + [channels]
        guess.flat[holes] = ndimage.map_coordinates(coarse, at, order=1, mode="nearest")
    return guess
