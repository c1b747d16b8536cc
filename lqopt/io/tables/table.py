"""Numbers as read from a file, and the axis that they lie along."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqopt.arrays import Array

_SHORTEST_AXIS = 5


class Axis(NamedTuple):
    """A column of times, wavelengths or labels."""

    name: str
    values: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers from a file, and doubts about whether they are the ones that were meant.

    `names` head the columns, if the file does. `axis` looks for one among the columns that were not
    asked for.
    """

    values: Any
    doubts: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    axis: Callable[[], Axis | None] = lambda: None


@dataclass(frozen=True)
class Reading:
    """What the user says about a table of cells.

    `decimal` is "point" or "comma". `header` is the number of the line that heads the columns, or 0
    if none does. With `missing`, a cell that is empty or says NaN is read as NaN.
    """

    decimal: str | None = None
    header: int | None = None
    missing: bool = False


def find_axis(columns: Iterable[Array]) -> int | None:
    """Return which of the columns only rises or only falls; of several, the one with even steps."""
    unevenness = {}
    for place, column in enumerate(columns):
        if len(column) < _SHORTEST_AXIS or np.iscomplex(column).any():
            continue
        steps = np.diff(column.real[np.isfinite(column)].astype(float))
        one_way = (steps >= 0).all() or (steps <= 0).all()
        if one_way and np.count_nonzero(steps) >= len(column) // 2:  # Rounding repeats a value.
            unevenness[place] = np.abs(steps).max() / np.abs(steps).mean()
    return min(unevenness, key=unevenness.__getitem__, default=None)


def column_number(name: str, width: int) -> int | None:
    """Return the index of the column that `name` counts from 1, if there is one."""
    return int(name) - 1 if name.isdecimal() and len(name) < 10 and 0 < int(name) <= width else None
