"""What the image and audio recipes return, and how hard they may work."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from lqopt.arrays import Array

if TYPE_CHECKING:
    from lqopt.solvers.conditions import Conditions

Effort = Literal["fast", "normal", "best"]


def check_effort(effort: str) -> None:
    """Raise a ValueError unless `effort` is one of the three levels."""
    if effort not in get_args(Effort):
        raise ValueError(f"effort must be 'fast', 'normal' or 'best', not {effort!r}")


@dataclass(frozen=True, eq=False)
class Restoration:
    """A repaired photograph or recording.

    Attributes
    ----------
    restored : numpy.ndarray
        The repaired data, with the dtype of the input.
    mask : numpy.ndarray of bool
        True where a sample was replaced.
    history : numpy.ndarray
        The relative change in each iteration, empty if there was nothing to solve.
    notes : tuple of str
        What was found, such as the kind of damage or the clipping levels.
    conditions : Conditions or None
        The solver's report on its convergence theorem, or None if nothing was solved.
    """

    restored: Array = field(repr=False)
    mask: Array = field(repr=False)
    history: Array = field(default_factory=lambda: np.empty(0), repr=False)
    notes: tuple[str, ...] = ()
    conditions: "Conditions | None" = field(default=None, repr=False)
