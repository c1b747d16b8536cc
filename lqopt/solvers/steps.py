"""Step sizes as users give them: none, one for all components, or one for each."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

import numpy as np

from lqopt.problem import Problem

Steps = float | Sequence[float] | None


def checked_steps(steps: Steps, what: str) -> Steps:
    """Return `steps` as None, a float or a tuple of floats, all positive."""
    if steps is None:
        return None
    values = np.asarray(steps)
    if (
        values.dtype.kind not in "iuf"
        or values.ndim > 1
        or not np.all(np.isfinite(values) & (values > 0))
    ):
        raise ValueError(
            f"{what} must be a positive number, or one for each component, not {steps!r}"
        )
    return tuple(map(float, values)) if values.ndim else float(values)


def per_component(steps: Steps, what: str, problem: Problem, derived: list[float]) -> list[float]:
    """Return one step for each component, `derived` if none was given."""
    if steps is None:
        return derived
    if not isinstance(steps, Sequence):
        return [steps] * len(derived)
    if len(steps) != len(derived):
        raise ValueError(
            f"{what} has {len(steps)} values, but the problem has {len(derived)} components, "
            f"{problem.names}"
        )
    return list(steps)


def suggestion(what: str, steps: list[float]) -> str:
    """Return valid steps as an argument to type, with no digit rounded down."""
    upward = Context(prec=4, rounding=ROUND_CEILING)
    rounded = tuple(float(upward.create_decimal(f"{step:.12g}")) for step in steps)
    return f"{what}={rounded[0] if len(set(rounded)) == 1 else rounded}"
