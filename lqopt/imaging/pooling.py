"""Pooling the energy of a block's spectrum along the rays from its origin, where edges put it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lqopt.arrays import Array

_NEIGHBOURS = 12
_KEPT = 1e6  # A weight under which a coefficient is never shrunk.


@dataclass(frozen=True)
class Rays:
    """The shape of the pool around each frequency of `BlockFourier`, in cycles per block."""

    width: float  # Across the ray.
    length: float  # Along the ray, next to the origin.
    growth: float  # How that length grows with the frequency.
    own: float  # The factor on a frequency's own weight.
    decay: float  # The power of the frequency by which energy is expected to fall.
    tilt: float  # The power of the frequency that multiplies the pooled energy.


@cache
def pooling(rays: Rays, block: int) -> Array:
    """Return the weight of each frequency (column) in the pooled energy of each (row).

    The two coefficients that hold a block's mean are kept as they are and lend to no other, so that
    adding a constant to the image changes nothing else.
    """
    down, across = np.mgrid[0.5 : block / 2, (1 - block) / 2 : block / 2]
    places = (down + 1j * across).ravel()
    radii = np.abs(places)
    radius, is_mean = radii[:, None], radii < 1
    turned = places * places.conj()[:, None] / radius  # Each row's own ray becomes the real axis.
    # The spectrum of a real image is symmetric, so a frequency also stands for its opposite.
    along = (np.stack([turned.real, -turned.real]) - radius) / (rays.length + rays.growth * radius)
    weights = np.exp(-(along**2 + (turned.imag / rays.width) ** 2) / 2).sum(axis=0)
    weights[np.diag_indices_from(weights)] *= rays.own
    weights[:, is_mean] = 0
    np.put_along_axis(weights, np.argsort(-weights, kind="stable")[:, _NEIGHBOURS:], 0, axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    weights *= (radii / radius) ** rays.decay * (4 * radius / block) ** rays.tilt
    weights[is_mean] = _KEPT * np.eye(radii.size)[is_mean]
    return weights
