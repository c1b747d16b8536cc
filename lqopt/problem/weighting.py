"""Measurements that are missing, or that have noise of their own, as one linear map."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.operators.maps import DiagonalMap, IdentityMap, LinearMap, SelectionMap
from lqopt.operators.structure import product
from lqopt.penalties.base import spread


@dataclass(frozen=True, eq=False)
class Weighting:
    """Drops the missing measurements, and scales the others so that their noise is white.

    Attributes
    ----------
    weights : numpy.ndarray
        The factor of each entry of y, which is 0 where it is missing.
    linear : LinearMap
        The same as a map, from all the rows of y to those that are kept.
    interleaves : bool
        Whether the channels have different weights. The map then takes them as one flat vector.
    noise : float or None
        The deviation of the noise after scaling, if one was given for each measurement.
    """

    weights: Array
    linear: LinearMap
    interleaves: bool
    noise: float | None

    @classmethod
    def build(
        cls,
        shape: tuple[int, ...],
        channels: int | None,
        missing: Array | None,
        noise: Array | None,
    ) -> "Weighting | None":
        """Return the weighting of data of this shape, or None if all of it counts alike."""
        if missing is None and noise is None:
            return None
        kept = np.ones(shape, bool) if missing is None else ~missing
        weights, typical = kept.astype(float), None
        if noise is not None:
            deviations = spread(noise, shape, "noise")[kept]
            if not ((deviations > 0) & (deviations < math.inf)).all():
                raise ValueError(
                    "noise must be positive and finite for each measurement; mark one that has no "
                    "usable deviation in mask"
                )
            typical = float(np.median(deviations))
            weights[kept] = typical / deviations
        rows = weights.reshape(-1, channels or 1)
        interleaves = bool((rows != rows[:, :1]).any())
        factors = rows.ravel() if interleaves else rows[:, 0]
        places = np.flatnonzero(factors)
        linear: LinearMap = IdentityMap(factors.size)
        if places.size < factors.size:
            linear = SelectionMap(places, factors.size)
        if (factors[places] != 1).any():
            linear = product(DiagonalMap(factors[places], places.size), linear)
        weights.flags.writeable = False
        return cls(weights, linear, interleaves, typical)


def missing_entries(y: Any, mask: ArrayLike | None) -> Array | None:
    """Return where `y` is missing, by `mask` or as a masked array, or None if nothing is."""
    missing = np.ma.getmaskarray(y) if np.ma.is_masked(y) else None
    if mask is not None:
        marks = np.asarray(mask)
        if marks.dtype != bool and not np.isin(marks, (0, 1)).all():
            raise ValueError("mask must be boolean: true where a measurement is missing")
        marks = spread(marks.astype(bool), np.shape(y), "mask")
        missing = marks if missing is None else missing | marks
    if missing is not None and missing.all():
        raise ValueError("mask marks every measurement as missing; it is true where one is missing")
    return missing if missing is not None and missing.any() else None
