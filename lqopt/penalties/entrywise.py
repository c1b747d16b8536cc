"""What a penalty that asks for sparse coefficients says of each one, apart from its weight."""

from typing import Any, NamedTuple

import numpy as np
import pyproximal

from lqopt.arrays import Array
from lqopt.penalties.base import spread
from lqopt.penalties.confined import Confined
from lqopt.penalties.lq import Lq
from lqopt.penalties.scaled import Scaled
from lqopt.penalties.separable import GroupPenalty, SeparablePenalty

_STOCK = tuple(
    getattr(pyproximal, name) for name in ("L0", "L1", "Log", "Log1", "ETP", "Geman", "SCAD")
)


class Entrywise(NamedTuple):
    """Each entry's sign or 0, and its charge: 1, or 0 if it is free, or infinity if it must be 0.

    `grouped` tells whether the entries along the last axis vanish together.
    """

    signs: Array
    charges: Array
    grouped: bool = False


def entrywise(penalty: Any, shape: tuple[int, ...]) -> Entrywise | None:
    """Read a penalty on coefficients of this shape. Return None if it asks for something else."""
    signs, charges = np.zeros(shape, np.int8), np.ones(shape, np.float32)
    if penalty is None:
        return Entrywise(signs, 0 * charges)
    if isinstance(penalty, Scaled):
        return entrywise(penalty.penalty, shape)
    if isinstance(penalty, Confined):
        if (inner := entrywise(penalty.penalty, shape)) is None:
            return None
        if penalty.sign is not None:
            inner = inner._replace(signs=spread(penalty.sign, shape, "sign"))
        if penalty.support is not None:
            inner.charges[~spread(penalty.support, shape, "support")] = np.inf
        return inner
    if isinstance(penalty, GroupPenalty):
        if penalty.dims not in (None, shape) or penalty.axis not in (-1, len(shape) - 1):
            return None
        inner = entrywise(penalty.scalar, shape[:-1] or shape)
        return inner and Entrywise(
            signs, spread(inner.charges, shape, "sigma").copy(), len(shape) > 1
        )
    if isinstance(penalty, SeparablePenalty) and not (isinstance(penalty, Lq) and penalty.q > 1):
        return Entrywise(signs, charges * (spread(np.asarray(penalty.sigma), shape, "sigma") > 0))
    stock = type(penalty) in _STOCK and getattr(penalty, "g", None) is None
    return Entrywise(signs, charges) if stock else None


def unconfined(penalty: Any) -> Any:
    """Return a penalty without its sign and support. A free one is an `Lq` with no weight."""
    while isinstance(penalty, Confined):
        penalty = Lq(2, 0.0) if penalty.penalty is None else penalty.penalty
    return penalty
